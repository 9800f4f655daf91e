"""Opening runs, and what the start page and the protocol form need."""

import re
import subprocess
import sys
import warnings
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel

from rtbci.errors import BusyError, RtbciError
from rtbci.io.boards.catalogue import boards
from rtbci.io.boards.ports import serial_ports
from rtbci.io.discovery import other_markers
from rtbci.offline.report.stored import Stored
from rtbci.offline.training.verdict import verdict_of
from rtbci.pipeline.config import Config, preset_summary, presets
from rtbci.service.run_manager import AppointmentRequest, RunManager
from rtbci.service.service import Service
from rtbci.service.status import AppointmentStatus
from rtbci.service.status_builder import appointment_status
from rtbci.service.study.form import fields_of, has_form, save_protocol
from rtbci.service.study.protocols import load_protocol
from rtbci.service.study.visits import Visit
from rtbci.signal.channels import sphere
from rtbci.signal.cues import SELECT
from rtbci.web.limits import MAX_NAME_CHARS, REPLAY_PATH, shortened

_TEN_TEN = re.compile(r"(Fp|O)[12z]|(AF|PO)[3478z]|[FP][1-8z]|(FC|C|CP)[1-6z]|(FT|T|TP)[78]|TP9|TP10|Iz")
_MAX_FIELDS = 50  # more than the form has
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"


class Blinding(BaseModel, extra="forbid", strict=True):
    """Whether the study is to be blinded."""

    blinded: bool


class ProtocolForm(BaseModel, extra="forbid"):
    """A protocol, as the changes to another."""

    base: str = "alpha"
    fields: dict[str, Any]


@lru_cache(maxsize=4)
def _summary(path: Path, size: int) -> dict[str, Any]:
    """How a recording went. `size` only keys the cache, so that a file that has grown is read again."""
    from rtbci.offline.report.blocks import describe

    with warnings.catch_warnings(action="ignore"):
        file = Stored.read(path)
        found = describe(file)
    markers = file.stored_rows("markers")
    has_known_keys = markers is not None and any(text.startswith(f"{SELECT}:") for text in markers[:, 0])
    is_calibration = bool(file.config.calibration.classes) or (file.config.takes_model and has_known_keys)
    return {
        "outcome": found.outcome,
        "is_finished": found.is_finished,
        "blocks": found.rows,
        "facts": found.facts,
        "is_calibration": is_calibration,
    }


