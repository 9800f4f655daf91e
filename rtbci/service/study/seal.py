"""seal.json: a record of a blinded study's switch, key and enrolment, to detect changes. It reveals no group."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from rtbci.errors import RtbciError
from rtbci.service.study.visits import Visit
from rtbci.text import decode
from rtbci.writing.whole import write_whole

_NAME = "seal.json"
_VERSION = 2  # a study's folder with no seal is of version 1


class Seal(BaseModel):
    """What a blinded study has settled: its switch, its key's digest, and the order of enrolment."""

    version: int = Field(_VERSION, le=_VERSION)
    is_switched_on: bool
    key: str = ""  # the digest of assignment.key, once that has assigned somebody
    enrolled: dict[str, int] = {}

    def write(self, folder: Path) -> None:
        write_whole(folder / _NAME, self.model_dump_json(indent=1) + "\n")


def read_seal(folder: Path) -> Seal | None:
    """The study's seal, or None for a folder that has none."""
    path = folder / _NAME
    try:
        return Seal.model_validate_json(decode(path.read_bytes(), path))
    except FileNotFoundError:
        return None
    except (OSError, RtbciError, ValidationError) as error:
        raise RtbciError(f"{path} is damaged, or from a newer rtbci. Restore it, or upgrade.") from error


def digest(key: str) -> str:
    """A fingerprint of the assignment key, from which the key cannot be found."""
    return hashlib.sha256(f"seal/{key}".encode()).hexdigest()


def enrolment(visits: Sequence[Visit]) -> dict[str, int]:
    """Each blinded participant's place in the assignment."""
    return {one.participant: one.enrolled for one in visits if one.enrolled}
