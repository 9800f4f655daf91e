"""The service's state, as a `Status`, built by whichever thread asks."""

from collections import defaultdict
from typing import Any

from rtbci import blinding
from rtbci.errors import Problem
from rtbci.service.connection import Connection
from rtbci.service.electrodes import graded
from rtbci.service.headline import headline, waiting_headline
from rtbci.service.lateness import lateness
from rtbci.service.run import Run
from rtbci.service.service import Service
from rtbci.service.status import AppointmentStatus, InputStatus, Offer, ProtocolStatus, State, Status, StopStatus
from rtbci.service.workers import RECENT_S
from rtbci.signal.stage import Snapshot

_LOW_BATTERY = 15  # per cent


def status_of(service: Service, over_s: float = 60.0) -> Status:
    """The status now, with the timings of the last `over_s`. A blinded run's has only the listed fields."""
    plan = service.plan
    run = service.run
    inlet = plan.connection.inlet if plan else None
    of_sender = list(plan.sender_problems()) if plan else []
    if run is None or inlet is None:
        compiling = ["Getting ready. After an install, this takes up to a minute."]
        waiting = [] if inlet else [plan.connection.waiting_for if plan else "No run is open."]
        said = list(of_sender)
        if service.is_compiling:
            said += compiling
        if service.failure:
            said.append(service.failure)
        said += waiting
        return Status(
            state="warming_up" if inlet else "waiting",
            headline=waiting_headline(said),
            problems=said,
            input=InputStatus(offers=_offers(plan.connection) if plan else []),
            appointment=appointment_status(service),
        )

    pipeline = run.pipeline
    lane = run.hop_lane
    timeline = run.reader.timeline
    stages = pipeline.status()
    problems = [
        *_stop_problems(stages),
        *_screen_problems(service, run),
        *map(Problem, of_sender),
        *run.connection.problems(),
        *run.marker_problems(),
        *timeline.rate_problems(inlet.layout.sfreq * inlet.speed),
        *_own_problems(run),
        *map(Problem, run.warnings),
        *stages.warnings,
    ]
    state: State = "running"
    if any(problem.degrades for problem in problems):
        state = "degraded"
    elif pipeline.windows.is_filling or not lane.hops:
        state = "warming_up"

    sections: dict[str, dict[str, Any]] = defaultdict(dict)
    sections["input"] = {
        "name": inlet.seen.name,
        "n_channels": len(pipeline.ch_names),
        "sfreq": inlet.layout.sfreq,
        "effective_sfreq": timeline.effective_sfreq,
        "jitter_ms": 1e3 * timeline.jitter_s,
        "gaps": timeline.gaps,
        "lost_samples": timeline.lost_samples,
        "non_finite_values": pipeline.timeline.n_not_finite,
        "reconnections": run.connection.reconnections,
        "is_silent": run.connection.is_silent,
        "offers": _offers(run.connection),
        "battery": run.amplifier.battery,
        **run.marker_streams(),
    }
    is_valid = lane.is_valid and state == "running"
    sections["quality"] = {"valid": is_valid, "hops": lane.hops, "invalid_hops": lane.invalid_hops}
    sections["connectivity"] = {"skipped_hops": lane.skipped_hops, "shedding": lane.shedding}
    if recording := run.recording:
        path = str(recording.recorder.path)
        written_mb = round(recording.recorder.written_bytes / 1e6, 1)
        sections["recording"] = {"path": path, "mb_per_hour": recording.mb_per_hour, "written_mb": written_mb}
        sections["recording"]["closed"] = recording.is_closed
    for name, fields in _sections(run, stages).items():
        sections[name] |= fields
    delay_s = sum(part.delay_s(pipeline.signal.alpha_hz) for part in (pipeline.signal, pipeline.resampler))
    sections["filter_delay_ms"]["connectivity"] = round(1e3 * delay_s, 1)  # which every stage of the hop lane shares
    latencies = run.publisher.latencies.summary(over_s)
    shares = run.delay(RECENT_S)
    sections["delay_ms"] = {"sender": round(1e3 * shares.sender_s, 1), "this_pc": round(1e3 * shares.pc_s, 1)}
    if (delay := sections.get("brain_delay_ms")) and "feedback" in latencies:
        delay["transport"] = round(delay["transport"] + latencies["feedback"].mean, 1)
    facts = stages.facts
    electrodes = graded(
        pipeline.ch_names, facts["states"], facts["levels"], run.amplifier.kohm, pipeline.input.reference
    )
    status = Status(
        state=state,
        electrodes=electrodes,
        problems=[problem.text for problem in problems],
        notices=list(stages.notices),
        appointment=appointment_status(service),
        latency_ms=latencies,
        stage_ms=run.durations.summary(over_s),
        losses=run.losses,
        withheld_rows=run.publisher.withheld_rows,
        lane_restarts=sum(worker.restarts for worker in run.workers),
        **sections,
    )
    if run.config.feedback.is_blinded:
        listed = blinding.STATUS if facts.get("is_in_training", True) else blinding.STATUS_OUTSIDE_TRAINING
        status = Status(**blinding.only(status.model_dump(), listed))
    status.headline = headline(status, problems, [*run.course.problems, *map(Problem, run.warnings)])
    if of_sender and status.input.is_silent and not _stop_problems(stages):
        status.headline.advice = of_sender[0]
    return status


