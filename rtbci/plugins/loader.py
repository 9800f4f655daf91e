"""Loads the user's class or function that a config table names."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from rtbci.errors import RtbciError, suggest
from rtbci.plugins.settings import OwnStageSettings
from rtbci.text import printable

GROUP = "rtbci.stages"


def find(table: str, settings: OwnStageSettings) -> Callable[..., Any]:
    """Import the class or function that `settings` names. `table` is the table's full name, for errors."""
    where = f"{table}.use is {settings.use!r}"
    if not settings.may_load:
        raise RtbciError(
            f"{where}, but code is loaded only from a config file that you name. If you trust it, save the config "
            "and give its path."
        )
    try:
        code: Callable[..., Any] = _find(settings)
    except RtbciError as error:
        raise RtbciError(f"{where}. {error}") from error
    except (Exception, SystemExit) as error:
        raise RtbciError(f"{where}, and loading it failed: {describe(error)}. Mend or install it.") from error
    if not callable(code):
        raise RtbciError(f"{where}, which is no class or function. Name one that is.")
    return code


def load(table: str, settings: OwnStageSettings) -> Callable[..., Any]:
    """Import a stage's code, and check that its signature takes the table's keys."""
    code = find(f"stages.{table}", settings)
    where = f"stages.{table}.use is {settings.use!r}"
    try:
        with suppress(ValueError):  # compiled code may have no signature
            inspect.signature(code).bind(None, None, **settings.arguments)
    except TypeError as error:
        first = "ch_names" if inspect.isclass(code) else "samples"
        raise RtbciError(
            f"{where}, which must take ({first}, sfreq) and then the table's other keys: {error}. Make them agree."
        ) from error
    return code


def _find(settings: OwnStageSettings) -> Any:
    place, colon, name = settings.use.rpartition(":")
    if not colon:
        installed = entry_points(group=GROUP)
        if name not in installed.names:
            raise RtbciError(
                f"No installed package offers that stage.{suggest(name, installed.names)} "
                "Write file.py:name or package.module:name."
            )
        return installed[name].load()
    module = _run_file(settings.file) if settings.file else import_module(place)
    if not hasattr(module, name):
        raise RtbciError(f"It has no {name!r}.{suggest(name, vars(module))} Correct the name after the colon.")
    return getattr(module, name)


def _run_file(path: Path) -> ModuleType:
    """Import a Python file. It runs once for each content, so that the next run sees an edit."""
    if not path.is_file():
        raise RtbciError("There is no such file. Give its path from the config's folder.")
    source = path.read_bytes()
    name = f"rtbci_own_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for its neighbours; last, so that they hide no library
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def describe(error: BaseException) -> str:
    """The error in a line, with the first place outside rtbci that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = str(Path(__file__).parents[1])
    theirs = [
        frame for frame in frames if not frame.filename.startswith((own, "<")) and "importlib" not in frame.filename
    ]
    place = f", in line {theirs[0].lineno} of {Path(theirs[0].filename).name}" if theirs else ""
    try:
        words = str(error)[:300]
    except (Exception, SystemExit):
        words = "(its text cannot be printed)"
    return printable(f"{type(error).__name__}: {words}{place}")
