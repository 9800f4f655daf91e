"""A `Status` in Prometheus's format."""

from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rtbci.service.status import State, Status


class _StatusCollector(Collector):
    def __init__(self, get_status: Callable[[], Status]) -> None:
        self._get_status = get_status

    def collect(self) -> Iterator[Metric]:
        status = self._get_status()
        state = GaugeMetricFamily("rtbci_state", "1 for the current state", labels=["state"])
        for name in get_args(State):
            state.add_metric([name], name == status.state)
        yield state
        for name, label, text, table in (
            ("latency", "stream", "From a row's stamp until it was sent or withheld, last minute", status.latency_ms),
            ("stage", "stage", "Time in each stage, last minute", status.stage_ms),
        ):
            family = GaugeMetricFamily(f"rtbci_{name}_seconds", text, labels=[label, "statistic"])
            for key, percentiles in table.items():
                for statistic, milliseconds in percentiles.model_dump(exclude={"n"}).items():
                    family.add_metric([key, statistic], milliseconds / 1e3)
            yield family
        for name, text, count in (
            ("hops", "Hops published", status.quality.hops),
            ("invalid_hops", "Hops marked invalid", status.quality.invalid_hops),
            ("skipped_hops", "Hops skipped", status.connectivity.skipped_hops),
            ("gaps", "Gaps in the input", status.input.gaps),
            ("lost_samples", "Samples lost in gaps", status.input.lost_samples),
            ("unprocessed_seconds", "EEG that the stages skipped, as the PC fell behind", status.losses.unprocessed_s),
            ("reconnections", "Times that the sender came back", status.input.reconnections),
            ("withheld_rows", "Rows too old to publish", status.withheld_rows),
            ("lane_restarts", "Exceptions in a lane", status.lane_restarts),
        ):
            yield CounterMetricFamily(f"rtbci_{name}", text, count)
        for name, text, value in (
            ("problems", "Sentences in /status", len(status.problems)),
            ("bad_channels", "Channels left out now", len(status.input.bad_channels)),
            ("effective_sfreq_hertz", "The input's rate by its stamps", status.input.effective_sfreq),
            ("connectivity_order", "The MVAR order", status.connectivity.order),
            ("connectivity_delta", "The ridge δ", status.connectivity.delta),
        ):
            yield GaugeMetricFamily(f"rtbci_{name}", text, value)


def make_registry(get_status: Callable[[], Status]) -> CollectorRegistry:
    """The metrics of the status and of this process."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(get_status))
    ProcessCollector(registry=registry)
    return registry
