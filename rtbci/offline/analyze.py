"""The pipeline over a whole recording."""

import os
from typing import Any

from rtbci.arrays import one_blas_thread
from rtbci.config import Config, as_config
from rtbci.io.files import Recording, read
from rtbci.lanes import Lanes
from rtbci.offline.side_files import load_side_files
from rtbci.signal.streams import Block


def analyze(
    source: Any, config: Config | str | os.PathLike[str] = "default", model: str | os.PathLike[str] | None = None
) -> dict[str, Block]:
    """Every enabled stream for a path, an `mne.io.Raw` or what `rtbci.read` returned, as the service would give it."""
    recording = source if isinstance(source, Recording) else read(source)
    lanes = lanes_for(recording, as_config(config), model)
    with one_blas_thread():
        return lanes.join(lanes.run(recording.with_eog()[0], recording.times))


def lanes_for(recording: Recording, config: Config, model: str | os.PathLike[str] | None) -> Lanes:
    """Lanes that know the recording's markers. A protocol starts where the operator started it, or else at once."""
    _, labels, types = recording.with_eog()
    lanes = Lanes(config, labels, recording.sfreq, model, types)
    load_side_files(lanes)
    for time, text in recording.markers:
        lanes.mark(time, text)
    if not any(text == "rtbci:start" for _, text in recording.markers):
        lanes.start_protocol()
    return lanes
