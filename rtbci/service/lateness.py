"""The problems of late output, each with its cause."""

import time

from rtbci.errors import Problem
from rtbci.io.delays import SENDER, THIS_PC
from rtbci.service.run import Run
from rtbci.service.workers import RECENT_S

_PC_REMEDY = "Close other programs, set connectivity.components, or lengthen connectivity.hop_s."
_SENDER_REMEDY = (
    "Have it send smaller chunks sooner, and check its radio link or network. If its clock is merely behind, set "
    "input.clock = 'arrival'."
)


def lateness(run: Run) -> list[Problem]:
    """Why output is late or missing now."""
    if run.backlog.was_late(RECENT_S):  # all other lateness follows from this
        kept = "read and recorded" if run.publisher.recording else "read"
        text = (
            f"This PC cannot keep up with the EEG, so output is dropped. Every sample is still {kept}. "
            "Close other programs, or turn off the slowest stage."
        )
        return [Problem(text, degrades=True)]

    deadline_s = run.config.output.deadline_s
    causes = run.delay(RECENT_S).causes(deadline_s)
    recent = run.publisher.latencies.summary(RECENT_S)
    late = [name for name, latency in recent.items() if latency.p50 > 1e3 * deadline_s]
    is_withholding = time.monotonic() - run.publisher.withheld_at < RECENT_S
    problems = []
    if late or is_withholding:
        effect = "is withheld" if is_withholding else "comes too late"
        which = f"Past the deadline of {1e3 * deadline_s:.0f} ms: {', '.join(late)}. " if late else ""
        if SENDER in causes:
            problems.append(
                Problem(f"The sender's EEG arrives late, so output {effect}. {which}{_SENDER_REMEDY}", True)
            )
        if THIS_PC in causes:
            problems.append(Problem(f"This PC is too slow, so output {effect}. {which}{_PC_REMEDY}", True))

    shedding = run.hop_lane.shedding
    if problems and THIS_PC not in causes:  # its hops are skipped as stale, and not to keep up
        shedding = [work for work in shedding if work != "hops"]
    if shedding:
        text = f"To keep up, rtbci is skipping {', '.join(shedding)}. {_PC_REMEDY}"
        problems.append(Problem(text, degrades="hops" in shedding))
    return problems
