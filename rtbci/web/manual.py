"""The manual, for the console's help links. It needs no internet."""

import re
from functools import cache
from itertools import pairwise
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import FileResponse, HTMLResponse
from markdown_it import MarkdownIt

_INSTALLED = Path(__file__).parents[1] / "manual"
FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2] / "docs"
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>rtbci: manual</title><link rel="icon" href="data:,">
<link rel="stylesheet" href="/console/console.css"><link rel="stylesheet" href="/console/manual.css">
<body class="manual"><header><a href="/manual/index.md">Contents of the manual</a></header><main>{}</main></html>"""


@cache
def _files() -> dict[str, Path]:
    """The manual's files by name. Only these are served, so a request cannot reach any other path."""
    return {path.relative_to(FOLDER).as_posix(): path for path in FOLDER.rglob("*") if path.is_file()}


def _as_html(markdown: str) -> str:
    reader = MarkdownIt("js-default")
    tokens = reader.parse(markdown)
    for opening, title in pairwise(tokens):
        if opening.type == "heading_open":
            opening.attrSet("id", re.sub(r"[^\w -]", "", title.content.lower()).replace(" ", "-"))
    return _PAGE.format(reader.renderer.render(tokens, reader.options, {}))


def manual_router() -> APIRouter:
    """The route that shows this manual in the console."""
    router = APIRouter()

    @router.get("/manual/{name:path}", include_in_schema=False)
    def manual(name: str) -> Response:
        if not (path := _files().get(name)):
            raise HTTPException(404, "The manual has no such page. Its contents are at /manual/index.md.")
        if path.suffix == ".md":
            return HTMLResponse(_as_html(path.read_text(encoding="utf-8")))
        return FileResponse(path, media_type=None if path.suffix == ".png" else "text/plain")

    return router
