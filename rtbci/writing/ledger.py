"""The record of which files rtbci wrote into a folder, and what they held."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rtbci.writing.whole import write_whole

RECORDS = ".rtbci"  # the hidden folder beside the results
_VERSION = 1


def digest_of(path: Path) -> str:
    """The SHA-256 of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass
class Ledger:
    """The files of one result. Each result has a ledger of its own, so that commands can share a folder."""

    kind: str = ""
    files: dict[str, list[str]] = field(default_factory=dict)
    """Digests by relative path. While a file is being replaced, it has both the old digest and the new."""

    @classmethod
    def read(cls, path: Path) -> "Ledger":
        """A ledger that is missing or damaged lists nothing, so nothing is replaced on its word."""
        try:
            stored = json.loads(path.read_bytes())
            if stored["version"] > _VERSION:
                return cls()
            files = {name: list(digests) for name, digests in stored["files"].items() if _stays_inside(name)}
            return cls(str(stored["kind"]), files)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return cls()

    def write(self, path: Path) -> None:
        write_whole(path, json.dumps({"version": _VERSION, "kind": self.kind, "files": self.files}, indent=1) + "\n")


def ledger_path(main: Path) -> Path:
    """Where the ledger of the result with this main file lies."""
    key = hashlib.sha256(main.name.encode(errors="backslashreplace")).hexdigest()[:16]
    return main.parent / RECORDS / f"written-{key}.json"


def ledgers_in(folder: Path) -> Iterator[Ledger]:
    """The ledgers of all results in a folder."""
    return map(Ledger.read, sorted((folder / RECORDS).glob("written-*.json")))


def _stays_inside(name: str) -> bool:
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts
