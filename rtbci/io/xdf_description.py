"""The description of a stream that rtbci records: all that its sender said, and what rtbci made of the channels."""

from collections.abc import Sequence
from copy import deepcopy
from xml.etree.ElementTree import Element, SubElement

from rtbci.io.description import OUTPUT_TAG, channel_nodes, described_channels
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.labels import kind_of, standard_name
from rtbci.signal.stage import SignalInfo

_TYPES = {"eeg": "EEG", "eog": "EOG", "trigger": "stim", "other": "misc"}


def description_of(channels: Sequence[Channel]) -> Element:
    """The `desc` element that lists these channels."""
    description = Element("desc")
    parent = SubElement(description, "channels")
    for channel in channels:
        node = SubElement(parent, "channel")
        for tag in ("label", "type", "unit", "former_label"):
            _set(node, tag, getattr(channel, tag))
        for axis, value in zip("XYZ", channel.position or (), strict=False):
            _set(_child(node, "location"), axis, repr(value))
    return description


def info_of(channels: Sequence[Channel]) -> Element:
    """The `info` element that a sender of these channels would give."""
    info = Element("info")
    _set(info, "channel_count", str(len(channels)))
    info.append(description_of(channels))
    return info


def senders_description(info: Element) -> Element:
    """A copy of the sender's `desc` element, with one entry for each channel.

    Empty labels, types and units are removed, as some readers fail on them.
    """
    info = deepcopy(info)
    nodes = channel_nodes(info)
    description = _child(info, "desc")
    for tag in ("rtbci", OUTPUT_TAG, "channel"):  # the sender may be another rtbci
        _set(description, tag, None)
    parent = _child(description, "channels")
    _set(parent, "channel", None)
    parent.extend(nodes)
    for number, node in enumerate(nodes, 1):
        for tag in ("type", "unit"):
            _set(node, tag, (node.findtext(tag) or "").strip() or None)
        _set(node, "label", (node.findtext("label") or node.findtext("name") or "").strip() or f"Ch{number}")
    return description


def eeg_description(info: Element, source: SignalInfo, unit: str) -> Element:
    """The sender's `desc` element, with the names, kinds and unit that the run uses. `unit` is as in input.unit."""
    description = senders_description(info)
    nodes = description.findall("channels/channel")
    for node, sent, name, kind in zip(nodes, described_channels(info), source.ch_names, source.types, strict=True):
        if standard_name(sent.label) != name:
            _set(node, "label", name)
            _set(node, "former_label", sent.former_label or sent.label or f"Ch{nodes.index(node) + 1}")
        if not sent.type or kind_of("", sent.type) != kind:
            _set(node, "type", _TYPES[kind])
        if unit != "auto":
            _set(node, "scaling_factor", None)
            _set(node, "conversion", None)
        if kind in ("eeg", "eog") and (unit != "auto" or node.find("unit") is None):
            _set(node, "unit", "microvolts" if unit == "auto" else unit)
    return description


def allow_gaps(description: Element) -> None:
    """Declare that the stream can drop samples.

    Otherwise pyxdf spreads the samples evenly over a loss or a restart, and away from their markers.
    """
    _set(_child(description, "synchronization"), "can_drop_samples", "true")


def _child(parent: Element, tag: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag) if found is None else found


def _set(parent: Element, tag: str, text: str | None) -> None:
    """Set the text of a child element. Without a text, remove the element."""
    if text:
        _child(parent, tag).text = text
    else:
        for node in parent.findall(tag):
            parent.remove(node)