def _offers(connection: Connection) -> list[Offer]:
    return [Offer(uid=seen.uid, name=seen.name, source_id=seen.source_id, host=seen.host) for seen in connection.offers]


def stop_of(snapshot: Snapshot) -> StopStatus | None:
    """The safety stop that is in force, if any."""
    fields = snapshot.sections.get("protocol", {}).get("stop")
    return StopStatus(**fields) if fields else None


def _stop_problems(snapshot: Snapshot) -> list[Problem]:
    stop = stop_of(snapshot)
    return [Problem(f"{stop.cause} {stop.remedy}")] if stop else []


def _screen_problems(service: Service, run: Run) -> list[Problem]:
    """A blinded run gives its feedback to one screen, so with none or several the participant may see nothing."""
    if not run.config.feedback.is_blinded or len(service.screens) == 1 or run.is_finished:
        return []
    if service.screens:
        text = (
            "The participant's screen is open more than once. While blinded, only the first gets the feedback. "
            "Close all but the participant's own."
        )
    else:
        text = "No participant's screen is open. While blinded, no other display gets the feedback. Open /participant."
    return [Problem(text, is_failure=True)]


def _sections(run: Run, stages: Snapshot) -> dict[str, dict[str, Any]]:
    if "protocol" in stages.sections and run.connection.is_silent:  # the paradigm learns of it only a moment later
        stages.sections["protocol"] |= {"valid": False, "reward": False}
    return stages.sections


def protocol_status(service: Service) -> ProtocolStatus | None:
    """The part `protocol` of the status alone, which is much quicker to build."""
    run = service.run
    if not run or not (fields := _sections(run, run.course).get("protocol")):
        return None
    if run.config.feedback.is_blinded:
        fields = blinding.only(fields, blinding.PROTOCOL)
    return ProtocolStatus(**fields)


def appointment_status(service: Service) -> AppointmentStatus | None:
    """The part `appointment` of the status. It is None while no run is open."""
    plan = service.plan
    run = service.run
    if not plan:
        return None
    visit = plan.visit
    inlet = plan.connection.inlet
    feedback = plan.config.feedback
    return AppointmentStatus(
        participant=visit.participant if visit else None,
        visit=visit.visit if visit else None,
        run=visit.run if visit else None,
        protocol=visit.protocol if visit else plan.protocol,
        model=plan.model.stem if plan.model else None,
        stream=inlet.seen.name if inlet else None,
        blinded=feedback.is_blinded,
        control="sham" if feedback.value and feedback.condition == "sham" else "",
        recording=str(run.recording.recorder.path) if run and run.recording else None,
        finished=bool(run and run.is_finished),
        practice=bool(visit and visit.is_practice),
        waits_for_start=bool(run and run.waits_for_start),
    )


def _own_problems(run: Run) -> list[Problem]:
    problems = lateness(run)
    losses = run.losses
    if losses.unread_s or losses.unwritten_s or losses.unprocessed_s:  # the amplifier's gaps are shown as such
        problems.append(Problem(" ".join(losses.of_signal())))
    if (battery := run.amplifier.battery) and battery < _LOW_BATTERY:
        problems.append(Problem(f"The amplifier's battery is at {battery:.0f} %. Charge it before a long run."))
    problems += [problem for worker in run.workers for problem in worker.problems()]
    if run.recording:
        problems += run.recording.recorder.problems()
    if set(run.pipeline.streams) == {"quality"}:
        problems.append(
            Problem("Only quality is published. Give a decoder with --model, or turn on tvar or connectivity.")
        )
    return problems
