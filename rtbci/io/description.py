"""The channels in a stream's description, which is the same XML on LSL and in an XDF file."""

import math
import re
from dataclasses import replace
from xml.etree.ElementTree import Element, ParseError, fromstring

from rtbci.signal.channels.columns import REFERENCE_TYPE, Channel, is_unicorn
from rtbci.signal.channels.labels import standard_name
from rtbci.signal.channels.units import microvolts_per
from rtbci.text import decode_field

OUTPUT_TAG = "rtbci_stream"  # in the description of each of rtbci's outputs: its name without the prefix
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0?(?:[0-8]|1[124-9]|2\d|3[01]);")
_COORDINATES = (("location", ("X", "Y", "Z")), ("location", ("x", "y", "z")), ("loc", ("R0x", "R0y", "R0z")))


def parse_info(xml: bytes) -> Element:
    """Parse a stream's description.

    liblsl passes on whatever a sender gave it: other code pages, control characters, tags with colons.
    """
    text = _NOT_XML.sub("\ufffd", decode_field(xml))
    text = re.sub(r"<(/?)([^<>?!/][^<>]*?)(\s*/?)>", lambda tag: f"<{tag[1]}{_tag_name(tag[2])}{tag[3]}>", text)
    try:
        return fromstring(text)
    except ParseError:
        return fromstring(re.sub(r"<desc>.*</desc>", "", text, flags=re.DOTALL))


def _tag_name(name: str) -> str:
    return name if '="' in name else re.sub(r"^(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", name)


def text_of(node: Element, path: str) -> str:
    """The text of the element at `path`, stripped. Empty if there is none."""
    return (node.findtext(path) or "").strip()


def number_of(node: Element, path: str) -> float | None:
    """The finite number in the element at `path`, or None. It may have a decimal comma."""
    try:
        number = float(text_of(node, path).replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def channel_nodes(info: Element) -> list[Element]:
    """One element for each channel of the stream, empty where the description has too few."""
    count = int(text_of(info, "channel_count"))
    nodes = (info.findall("desc/channels/channel") or info.findall("desc/channel"))[:count]
    return nodes + [Element("channel") for _ in range(count - len(nodes))]


def described_channels(info: Element) -> list[Channel]:
    """The stream's channels, with their labels, types, units and positions."""
    channels = [_channel(node) for node in channel_nodes(info)]
    references = [standard_name(node.text or "") for node in info.iterfind("desc/reference/label")]
    if len(references) == 1:
        channels = [
            replace(one, type=REFERENCE_TYPE) if one.label and standard_name(one.label) in references else one
            for one in channels
        ]
    is_named_unicorn = re.search("^un-|unicorn", text_of(info, "name").lower())
    is_other_eeg = text_of(info, "type").lower() == "eeg" and not is_named_unicorn
    if is_other_eeg and is_unicorn(channels, number_of(info, "nominal_srate") or 0.0):
        return [Channel(type="EEG", unit=channel.unit) for channel in channels]  # it only has a Unicorn's shape
    return channels


def _channel(node: Element) -> Channel:
    unit = text_of(node, "unit")
    factor = number_of(node, "scaling_factor") or number_of(node, "conversion")
    if factor and factor > 0 and factor != 1 and (microvolts_per(unit) or unit.lower() in ("", "counts", "count")):
        unit = f"{factor * (microvolts_per(unit) or 1.0)!r} uV"
    label = text_of(node, "label") or text_of(node, "name")
    former_label = None if node.find("former_label") is None else text_of(node, "former_label")
    return Channel(label, text_of(node, "type"), unit, _position(node), former_label)


def _position(node: Element) -> tuple[float, float, float] | None:
    for parent, axes in _COORDINATES:
        x, y, z = (number_of(node, f"{parent}/{axis}") for axis in axes)
        if x is not None and y is not None and z is not None and (x or y or z):
            return x, y, z
    return None
