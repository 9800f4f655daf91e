"""An ordinary LSL client of one outlet, for the demo and the benchmarks."""

from collections.abc import Collection
from threading import Event, Thread

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.io import lsl
from rtbci.io.discovery import Discovery, Seen

_CONNECT_S = 20.0
_MAX_KEPT_WIDTH = 8  # channels of a stream whose rows are all kept


class Listener(Thread):
    """A thread that reads one outlet, and notes each row's latency and the mean of all rows.

    Of a narrow stream it also keeps the rows.
    """

    def __init__(self, seen: Seen, stop: Event) -> None:
        super().__init__(daemon=True)
        self._stop_event = stop
        self._max_rows = 1 + 100_000 // (100 + seen.n_channels)
        self._inlet = lsl.load().StreamInlet(seen.info, max_buflen=10, recover=False, as_numpy=True)
        self._inlet.info(_CONNECT_S)
        self._inlet.open_stream(_CONNECT_S)
        self.stamps: list[float] = []
        self.latencies: list[float] = []
        self.mean: FloatArray | None = None  # of all rows, unless they are text
        self.rows: list[np.ndarray] = []
        self.n_not_finite = 0
        self.start()

    @property
    def texts(self) -> list[str]:
        """The rows of a text stream."""
        return [row[0].decode(errors="replace") if isinstance(row[0], bytes) else row[0] for row in self.rows]

    def run(self) -> None:
        """Read until `stop` is set or the outlet is gone."""
        while not self._stop_event.is_set():
            try:
                values, stamps = self._inlet.pull_chunk(0.1, self._max_rows, min_samples=1)
            except lsl.load().util.LostError:
                return
            if len(stamps):
                if values.shape[1] <= _MAX_KEPT_WIDTH:
                    self.rows += list(values.copy())
                self.latencies += (lsl.now() - stamps).tolist()
                self.stamps += stamps.tolist()
                if values.dtype != object:
                    before = 0 if self.mean is None else self.mean
                    self.mean = before + (values.mean(axis=0) - before) * (len(stamps) / len(self.stamps))
                    self.n_not_finite += int((~np.isfinite(values)).sum())


def listen_to_all(prefix: str, stop: Event, uids: Collection[str] | None = None) -> dict[str, Listener]:
    """A listener on each outlet with this prefix, by stream name. The service must be connected already.

    Where others may use the same prefix, `uids` says which outlets are meant.
    """
    streams = [
        seen
        for seen in Discovery().settle().streams()
        if seen.name.startswith(f"{prefix}-") and seen.source_id == seen.name and (uids is None or seen.uid in uids)
    ]
    return {seen.name.removeprefix(f"{prefix}-"): Listener(seen, stop) for seen in streams}
