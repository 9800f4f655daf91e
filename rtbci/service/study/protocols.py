"""The protocols that a request may name: the study's own files, and the presets."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rtbci.errors import RtbciError, suggest
from rtbci.paradigms.feedback.settings import FROM_BASELINE
from rtbci.pipeline.config import Config, load_config, presets
from rtbci.text import decode, listing
from rtbci.writing.whole import write_whole

LAB_TABLES = ("input", "output", "screen", "record")  # they describe the lab, and not what is trained
_AS_USED = ".toml.as-used"
_SET = "\n# It ran with these given to --set: "


def load_protocol(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """As `load_config`, but the study is left to fill in who is blinded how."""
    overrides = dict(overrides or {})
    config = load_config(path, overrides | {"feedback.condition": "real"})
    own = config.feedback
    filled = {"sham_file": own.sham_file or FROM_BASELINE, "participant": 1, "assignment_key": "any"}
    condition = load_config(path, overrides | {f"feedback.{k}": v for k, v in filled.items()}).feedback.condition
    return config.model_copy(update={"feedback": own.model_copy(update={"condition": condition})})


class Protocols:
    """The protocols by name. A name is looked up among the files that exist, and never made into a path."""

    def __init__(self, folder: Path | None, given: Path | None = None) -> None:
        """Without a `folder` there are the presets, and the file that was `given` on the command line."""
        self.folder = folder
        self._given = given

    def own(self) -> dict[str, Path]:
        """The study's own protocol files, by name."""
        paths = sorted(self.folder.glob("*.toml")) if self.folder else [self._given] if self._given else []
        return {path.stem: path for path in paths if path.is_file() and not path.name.startswith(".")}

    def all(self) -> dict[str, Path]:
        """The study's own protocols, and the presets that they do not hide."""
        own = self.own()
        return own | {name: path for name, path in presets().items() if name not in own}

    def path(self, name: str) -> Path:
        if name not in (known := self.all()):
            raise RtbciError(
                f"There is no protocol {name!r}.{suggest(name, known)} Choose from: {listing([*known], 40)}."
            )
        return known[name]

    def _as_used(self, name: str) -> Path | None:
        """The path of the copy of what ran. It lies beside the protocol, so that relative paths mean the same."""
        return self.folder / f"{self.path(name).stem}{_AS_USED}" if self.folder else None

    def is_used(self, name: str) -> bool:
        """True if the protocol has recordings."""
        return bool(self.folder and name + _AS_USED in [path.name for path in self.folder.glob(f"*{_AS_USED}")])

    def check_unchanged(self, name: str, overrides: Mapping[str, Any] | None = None) -> None:
        """Raise if a protocol that has recordings no longer has the settings with which it ran."""
        used = self._as_used(name)
        if not used or not used.exists():
            return
        _, was_set, earlier = decode(used.read_bytes(), used).rpartition(_SET)
        now = _flat_settings(self.path(name), overrides)
        then = _flat_settings(used, json.loads(earlier) if was_set else {})
        if changed := sorted(key for key in now | then if now.get(key) != then.get(key)):
            raise RtbciError(
                f"The protocol {name!r} has recordings, and has been changed since: {listing(changed)}. Give the "
                f"changed file a new name, and copy the old one back from {used}. Any --set must stay the same too."
            )

    def note_use(self, name: str, text: str, overrides: Mapping[str, Any]) -> None:
        """Keeps a copy of what ran. A preset becomes the study's own, so that a newer rtbci cannot change it."""
        if self.folder and (used := self._as_used(name)) and not used.exists():
            own = {key: value for key, value in overrides.items() if key.partition(".")[0] not in LAB_TABLES}
            if name not in self.own():
                write_whole(self.folder / self.path(name).name, text)
            write_whole(used, text + (f"{_SET}{json.dumps(own)}\n" if own else ""))


def _flat_settings(path: Path, overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    tables = load_protocol(path, overrides).model_dump(exclude=set(LAB_TABLES))
    return {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
