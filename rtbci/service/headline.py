"""One line that says whether the run is going well, and one that says what to do."""

from collections.abc import Sequence
from typing import Any

from rtbci.errors import Problem
from rtbci.preprocessing.bad_channels import REMEDIES
from rtbci.service.status import Headline, ProtocolStatus, Status
from rtbci.signal.streams import ChannelState
from rtbci.text import listing

_EPILEPSY_ADVICE = (
    "It can cause a seizure. Ask about epilepsy, and about illness from flashing light, also in the family."
)
_MAX_CHARS = 90  # so that the headline can be shown in large letters


def headline(status: Status, problems: Sequence[Problem], of_the_course: Sequence[Problem]) -> Headline:
    """The headline of an open run, for the worst thing that applies. `of_the_course` are the paradigm's problems."""
    protocol = status.protocol
    job = status.job
    is_feedback = bool(job and job.needs_each)
    states = {name: status.input.channel_states.get(name, "ok") for name in (job.electrodes if job else ())}
    bad = {name: state for name, state in states.items() if state != "ok"}
    if protocol and protocol.phase == "finished" and (not status.recording or status.recording.closed):
        return _headline(
            "good", "Finished.", "The recording is saved." if status.recording else "Nothing was recorded."
        )
    if protocol and protocol.stop and protocol.phase != "finished":
        return _headline("stop", protocol.stop.cause, protocol.stop.remedy)
    if status.input.offers:
        advice = "It may be on another person. Restart this run's own, or check the other and accept it below."
        return _headline("stop", "This run's amplifier is gone, and another has its name.", advice)
    if status.input.is_silent:
        return _headline(
            "stop", "No signal from the amplifier.", "Check it and its program. The run waits, and reconnects."
        )
    if bad and is_feedback:
        fault, _, remedy = REMEDIES[ChannelState[next(iter(bad.values())).upper()]].partition(". ")
        names = f"{listing(list(bad), 3)} {'are' if len(bad) > 1 else 'is'}"
        return _headline("stop", f"No reward: {names} {fault.partition(', ')[0]}.", f"{remedy}.")
    if failing := [problem for problem in problems if problem.degrades or problem.is_failure]:
        return _from_problem("stop", failing[0].text)
    if protocol and protocol.flashing == "unconfirmed":
        return _headline("warning", "This protocol flashes. Confirm that it is safe for this person.", _EPILEPSY_ADVICE)
    if status.state == "warming_up":
        return _headline("wait", "Connected. Collecting the first seconds.")
    if protocol and protocol.phase == "ready" and not of_the_course:
        return _headline("wait", "Ready. Check the electrodes, and press Start.")
    if status.appointment and status.appointment.waits_for_start:
        return _headline(
            "wait", "Ready. Check the electrodes, and press Start.", "Until then, this counts as no visit."
        )
    if protocol and protocol.phase == "paused":
        return _headline("wait", "Paused.", of_the_course[0].text if of_the_course else "Press Resume to go on.")
    if of_the_course:
        return _from_problem("warning", of_the_course[0].text)
    if poor := [one for one in status.electrodes if one.grade == "bad" and states.get(one.name) == "ok"]:
        names = listing([one.name for one in poor], 3)
        remedy = poor[0].remedy
        return _headline("warning", f"The signal at {names} is poor, and still in use.", f"{remedy.capitalize()}.")
    if bad or (status.input.bad_channels and not job):
        names = listing(list(bad) or status.input.bad_channels, 4)
        return _headline("warning", f"Running without {names}.", "The tab Electrodes says what to do.")
    if status.decoder and not status.decoder.ready:
        return _headline("wait", "The decoder is getting to know the person.", "Have them sit still, with open eyes.")
    return _headline("good", f"Going well: {place_in(protocol)}." if protocol else "Going well.")


def waiting_headline(problems: Sequence[str]) -> Headline:
    """The headline while no run is under way."""
    return _from_problem("wait", problems[0]) if problems else _headline("wait", "Connecting.")


def place_in(protocol: ProtocolStatus) -> str:
    """Where the protocol stands, such as "training 2 of 3"."""
    if protocol.count_of_kind:
        return f"{protocol.kind} {protocol.number_of_kind} of {protocol.count_of_kind}"
    return protocol.kind + (f", trial {protocol.number} of {protocol.count}" if protocol.count else "")


def _from_problem(level: str, problem: str) -> Headline:
    """A problem's first sentence names the cause, and the rest is the remedy."""
    cause, _, remedy = problem.partition(". ")
    if len(cause) > _MAX_CHARS:
        return _headline(level, f"{cause[:_MAX_CHARS].rpartition(' ')[0].rstrip(',:;')} …", problem)
    return _headline(level, f"{cause.removesuffix('.')}.", remedy)


def _headline(level: Any, text: str, advice: str = "") -> Headline:
    return Headline(level=level, text=text, advice=advice)