def study_router(service: Service, given_manager: RunManager | None) -> APIRouter:
    """The routes of the start page and the protocol form."""
    router = APIRouter()
    writing = Lock()
    reports: dict[str, bytes] = {}

    def manager() -> RunManager:
        if not given_manager:
            raise HTTPException(409, "This command has no start page. `rtbci run` has one, for any number of runs.")
        return given_manager

    def idle_manager() -> RunManager:
        if (run := service.run) and not run.is_finished:
            raise BusyError("This would make the feedback late. End the run first.")
        return manager()

    def recorded(index: int) -> tuple[Visit, Path]:
        own = idle_manager().study
        visits = own.runs()
        path = own.folder / visits[index].path if 0 <= index < len(visits) else None
        if path is None or not path.is_file():
            raise HTTPException(404, "That recording is missing from the study's folder. Put it back.")
        return visits[index], path

    @router.get("/appointment")
    def appointment() -> AppointmentStatus | None:
        """Who is in the chair, with which protocol. Null if nobody is."""
        return appointment_status(service)

    @router.put("/appointment")
    def open_appointment(request: AppointmentRequest) -> AppointmentStatus | None:
        """Open the participant's next visit. It starts recording once its stream is there; /status tells."""
        manager().open(request)
        return appointment_status(service)

    @router.delete("/appointment", status_code=204)
    def close_appointment(lose: bool = False) -> None:
        """End the run. The recording is complete when this answers. If no disk takes its end, it needs `lose`."""
        manager().service.close(lose)

    @router.put(REPLAY_PATH)
    async def upload(request: Request, name: Annotated[str, Query(max_length=200)]) -> list[str]:
        """The body is a recording in one file, for `replay` in PUT /appointment. It answers with notes on it."""
        sources = idle_manager().sources
        with TemporaryDirectory(prefix="rtbci-") as folder:
            path = Path(folder, "replay" + "".join(re.findall(r"(?:\.[A-Za-z0-9]{1,5}){1,2}$", name)))
            with path.open("wb") as file:
                async for part in request.stream():
                    file.write(part)
            return (await run_in_threadpool(sources.load, name, path)).notes

    @router.get("/study")
    def study() -> dict[str, Any]:
        """The protocols, models and visits. Its layout may change between releases."""
        own = manager().study
        models = manager().models()
        return {
            "folder": str(own.folder),
            "is_study": own.is_named,
            "records": manager().given.records,
            "blinded": own.is_blinded,
            "stream": manager().given.stream,
            "protocols": [_listed(manager(), name) for name in own.protocols.all()],
            "models": list(models),
            "verdicts": {name: verdict_of(path) for name, path in models.items()},
            "owners": {name: own.owner_of(name) for name in models},
            "losses": service.losses,
            "marker_streams": sorted({seen.name for seen in other_markers(manager().streams())}),
            "visits": [visit.about() for visit in own.visits.all()],
            "runs": [{**one.about(), "is_practice": one.is_practice} for one in own.runs()],
            "training": manager().training,
            "failure": service.failure,
        }

    @router.get("/study/amplifiers")
    def amplifiers() -> list[dict[str, Any]]:
        """The streams that LSL sees, while no run is open."""
        keys = "name", "type", "n_channels", "sfreq", "host", "source_id", "uid"
        return [{key: getattr(seen, key) for key in keys} for seen in manager().amplifiers()]

    @router.get("/study/boards")
    def boards_and_ports() -> dict[str, Any]:
        """BrainFlow's boards that need no network, the serial ports, and the places that an electrode can be given."""
        try:
            known = {
                one.name: {"labels": one.labels, "needs_port": one.needs_port}
                for one in boards().values()
                if not one.uses_network
            }
            return {"boards": known, "ports": serial_ports(), "places": _places()}
        except RtbciError as error:
            return {"boards": {}, "ports": {}, "places": {}, "remedy": str(error)}

    @router.put("/study/blinding", status_code=204)
    def blinding(request: Blinding) -> None:
        """Turn sham and blinding on or off, before the first recording."""
        if service.plan:
            raise BusyError("A run is open. End it first.")
        with writing:
            manager().study.set_blinded(request.blinded)

    @router.get("/study/protocols/{name}")
    def protocol(name: str) -> dict[str, Any]:
        """The settings that the form can change."""
        return fields_of(load_protocol(manager().study.protocols.path(name)))

    @router.put("/study/protocols/{name}", status_code=204)
    def save(name: str, form: ProtocolForm) -> Response:
        """Save the protocol `base` with other `fields` as protocols/NAME.toml. A refusal has `errors` by field."""
        if (plan := service.plan) and plan.visit and plan.visit.protocol == name:
            errors = {"name": f"{name!r} is in use now. Save this under a new name."}
        else:
            with writing:
                errors = save_protocol(manager().study.protocols, name, form.base, form.fields)
        if errors:
            errors = {field[:MAX_NAME_CHARS]: shortened(text) for field, text in list(errors.items())[:_MAX_FIELDS]}
            return JSONResponse({"detail": shortened(" ".join(errors.values())), "errors": errors}, 422)
        return Response(status_code=204)

    @router.get("/study/visits/{index}")
    def summary(index: int) -> dict[str, Any]:
        """How a recording went, by its place in the `runs` of /study. It tells nothing of a blinded condition."""
        visit, path = recorded(index)
        told = _summary(path, path.stat().st_size)
        model = manager().study.model_for(visit)
        verdict = {"verdict": verdict_of(model), "can_train": told["is_calibration"] and not model.exists()}
        kept = {"model": model.stem if model.exists() else None}
        return {**visit.about(), "file": str(path), **told, **verdict, **kept}

    @router.post("/study/visits/{index}/model", status_code=202)
    def train(index: int) -> None:
        """Train a decoder on a calibration that has none, such as one that was ended early. /study tells."""
        manager().check_free()
        if not summary(index)["can_train"]:
            raise HTTPException(409, "That run is no calibration, or has its decoder already.")
        visit, path = recorded(index)
        manager().train(path, Stored.read(path).config, manager().study.model_for(visit), visit)

    @router.get("/study/training.png", include_in_schema=False)
    def training_picture() -> FileResponse:
        if not (picture := manager().picture) or not picture.is_file():
            raise HTTPException(404, "No decoder has been trained.")
        return FileResponse(picture)

    @router.post("/study/report", status_code=204)
    def make_report() -> None:
        """Make /study/report.html, blocks.csv and scores.csv, as `rtbci report DIR` does."""
        # Never the files in the study's folder, which somebody may have written with --unblind.
        command = [sys.executable, "-m", "rtbci", "report", str(idle_manager().study.folder), "--out"]
        with TemporaryDirectory(prefix="rtbci-") as folder:
            done = subprocess.run([*command, folder], capture_output=True, stdin=subprocess.DEVNULL)
            reports.clear()
            reports.update({path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()})
        if not reports:
            raise RtbciError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: "))

    @router.get("/study/{name}", include_in_schema=False)
    def report(name: Literal["report.html", "blocks.csv", "scores.csv"]) -> Response:
        if name not in reports:
            raise HTTPException(404, "Make the report first, on the start page.")
        kind = "text/html" if name == "report.html" else "text/csv"
        return Response(reports[name], media_type=kind, headers={"Content-Security-Policy": _REPORT_POLICY})

    return router


def _listed(manager: RunManager, name: str) -> dict[str, Any]:
    """One protocol's entry on the start page."""
    protocols = manager.study.protocols
    listed = {"name": name, "is_own": name in protocols.own(), "is_used": protocols.is_used(name)}
    try:
        config = load_protocol(protocols.path(name))
    except RtbciError as error:
        return listed | {"error": str(error)}
    own = config.feedback
    preset = presets().get(name)
    feature = " over ".join(", ".join(part) for part in (own.value, own.over) if part)
    return listed | {
        "trains": f"{feature} {own.direction}" if feature else "",
        "job": _job_of(config),
        "about": preset_summary(name) if preset and preset.read_bytes() == protocols.path(name).read_bytes() else "",
        "uses_decoder": _job_of(config) in ("imagine", "spell") or "probabilities/" in feature,
        "task": config.task.kind,
        "form": has_form(config),
        "tasks": config.paradigm and config.paradigm.tasks(),
    }


def _job_of(config: Config) -> str:
    by_table = {"feedback": "train", "ssvep": "gaze", "speller": "spell", "questions": "spell"}
    is_decoding = config.paradigm or config.decoding != Config().decoding or not config.connectivity.enabled
    return by_table.get(config.paradigm_table, "imagine" if is_decoding else "links")


def _places() -> dict[str, list[float]]:
    """The electrodes of the 10-10 system as [x, y], seen from above."""
    chosen = {name: xyz for name, xyz in sphere.places().items() if _TEN_TEN.fullmatch(name)}
    return dict(zip(chosen, sphere.on_disc(np.array(list(chosen.values()))).round(3).tolist(), strict=True))
