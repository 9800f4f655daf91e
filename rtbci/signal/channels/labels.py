"""What a channel's label and type say about it."""

import re
from typing import Literal

Kind = Literal["eeg", "eog", "trigger", "other"]

_ROWS = "NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N A M"
_ROW_SPELLING = {row.lower(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_POSITION = re.compile(r"([a-z]{1,3}?)(z|(?:[1-9]|10)h?)")
_PREFIX = re.compile(r"^eeg[ .:_-]+(?=[a-z]|\d+[a-z])", re.IGNORECASE)
_REFERENCE_SUFFIX = re.compile(r"[ _-]+(ref|le|ar|avg|car)$", re.IGNORECASE)
_BOX = re.compile(r"[ _-]box ?\d$|^[1-4]-(?=([a-h]|exg?)\d+$)", re.IGNORECASE)  # BioSemi names the amplifier too

_EOG = re.compile(r"eog|^[vh]eo[ulr]?$|^[lr]oc(?![a-z])")
_TRIGGER = re.compile(r"^(sti(m\w*)?|status|trig\w*|trg|markers?\w*|mrk|events?)(?![a-z])")
_ABOUT_MARKERS = re.compile(r"^(marker|event)[ _.]?(index|type|date|duration|time)")
_OTHER = re.compile(
    r"^(pow|pm|mot|mc|fe)\.|^fw(buffer|clock)|rawcq|highbit|saturation|^(sync|plet|erg\d|sao2|lux|[xyz]_dir)$|"
    r"airflow|thorax|abdom|snor|heart|quality|sampling.?rate|^bip[ _]?\d+$|"
    r"attention|meditation|blink.?strength|poor.?signal|"
    r"ecg|ekg|emg|aux|accel|gyro|counter|timestamp|battery|impedance|packet|package|interpolated|not used|"
    r"(?<![a-z])(acc[xyz]?|mag[xyz]?|ppg|gsr|eda|resp\w*|temp(eratur\w*)?|pleth|spo2|pulse|time|clock|index|samples?|cq|eq|"
    r"digital|analog|other|misc|validation|photo\w*|audio)(?![a-z])"
)


def standard_name(label: str) -> str:
    """The 10-05 spelling of an electrode (`Fc5.` is FC5, `EEG T5-REF` is P7). Other labels are only trimmed."""
    trimmed = label.strip().strip("\"'").strip()
    bare = _REFERENCE_SUFFIX.sub("", _BOX.sub("", _PREFIX.sub("", trimmed)).rstrip(". "))
    parts = _POSITION.fullmatch(bare.lower())
    if not parts or parts[1] not in _ROW_SPELLING:
        return bare or trimmed
    name = _ROW_SPELLING[parts[1]] + parts[2]
    return _OLD_NAMES.get(name, name)


def is_electrode(label: str) -> bool:
    """Whether the label names a position of the 10-05 system."""
    parts = _POSITION.fullmatch(standard_name(label).lower())
    return bool(parts and parts[1] in _ROW_SPELLING)


def split_reference(label: str) -> tuple[str, str]:
    """Split `O1-CPz` into O1 and CPz. For a label that is no such pair, the second part is empty."""
    first, dash, second = standard_name(label).partition("-")
    if not dash:
        parts = re.split("[_:]", first)
        if len(parts) == 2 and all(map(is_electrode, parts)):
            first, second = parts
    if first and second:
        return standard_name(first), standard_name(second)
    return standard_name(label), ""


def kind_of(label: str, declared_type: str = "") -> Kind:
    """What a column holds. A telling label outranks the declared type, which is often just `EEG` for all."""
    declared = declared_type.strip().lower()
    for text in (standard_name(label).lower(), declared):
        if _EOG.search(text):
            return "eog"
        if _TRIGGER.search(text) and not _ABOUT_MARKERS.search(text):
            return "trigger"
        if _OTHER.search(text) or _ABOUT_MARKERS.search(text):
            return "other"
    return "eeg"


def is_marker_type(stream_type: str) -> bool:
    """Whether a stream of this type holds markers."""
    text = stream_type.lower()
    return kind_of("", text) == "trigger" or "marker" in text or "annotation" in text
