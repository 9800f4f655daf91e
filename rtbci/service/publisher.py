"""The last gate before the outlets: fresh and finite, or nothing."""

import time
from collections.abc import Mapping

import numpy as np

from rtbci.config import OutputSettings
from rtbci.io import lsl
from rtbci.io.outlet import Outlet
from rtbci.service.timing import Durations
from rtbci.signal.streams import Block, Stream


class Publisher:
    def __init__(self, streams: Mapping[str, Stream], settings: OutputSettings) -> None:
        self._streams, self._settings = streams, settings
        self._outlets = {name: Outlet(settings.prefix, stream) for name, stream in streams.items()}
        for stream in streams.values():
            stream.join([])  # builds its labels now, not in a lane
        self.latencies = Durations()
        self.withheld_rows = 0
        self.withheld_at = -np.inf

    def is_stale(self, stamp: float) -> bool:
        return lsl.now() - stamp > self._settings.max_age_s

    def publish(self, blocks: Mapping[str, Block]) -> None:
        for name, block in blocks.items():
            times, values = block.times, block.values
            if not len(times):
                continue
            is_event = self._streams[name].is_text
            # An event makes something happen, so it gets no grace beyond the deadline.
            fresh = lsl.now() - times <= (self._settings.deadline_s if is_event else self._settings.max_age_s)
            if not fresh.all():
                self.withheld_rows += int((~fresh).sum())
                self.withheld_at = time.monotonic()
                times, values = times[fresh], values[fresh]
            if not is_event:
                values = np.asarray(values, np.float32)
                if not np.isfinite(values).all():
                    raise FloatingPointError(f"the stream {name} holds NaN or Inf")  # which restarts its lane
            if len(times):
                self._outlets[name].push(times, values)
                self.latencies.add(name, lsl.now() - times[-1])

    def close(self) -> None:
        self._outlets.clear()
