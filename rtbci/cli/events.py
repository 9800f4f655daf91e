"""`rtbci events`"""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.cli import options
from rtbci.errors import RtbciError


def command(
    people: options.People,
    classes: Annotated[str, typer.Option(metavar="MARKER=CONDITION,...", help="For example T1=left,T2=right.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets report.html, its figures and the tables.")],
    config: options.ConfigOption = "regions",
    overrides: options.Overrides = None,
    start_s: Annotated[float, typer.Option("--from", help="Seconds from the cue. Before 0 is the baseline.")] = -1.5,
    stop_s: Annotated[float, typer.Option("--to", help="Seconds from the cue.")] = 4.0,
    channels: options.ShownChannels = "",
    window_s: Annotated[float, typer.Option("--window", help="Seconds behind each value of power and links.")] = 0.5,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    sfreq: options.FileSfreq = None,
    unit: options.FileUnit = None,
    stream: options.FileStream = None,
) -> None:
    """Test how the evoked response, power and links change around cues, in one person or a group."""
    from rtbci.cli.display import say
    from rtbci.cli.progress import with_progress
    from rtbci.offline.events.design import Design
    from rtbci.offline.events.report import findings, limits_of
    from rtbci.offline.events.results import in_order, jobs_for
    from rtbci.offline.events.saving import events_destination
    from rtbci.signal.cues import parse_classes

    settings = options.load(config, overrides)
    out = out.expanduser()
    design = Design(parse_classes(classes), settings, start_s, stop_s, options.names_in(channels), window_s)
    events_destination(out, design)  # which refuses a wrong place before the work
    to_do = jobs_for(people, design, {"sfreq": sfreq, "unit": unit, "stream": stream})
    for limit in limits_of(len(to_do)):
        say(limit)
    results = in_order(to_do, with_progress(to_do, jobs, scheduler, lambda job: job.name))
    say("Testing, and drawing the figures.")
    results.save(out)
    say("\n".join([*findings(results), f"Wrote {out / 'report.html'}."]))
    if results.failures:
        raise RtbciError(f"{len(results.failures)} of {len(to_do)} people were left out. {results.failures[0]}")
