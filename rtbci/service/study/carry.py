"""What a protocol keeps of a person from their first or last visit."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.errors import RtbciError
from rtbci.io.files.xdf_streams import NoSamplesError
from rtbci.offline.report.stored import Stored
from rtbci.paradigms.feedback import course
from rtbci.paradigms.feedback.features import plain
from rtbci.pipeline.config import Config
from rtbci.service.study.visits import Visit

# By setting: what stands in for a value that cannot be kept, the value's name, and what happens then.
_KEPT = {
    ("feedback", "threshold"): ("adaptive", "threshold", "it adapts"),
    ("feedback", "scale"): ("baseline", "scale", "today's baseline sets it"),
    ("rhythms", "peak_hz"): ("auto", "alpha peak", "it is sought today"),
}


def with_kept_values(config: Config, visit: Visit, past: Sequence[Visit], folder: Path) -> tuple[Config, Visit]:
    """Put numbers in place of "first" and "last", so that the recording replays the same.

    They come from any of the participant's `past` runs with the same feature, whatever its protocol's name. The
    visit's `not_kept` says which could not be found. Those sentences hold no value, as that could unblind.
    """
    own = [one for one in past if one.participant == visit.participant]
    read = cache(_read)
    not_kept = []
    for table, key, which in list(_wanted(config)):
        value = None
        passed_over = []
        for earlier in own if which == "first" else reversed(own):
            if not (path := folder / earlier.path).is_file():
                if earlier.protocol == visit.protocol:
                    raise RtbciError(
                        f"The protocol keeps the {key} of an earlier visit, and {path} is gone. Put it back."
                    )
                not_kept.append(f"A recording of visit {earlier.visit} is gone, so nothing is kept from it.")
            elif (file := read(path)) and _is_alike(file.config, config, key):
                if value := _measured(file, key):
                    break
                passed_over.append(earlier.visit)
        fresh, name, _ = _KEPT[table, key]
        if value is None:
            not_kept.append(_not_kept(table, key, which, _why_none(visit, bool(own), bool(passed_over))))
        elif passed_over and passed_over[0] != earlier.visit:
            not_kept.append(f"The {name} is that of visit {earlier.visit}, as visit {passed_over[0]} gave none.")
        settings = getattr(config, table).model_copy(update={key: value or fresh})
        config = config.model_copy(update={table: settings})
    return config, visit.model_copy(update={"not_kept": tuple(dict.fromkeys(not_kept))})


def _why_none(visit: Visit, has_earlier: bool, has_alike: bool) -> str:
    if visit.is_practice:
        return "This is a practice run."
    if not has_earlier:
        return "This participant has no earlier visit."
    return "No earlier visit gave one." if has_alike else "No earlier visit had this feature, with the same settings."


def not_kept_outside_study(config: Config) -> list[str]:
    """A sentence for each "first" or "last" that no study has filled in."""
    return [_not_kept(*wanted, "This run is no visit of a study.") for wanted in _wanted(config)]


def _wanted(config: Config) -> Iterator[tuple[str, str, str]]:
    """The table, the key, and "first" or "last", of each setting that is to be kept."""
    for table, key in _KEPT:
        if (which := getattr(getattr(config, table), key)) in ("first", "last"):
            yield table, key, which


def _not_kept(table: str, key: str, which: str, reason: str) -> str:
    _, name, instead = _KEPT[table, key]
    return f"The {name} of the {which} visit cannot be kept, so {instead}. {reason}"


def _read(path: Path) -> Stored | None:
    """Read an earlier visit. None for an empty run, or a practice run that an earlier release counted as a visit."""
    try:
        file = Stored.read(path)
    except NoSamplesError:
        return None
    return None if file.is_replayed else file


def _is_alike(one: Config, other: Config, key: str) -> bool:
    """Whether a value that was measured under one config means the same under the other."""
    if key == "peak_hz":
        return one.rhythms.channels == other.rhythms.channels
    is_same_way = key == "scale" or one.feedback.direction == other.feedback.direction
    return is_same_way and _feature_of(one) == _feature_of(other)


def _feature_of(config: Config) -> list[object]:
    """The settings that decide what the trained feature is, and in which unit."""
    own = config.feedback
    feature: list[object] = [sorted(map(plain, own.value)), sorted(map(plain, own.over)), bool(own.trial_s)]
    feature.append(config.preprocess.reference)
    for pattern in sorted([*own.value, *own.over], key=plain):
        stream, _, label = pattern.rpartition("/")
        band, _, place = label.partition(":")
        bands = config.bands_of(stream) or config.connectivity.bands
        feature.append(bands.get(band, bands) if place else None)
        feature += [band in config.rhythms.follow_peak, config.rhythms.virtual.get(place)]
        if stream == "envelope" and any(sign in place for sign in "*?["):
            feature.append(config.rhythms.channels)
    return feature


def _measured(file: Stored, key: str) -> Any:
    """The alpha peak, scale or threshold that a recording gives for `key`. None if that run did not get so far."""
    if not (blocks := course.trained_blocks(file)):
        return None
    if key == "peak_hz":
        return file.peak_hz
    centre, spread = course.baseline_scale(file)
    if np.isnan(spread):
        return None
    if key == "scale":
        return float(centre), float(spread)
    return f"{course.threshold_in_unit(file, blocks[-1].threshold_sd, (centre, spread)):.6g} raw"
