"""`rtbci bench`"""

import hashlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.cli.options import ConfigArgument, FileSfreq, FileStream, FileUnit, Overrides, load
from rtbci.errors import RtbciError
from rtbci.text import printable

if TYPE_CHECKING:
    from rtbci.cli.benchmark.result import Result

_LONGEST_SIMULATION_S = 120.0  # a longer benchmark plays it in a loop
_USUAL_ALIGNMENT_S = 20.0  # extra EEG, for a decoder to align itself


def command(
    file: Annotated[str | None, typer.Argument(metavar="[FILE]", help="A recording; else EEG is simulated.")] = None,
    config: ConfigArgument = "default",
    channels: Annotated[int | None, typer.Option(min=1, help="Simulate this many (64).")] = None,
    seconds: Annotated[float, typer.Option(min=2, max=86400, help="How long to measure.")] = 30.0,
    warm_up: Annotated[
        float | None,
        typer.Option(
            min=0, max=3600, help="Seconds before that. By default, until the memory is full and a decoder is ready."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(help="Writes OUT.json and OUT.png.")] = Path("rtbci-bench"),
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Run this decoder too.")] = None,
    chunk_ms: Annotated[float, typer.Option(min=0, max=10_000, help="Length of each push.")] = 10.0,
    recommend: Annotated[bool, typer.Option(help="Also find the largest settings that this machine holds.")] = True,
    compare: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="A.json B.json", help="Compare two results, and measure nothing."),
    ] = None,
    sfreq: FileSfreq = None,
    unit: FileUnit = None,
    stream: FileStream = None,
    overrides: Overrides = None,
) -> None:
    """Measure latency through real LSL. Exits with 1 if the deadline is missed."""
    from rich.progress import Progress

    from rtbci.cli.benchmark import capacity
    from rtbci.cli.benchmark.measure import measure
    from rtbci.cli.benchmark.plot import save_plot
    from rtbci.cli.benchmark.warm_up import decoder_ready_s, memory_full_s
    from rtbci.cli.display import console, say, stop_on_signals
    from rtbci.io.files import Recording, read
    from rtbci.pipeline.config import presets
    from rtbci.settings import MAX_CHANNELS
    from rtbci.signal.channels import sphere
    from rtbci.simulate.network import simulate_network
    from rtbci.simulate.person import CAP
    from rtbci.writing.destination import Destination, ResultKind

    if compare:
        return _compare(*compare)
    if file and config == "default" and (file in presets() or file.lower().endswith(".toml")):
        config = file
        file = None
    if file and channels:
        raise RtbciError("--channels is for simulated EEG. To choose among a file's channels, set input.channels.")
    if (channels or 0) > MAX_CHANNELS:
        raise RtbciError(f"rtbci takes up to {MAX_CHANNELS} channels. Lower --channels.")
    stem = out.with_suffix("") if out.suffix in (".json", ".png") else out
    plot_name = Path(f"{stem}.png").name
    destination = Destination(f"{stem}.json", ResultKind("a benchmark", recognise=_recognise), [plot_name])
    settings = load(config, overrides)
    hops = settings.connectivity
    waits_for_decoder = warm_up is None
    if warm_up is None:
        warm_up = memory_full_s(settings)
    if file:
        recording = read(file, sfreq=sfreq, unit=unit, stream=stream)
    else:
        needed_s = warm_up + seconds + 2 + (_USUAL_ALIGNMENT_S if model else 0)
        simulation = simulate_network(channels or 64, min(needed_s, _LONGEST_SIMULATION_S))
        # A paradigm asks for places on the head, and mostly for those at the back.
        placed = list(dict.fromkeys([*CAP[::-1], *sphere.places()])) if settings.paradigm else []
        names = placed[: len(simulation.ch_names)] if len(placed) >= len(simulation.ch_names) else simulation.ch_names
        recording = Recording.regular(simulation.samples, names, simulation.sfreq)
    if model and waits_for_decoder:
        warm_up = max(warm_up, decoder_ready_s(recording, settings, model))

    arguments = ["--no-record"]
    if model:
        arguments += ["--model", str(model)]
    stop = stop_on_signals()
    say(f"Replaying {file or 'simulated EEG'}: {warm_up:g} s of warm-up, then {seconds:g} s measured.")
    with Progress(console=console, transient=True, auto_refresh=False, disable=not console.is_terminal) as progress:
        task = progress.add_task("Measuring", total=round(warm_up + seconds))

        def tick(_: object) -> None:
            progress.update(task, advance=1, refresh=True)

        result, traces = measure(recording, settings, warm_up, seconds, stop, arguments, chunk_ms / 1e3, tick)
    digest = hashlib.sha256(recording.samples.tobytes()).hexdigest()[:12]
    result.input = f"{Path(file).name if file else 'simulated'}, {len(recording.times)} samples, SHA-256 {digest}"
    _report(result)
    if recommend and hops.enabled:
        say("Finding what this machine holds…")
        result.recommendations = capacity.recommend(settings, result)
        say("\n".join(result.recommendations))
    with destination.writing() as draft:
        (draft / destination.main.name).write_text(_as_json(result), encoding="utf-8")
        save_plot(result, traces, draft / plot_name)
    say(f"Wrote {stem}.json and {stem}.png.")
    raise typer.Exit(0 if result.meets_deadline else 1)


