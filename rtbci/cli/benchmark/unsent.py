"""The rows that the service withheld or skipped. No client gets them, and they count in a benchmark all the same."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.cli.benchmark.process import ServiceProcess

Trace = tuple[FloatArray, FloatArray]  # the rows' times, and their latencies in seconds
_LONGEST_STEP_S = 0.25  # a row stands for the input since the row before it, up to this much


class UnsentRows:
    """Collects the withheld and skipped rows from the service, which keeps only the newest."""

    def __init__(self) -> None:
        self._rows: dict[str, list[tuple[float, float]]] = defaultdict(list)  # by stream: the stamp, and the age
        self._last_number = 0

    def fetch(self, service: ServiceProcess) -> None:
        """Fetch the rows that are new since the last call."""
        for number, stream, stamps, given_up_at in service.unsent(self._last_number):
            self._last_number = max(self._last_number, number)
            self._rows[stream] += [(stamp, given_up_at - stamp) for stamp in stamps]

    def traces(self, start: float) -> dict[str, Trace]:
        """Each stream's unsent rows, with times in seconds from `start`."""
        tables = {stream: np.array(rows) for stream, rows in self._rows.items()}
        return {stream: (rows[:, 0] - start, rows[:, 1]) for stream, rows in tables.items()}


def with_unsent(
    arrived: Mapping[str, Trace], unsent: Mapping[str, Trace], inputs: Mapping[str, Sequence[str]]
) -> dict[str, Trace]:
    """Each stream's rows in order of time, whether or not they arrived.

    An unsent row's age leaves out the way to the client. So it counts as at least as late as the rows of its
    `inputs` that it was made from.
    """
    traces = dict(arrived)
    for stream in sorted(arrived.keys() & unsent.keys(), key=lambda name: name in inputs):  # the inputs first
        times, latencies = np.concatenate([arrived[stream], unsent[stream]], axis=1)
        order = np.argsort(times, kind="stable")
        times = times[order]
        latencies = latencies[order]
        for name in traces.keys() & inputs.get(stream, ()):
            input_times, input_latencies = traces[name]
            for row in np.flatnonzero(order >= len(arrived[stream][0])):
                since = max(times[row - 1] if row else -np.inf, times[row] - _LONGEST_STEP_S)
                first, stop = np.searchsorted(input_times, [since + 1e-6, times[row] + 1e-6])
                latencies[row] = input_latencies[first:stop].max(initial=latencies[row])
        traces[stream] = times, latencies
    return traces
