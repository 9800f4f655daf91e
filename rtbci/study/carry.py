"""What a protocol keeps of a person from their first or last visit."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtbci.config import Config
from rtbci.errors import RtbciError
from rtbci.io.files.xdf_streams import NoSamplesError
from rtbci.offline.report.stored import Stored
from rtbci.paradigms.feedback import course
from rtbci.rhythms.stage import FITTED

_KEPT = {("feedback", "threshold"): "adaptive", ("feedback", "scale"): "baseline", ("rhythms", "peak_hz"): "auto"}


def with_kept_values(config: Config, earlier: Sequence[Path]) -> Config:
    """Numbers in place of "first" and "last", so that the recording replays the same. `earlier` are in order."""
    for (table, key), fresh in _KEPT.items():
        if (which := getattr(getattr(config, table), key)) in ("first", "last"):
            found = (_measured(path, key) for path in (earlier if which == "first" else reversed(earlier)))
            own = getattr(config, table).model_copy(update={key: next(filter(None, found), fresh)})
            config = config.model_copy(update={table: own})
    return config


def _measured(path: Path, key: str) -> Any:
    """None if that run did not get so far, or was a practice run that an earlier release counted as a visit."""
    if not path.is_file():
        raise RtbciError(f"The protocol keeps the {key} of an earlier visit, and {path} is gone. Put it back.")
    try:
        file = Stored.read(path)
    except NoSamplesError:
        return None
    if file.is_replayed:
        return None
    if key == "peak_hz":
        fits = file.stored_rows(FITTED.name) if course.trained_blocks(file) else None
        return None if fits is None else json.loads(fits[-1, 0])["peak_hz"]
    (centre, spread), columns = course.baseline_scale(file), course.truth_columns(file)
    if not (blocks := course.trained_blocks(file)) or np.isnan(spread):
        return None
    if key == "scale":
        return float(centre), float(spread)
    is_late = (columns["seconds"] > blocks[-1].start_s) & (columns["training"] == 1)
    settings = file.config.feedback
    sign = -1 if settings.direction == "down" and not settings.trial_s else 1
    return f"{centre + sign * spread * np.median(columns['threshold'][is_late]):.6g} raw"