def _recognise(path: Path) -> list[Path]:
    """The files of a benchmark that no ledger lists."""
    from rtbci.cli.benchmark.result import read_result
    from rtbci.writing.recognition import head_of, is_picture

    if not re.match(rb'\{\s+"version": ', head_of(path)):
        return []
    try:
        read_result(path)
    except RtbciError:
        return []
    plot = path.with_suffix(".png")
    return [path, plot] if is_picture(plot, lambda *size: size == (1210, 462)) else [path]


def _as_json(result: "Result") -> str:
    """Indented, but with the raw latencies in one line at the end."""
    return result.model_dump_json(indent=1, exclude={"raw"})[:-2] + ",\n " + result.model_dump_json(include={"raw"})[1:]


def _compare(*paths: Path) -> None:
    from rtbci.cli.benchmark.result import compared, read_result, unlike
    from rtbci.cli.display import console, say, table

    first, second = map(read_result, paths)
    rows = table("latency, ms", "first", "second", "change (95 % interval)")
    for row in compared(first, second):
        rows.add_row(*map(printable, row))
    console.print(rows, markup=False)
    say(f"Missed hops: {first.missed_hops} against {second.missed_hops}. The intervals leave out how runs differ.")
    if differences := unlike(first, second):
        say("\n".join(["They were measured differently.", *differences]))
    else:
        say("They were measured alike.")


def _report(result: "Result") -> None:
    """Print the result."""
    from rtbci.cli.benchmark.figures import with_interval
    from rtbci.cli.display import console, say, table, timing_table

    rows = table("stamp to arrival, ms", "n", "p50 (95 % interval)", "p99", "max")
    for name, one in result.latencies.items():
        middle = with_interval(one.p50, one.p50_interval)
        tail = with_interval(one.p99, one.p99_interval)
        rows.add_row(name, str(one.n), middle, tail, f"{one.max:.1f}")
    console.print("", rows, "", sep="\n")
    title = f"stage, ms (links on the {result.device})" if result.device else "stage, ms"
    console.print(timing_table(title, result.stage_ms), "", sep="\n")
    delays = ", ".join(f"{lane} {delay:.0f} ms" for lane, delay in result.filter_delay_ms.items())
    say(f"{result.n_channels} channels at {result.sfreq:g} Hz: {result.hops} hops, {result.missed_hops} missed.")
    if result.withheld_rows or result.missed_hops:
        say(f"{result.withheld_rows} rows were withheld. They and the missed hops count above, as late as they were.")
    say(f"CPU: {result.cpu_percent:.0f} % of one core. Peak memory: {result.peak_memory_mb:.0f} MB.")
    say(f"The filters' own delay at 10 Hz, on top of the above: {delays}.")
    if reckoned := result.brain_delay_ms:
        parts = ", ".join(f"{name} {ms:.0f}" for name, ms in reckoned if name != "hold")
        say(f"Delay from the brain, as reckoned: {reckoned.total:.0f} ms ({parts}).")
    if result.stimuli:
        n_right = result.stimulus_to_command_ms.n if result.stimulus_to_command_ms else 0
        say(f"{n_right} of {result.stimuli} planted selections came out right. They say nothing of a person's speed.")
    elif result.burst_to_outlet_ms is None:
        say("No planted burst was timed. That needs a protocol on a band's size, as in `rtbci bench alpha`.")
    else:
        say(f"From a planted burst to the feedback's arrival, as measured: {result.burst_to_outlet_ms:.0f} ms.")
    for problem in [*result.problems, *(f"Nothing arrived on {name}." for name in result.silent_streams)]:
        say(f"! {problem}", "yellow")
    verdict, style = ("met", "bold green") if result.meets_deadline else ("MISSED", "bold red")
    say(f"The deadline of {result.deadline_ms:.0f} ms is {verdict}.", style)
