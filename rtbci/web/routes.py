"""The HTTP routes."""

import json
from typing import Annotated, Any, get_args

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel
from starlette.requests import HTTPConnection

from rtbci import __version__, blinding
from rtbci.connectivity.settings import Frozen
from rtbci.errors import BusyError, RtbciError
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.run_manager import RunManager
from rtbci.service.service import Service
from rtbci.service.status import Source, Sources, State, Status
from rtbci.service.status_builder import status_of
from rtbci.web.console_routes import FILES, console_router
from rtbci.web.frames import frames_router
from rtbci.web.guard import Guard
from rtbci.web.limits import MAX_ERRORS, MAX_NAME_CHARS, BodyLimit, shortened
from rtbci.web.manual import manual_router
from rtbci.web.metrics import make_registry
from rtbci.web.sockets import socket_router
from rtbci.web.study_routes import study_router


class Health(BaseModel):
    """The answer of /health."""

    state: State


class Freeze(BaseModel, extra="forbid"):
    """The parts of the connectivity model that are to stop adapting."""

    parts: list[Frozen] = list(get_args(Frozen))


def _refuse(request: Request, error: Exception) -> Response:
    text = shortened(str(error)).encode(errors="replace").decode()
    return JSONResponse({"detail": text}, 409 if isinstance(error, BusyError) else 422)


def _refuse_request(request: Request, error: Any) -> Response:
    """Say where each mistake is and what it is, as FastAPI does, but do not send the request's values back."""
    detail = [
        {
            "type": mistake["type"],
            "loc": [part[:MAX_NAME_CHARS] if isinstance(part, str) else part for part in mistake["loc"]],
            "msg": mistake["msg"],
        }
        for mistake in error.errors()[:MAX_ERRORS]
    ]
    return Response(json.dumps({"detail": detail}), 422, media_type="application/json")


def make_app(service: Service, token: str | None = None, manager: RunManager | None = None) -> FastAPI:
    """The whole web application, behind its guards. Without a run manager it has no start page."""

    def allowed_origins() -> list[str]:
        return [
            origin
            for one in (service.plan, manager and manager.given)
            if one
            for origin in one.config.output.allowed_origins
        ]

    async def refuse_while_blinded(request: HTTPConnection) -> None:
        if request.scope["route"].path in blinding.ROUTES:
            return
        plan = service.plan
        is_blinded = plan.config.feedback.is_blinded if plan else bool(manager and manager.study.is_blinded)
        if is_blinded:
            raise HTTPException(409, "This is not given while blinded, as it could give the condition away.")

    gate = [Depends(refuse_while_blinded)]
    app = FastAPI(title="rtbci", version=__version__, docs_url=None, redoc_url=None, dependencies=gate)
    app.add_middleware(BodyLimit)
    app.add_middleware(Guard, token=token, allowed_origins=allowed_origins)
    app.add_exception_handler(RtbciError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse_request)
    pages = console_router(service, manager is not None), study_router(service, manager)
    for router in (*pages, socket_router(service), frames_router(service), manual_router()):
        app.include_router(router)
    app.mount("/console", StaticFiles(directory=FILES))
    registry = make_registry(lambda: status_of(service))

    def connected() -> Pipeline:
        if not (run := service.run) or not run.config.connectivity.enabled:
            raise HTTPException(409, "Connectivity is not running. See /status.")
        return run.pipeline

    @app.get("/status")
    def status(over_s: Annotated[float, Query(gt=0, le=60)] = 60.0) -> Status:
        """The state, every problem in plain words, and the figures behind them. Times are of the last `over_s`."""
        return status_of(service, over_s)

    @app.get("/health", responses={503: {"model": Health}})
    def health(response: Response) -> Health:
        """200 while waiting, warming up or running; 503 while degraded."""
        state = status_of(service).state
        response.status_code = 503 if state == "degraded" else 200
        return Health(state=state)

    @app.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """For Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/sources")
    def sources() -> Sources:
        """Each source's scalp pattern in µV, its row of the unmixing, and its nearest electrode."""
        pipeline = connected()
        facts = pipeline.status("connectivity").facts
        ch_names = pipeline.ch_names
        found = facts["sources"]
        rows = zip(facts["links"].nodes, found.nearest(ch_names), found.patterns, found.unmixing, strict=True)
        return Sources(
            ch_names=ch_names,
            sources=[
                Source(name=n, nearest_electrode=e, pattern=p.tolist(), unmixing=u.tolist()) for n, e, p, u in rows
            ],
        )

    @app.put("/freeze")
    def freeze(request: Freeze) -> Freeze:
        """Stop adapting exactly these parts. An empty list lets all adapt again."""
        connected().freeze(request.parts)
        return request

    return app
