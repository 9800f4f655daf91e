"""The benchmark's picture."""

from pathlib import Path

from matplotlib.figure import Figure

from rtbci.cli.benchmark.measure import Traces
from rtbci.cli.benchmark.result import Result


def save_plot(result: Result, traces: Traces, path: Path) -> None:
    """Draw the latencies over time, and the time in each stage."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    course, stages = figure.subplots(1, 2, width_ratios=(5, 2))
    verdict = "deadline met" if result.meets_deadline else "DEADLINE MISSED"
    figure.suptitle(f"{result.n_channels} channels at {result.sfreq:g} Hz: {verdict}, {result.missed_hops} hops missed")

    course.axvspan(0, result.warm_up_s, color="0.93", label="warm-up")
    for name, (times, latencies) in sorted(traces.items(), key=lambda item: -len(item[1][0])):
        if len(times):
            course.plot(times, 1e3 * latencies, ".", markersize=2 if len(times) > 1000 else 4, label=name)
    course.axhline(result.deadline_ms, color="black", linestyle="--", linewidth=1, label="deadline")
    course.set(yscale="log", xlabel="time (s)", ylabel="newest sample to arrival (ms)")
    course.yaxis.set_major_formatter("{x:g}")
    course.margins(x=0)
    figure.legend(loc="outside lower center", ncols=8, markerscale=3, frameon=False)

    names = list(result.stage_ms)
    times_ms = list(result.stage_ms.values())
    stages.barh(names, [row.mean for row in times_ms], color="0.6")
    stages.plot([row.p99 for row in times_ms], names, "|", color="black", markersize=12)
    stages.set(xlabel="time per stage (ms): mean, and p99")
    stages.invert_yaxis()
    figure.savefig(path, dpi=110)
