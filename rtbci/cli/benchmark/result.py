"""What a benchmark found, with all that is needed to cite and repeat it."""

import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
from pydantic import BaseModel, ValidationError, computed_field

from rtbci import __version__
from rtbci.cli.benchmark.figures import Arrivals, Latency, intervals, with_interval
from rtbci.errors import RtbciError
from rtbci.io import lsl
from rtbci.pipeline.config import Config
from rtbci.service.status import BrainDelay, Percentiles
from rtbci.text import decode

FORMAT_VERSION = 2
ECHO = "echo"
TO_COMMAND = "stimulus to command"
# The fields that say how a result was measured.
_SETUP = (
    "version",
    "machine",
    "cpu",
    "device",
    "versions",
    "input",
    "n_channels",
    "sfreq",
    "chunk_ms",
    "measured_s",
    "config",
)


class Result(BaseModel):
    """A benchmark's result, as its JSON file holds it. Only `memory_mb` includes the warm-up."""

    format_version: int = 1  # files of version 1 do not state it
    version: str = __version__
    date: str = ""
    machine: str
    cpu: str = ""
    device: str | None = None  # what computed the links at the end: a GPU's model, or "CPU"
    versions: dict[str, str] = {}
    input: str = ""
    n_channels: int
    sfreq: float
    chunk_ms: float | None = None
    warm_up_s: float
    measured_s: float
    deadline_ms: float
    latency_ms: dict[str, Latency]
    echo_ms: Latency | None = None  # of a process that only passes the samples on: LSL's own limit
    stimulus_to_command_ms: Latency | None = None  # of those `stimuli` whose first command was right
    stimuli: int = 0
    silent_streams: list[str]
    stage_ms: dict[str, Percentiles]  # of the last minute at most
    filter_delay_ms: dict[str, float]
    hops: int
    missed_hops: int
    withheld_rows: int
    order: int | None
    cpu_percent: float
    peak_memory_mb: float
    memory_mb: list[float]  # once a second, from the first sample on
    problems: list[str]
    brain_delay_ms: BrainDelay | None = None  # as the service reckons it
    burst_to_outlet_ms: float | None = None  # as measured
    recommendations: list[str] = []
    config: Config
    raw: dict[str, Arrivals] = {}

    @computed_field  # type: ignore[prop-decorator]
    @property
    def meets_deadline(self) -> bool:
        """True if every stream's p99 is within the deadline, and nothing was missed, withheld or silent."""
        is_late = any(latency.p99 > self.deadline_ms for latency in self.latency_ms.values())
        return not (is_late or self.missed_hops or self.withheld_rows or self.silent_streams)

    @property
    def latencies(self) -> dict[str, Latency]:
        """Each stream's latency, with the echo's and that from stimulus to command."""
        others = {ECHO: self.echo_ms, TO_COMMAND: self.stimulus_to_command_ms}
        return self.latency_ms | {name: one for name, one in others.items() if one}


def this_machine() -> dict[str, Any]:
    """The facts about this PC that a result stores."""
    cpu = platform.processor()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    versions = {name: version(name) for name in ("numpy", "scipy", "numba", "pylsl")}
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "machine": f"{platform.platform()}, {psutil.cpu_count()} cores",
        "cpu": cpu,
        "versions": versions | {"python": platform.python_version(), "liblsl": str(lsl.load().library_version())},
    }


def read_result(path: Path) -> Result:
    """Read a benchmark's file, of any version."""
    try:
        return Result.model_validate_json(decode(path.read_bytes(), path))
    except (OSError, RtbciError, ValidationError) as error:
        raise RtbciError(f"{path} is missing, or is no benchmark. Give a .json file of `rtbci bench`.") from error


def compared(first: Result, second: Result) -> Iterator[tuple[str, ...]]:
    """For each latency that both have, and p50 and p99: the first, the second, and the change."""
    for name in (name for name in first.latencies if name in second.latencies):
        one, other = (
            result.raw[name].resampled(k) if name in result.raw else None for k, result in enumerate((first, second))
        )
        spans = intervals(None if one is None or other is None else other - one)
        for share, span in zip(("p50", "p99"), spans, strict=True):
            before, after = (getattr(result.latencies[name], share) for result in (first, second))
            yield f"{name}, {share}", f"{before:.1f}", f"{after:.1f}", with_interval(after - before, span, "+")


def unlike(first: Result, second: Result) -> list[str]:
    """What differs in how the two were measured."""

    def differences(one: Any, other: Any, name: str) -> Iterator[str]:
        if isinstance(one, dict) and isinstance(other, dict):
            for key in one | other:
                yield from differences(one.get(key), other.get(key), f"{name}.{key}".lstrip("."))
        elif one != other:
            yield f"{name}: {one} against {other}"

    return list(differences(first.model_dump(include={*_SETUP}), second.model_dump(include={*_SETUP}), ""))
