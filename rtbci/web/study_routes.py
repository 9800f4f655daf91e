"""Opening runs, and what the start page and the protocol form need."""

import subprocess
import sys
import warnings
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any, Literal

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel

from rtbci.errors import RtbciError
from rtbci.live.opener import AppointmentRequest, BusyError, RunOpener
from rtbci.live.service import Service
from rtbci.live.status import AppointmentStatus
from rtbci.live.status_builder import appointment_status
from rtbci.study.form import fields_of, has_form, save_protocol
from rtbci.study.protocols import load_protocol

_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"


class Blinding(BaseModel, extra="forbid", strict=True):
    blinded: bool


class ProtocolForm(BaseModel, extra="forbid"):
    base: str = "alpha"
    fields: dict[str, Any]


@lru_cache(maxsize=4)
def _summary(path: Path, size: int) -> dict[str, Any]:
    from rtbci.offline.report.blocks import describe
    from rtbci.offline.report.stored import Stored

    with warnings.catch_warnings(action="ignore"):
        found = describe(Stored.read(path), "operator")
    return {"outcome": found.outcome, "is_finished": found.is_finished, "blocks": found.rows}


def study_router(service: Service, given_opener: RunOpener | None) -> APIRouter:
    router, writing, reports = APIRouter(), Lock(), dict[str, bytes]()

    def opener() -> RunOpener:
        if not given_opener:
            raise HTTPException(409, "This command has no start page. `rtbci run` has one, for any number of runs.")
        return given_opener

    def idle_opener() -> RunOpener:
        if (run := service.run) and not run.is_finished:
            raise BusyError("This would make the feedback late. End the run first.")
        return opener()

    @router.get("/appointment")
    def appointment() -> AppointmentStatus | None:
        """Who is in the chair, with which protocol. Null if nobody is."""
        return appointment_status(service)

    @router.put("/appointment")
    def open_appointment(request: AppointmentRequest) -> AppointmentStatus | None:
        """Open the participant's next visit. It starts recording once its stream is there; /status tells."""
        opener().open(request)
        return appointment_status(service)

    @router.delete("/appointment", status_code=204)
    def close_appointment() -> None:
        """End the run. The recording is complete when this answers."""
        opener().service.close()

    @router.get("/study")
    def study() -> dict[str, Any]:
        """The protocols, models and visits. Its layout may change between releases."""
        own = opener().study
        return {
            "folder": str(own.folder),
            "is_study": own.is_named,
            "records": opener().given.records,
            "blinded": own.is_blinded,
            "stream": opener().given.stream,
            "protocols": [_listed(opener(), name) for name in own.protocols.all()],
            "models": list(opener().models()),
            "visits": [visit.about() for visit in own.visits.all()],
            "training": opener().training,
            "failure": service.failure,
        }

    @router.get("/study/amplifiers")
    def amplifiers() -> list[dict[str, Any]]:
        """The streams that LSL sees, while no run is open."""
        keys = "name", "type", "n_channels", "sfreq", "host", "source_id"
        return [{key: getattr(seen, key) for key in keys} for seen in opener().amplifiers()]

    @router.put("/study/blinding", status_code=204)
    def blinding(request: Blinding) -> None:
        """Turn sham and blinding on or off, before the first recording."""
        if service.plan:
            raise BusyError("A run is open. End it first.")
        with writing:
            opener().study.set_blinded(request.blinded)

    @router.get("/study/protocols/{name}")
    def protocol(name: str) -> dict[str, Any]:
        """The settings that the form can change."""
        return fields_of(load_protocol(opener().study.protocols.path(name)))

    @router.put("/study/protocols/{name}", status_code=204)
    def save(name: str, form: ProtocolForm) -> Response:
        """Save the protocol `base` with other `fields` as protocols/NAME.toml. A refusal has `errors` by field."""
        if (plan := service.plan) and plan.visit and plan.visit.protocol == name:
            errors = {"name": f"{name!r} is in use now. Save this under a new name."}
        else:
            with writing:
                errors = save_protocol(opener().study.protocols, name, form.base, form.fields)
        if errors:
            return JSONResponse({"detail": " ".join(errors.values()), "errors": errors}, 422)
        return Response(status_code=204)

    @router.get("/study/visits/{index}")
    def summary(index: int) -> dict[str, Any]:
        """How a recording went, by its place in the `visits` of /study. It tells nothing of a blinded condition."""
        own = idle_opener().study
        if not 0 <= index < len(visits := own.visits.all()) or not (path := own.folder / visits[index].path).is_file():
            raise HTTPException(404, "That recording is not in the study's folder.")
        return {**visits[index].about(), "file": str(path), **_summary(path, path.stat().st_size)}

    @router.post("/study/models")
    def keep() -> str:
        """Save what the open run has learnt of the person, as a model. It answers with the file's path."""
        run, plan = service.run, service.plan
        if not run or not plan or not (learnt := run.course.facts.get("learnt")):
            raise HTTPException(409, "Nothing has been learnt yet. Select some keys first.")
        if not run.recording:
            raise HTTPException(409, "This run stores nothing, as it was started with --no-record.")
        path = opener().study.model_for(plan.visit) if plan.visit else run.recording.recorder.path.with_suffix(".npz")
        path.parent.mkdir(exist_ok=True)
        learnt.save(path)
        return str(path)

    @router.get("/study/training.png", include_in_schema=False)
    def training_picture() -> FileResponse:
        if not (picture := opener().picture) or not picture.is_file():
            raise HTTPException(404, "No decoder has been trained.")
        return FileResponse(picture)

    @router.post("/study/report", status_code=204)
    def make_report() -> None:
        """Make /study/report.html, blocks.csv and scores.csv, as `rtbci report DIR --for-operator` does."""
        # Never the files in the study's folder, which somebody may have written with --unblind.
        command = [sys.executable, "-m", "rtbci", "report", str(idle_opener().study.folder), "--for-operator", "--out"]
        with TemporaryDirectory(prefix="rtbci-") as folder:
            done = subprocess.run([*command, folder], capture_output=True, stdin=subprocess.DEVNULL)
            reports.clear()
            reports.update({path.name: path.read_bytes() for path in Path(folder).iterdir()})
        if not reports:
            raise RtbciError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: "))

    @router.get("/study/{name}", include_in_schema=False)
    def report(name: Literal["report.html", "blocks.csv", "scores.csv"]) -> Response:
        if name not in reports:
            raise HTTPException(404, "Make the report first, on the start page.")
        kind = "text/html" if name == "report.html" else "text/csv"
        return Response(reports[name], media_type=kind, headers={"Content-Security-Policy": _REPORT_POLICY})

    return router


def _listed(opener: RunOpener, name: str) -> dict[str, Any]:
    protocols = opener.study.protocols
    listed = {"name": name, "is_own": name in protocols.own(), "is_used": protocols.is_used(name)}
    try:
        config = load_protocol(protocols.path(name))
    except RtbciError as error:
        return listed | {"error": str(error)}
    own = config.feedback
    feature = " over ".join(", ".join(part) for part in (own.value, own.over) if part)
    return listed | {
        "trains": f"{feature} {own.direction}" * bool(feature),
        "task": config.task.kind,
        "form": has_form(config),
        "tasks": config.paradigm and config.paradigm.tasks(),
    }
