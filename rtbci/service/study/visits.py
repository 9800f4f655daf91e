"""Who came when, and what their recordings are called."""

import hashlib
import re
import time
import unicodedata
from pathlib import Path

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from rtbci.errors import RtbciError
from rtbci.offline.report.stored import PRACTICE
from rtbci.text import decode
from rtbci.writing.whole import write_whole

_MAX_NAME_CHARS = 60


def label_of(name: str) -> str:
    """A name as a BIDS label: ASCII letters and digits, with a hash added if other letters had to be dropped."""
    kept = re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:_MAX_NAME_CHARS]
    loses_letters = any(char.isalnum() and not unicodedata.normalize("NFKD", char)[0].isascii() for char in name)
    return kept + (hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6] if loses_letters or not kept else "")


class Visit(BaseModel, frozen=True):
    """One recording. A visit has several if it was interrupted, or holds several protocols."""

    participant: str
    visit: int
    protocol: str
    run: int = 1
    enrolled: int = 0
    """The participant's place in the blinded assignment; 0 if this recording is not blinded."""
    started: str = ""
    is_practice: bool = Field(False, exclude=True)
    """True for a run on a simulated or replayed signal. Those are listed and numbered apart."""
    waits_for_start: bool = Field(False, exclude=True)
    """True for a run with no protocol that is only an electrode check until it is started."""
    not_kept: tuple[str, ...] = Field((), exclude=True)
    """A sentence for each value that was to be kept from an earlier visit, and could not be."""

    @property
    def path(self) -> Path:
        """The recording's path within the study's folder."""
        subject = f"sub-{label_of(self.participant)}"
        session = f"ses-{self.visit:02d}"
        name = f"{subject}_{session}_task-{label_of(self.protocol)}_run-{self.run:02d}_eeg.xdf"
        if self.is_practice:
            return Path(PRACTICE, f"{PRACTICE}_{name}")
        return Path(subject, session, "eeg", name)

    @property
    def title(self) -> str:
        """The run's name in the console, such as "P01, visit 2"."""
        return f"{self.participant}, {'practice' if self.is_practice else 'visit'} {self.visit}"

    def about(self) -> dict[str, object]:
        """The fields that go into the recording's header, so that the file can be moved."""
        about = self.model_dump(exclude={"enrolled"})
        if self.waits_for_start:
            about["waits_for_start"] = True
        return about


_LIST = TypeAdapter(list[Visit])


class Visits:
    """The file visits.json. It goes on counting when old recordings have been moved to an archive.

    With `is_practice`, it is the list of practice runs, which nothing in the study depends on.
    """

    def __init__(self, folder: Path, is_practice: bool = False) -> None:
        self._folder = folder
        self._is_practice = is_practice
        self._path = folder / PRACTICE / "runs.json" if is_practice else folder / "visits.json"

    def all(self) -> list[Visit]:
        """Every listed recording, oldest first."""
        try:
            listed = _LIST.validate_json(decode(self._path.read_bytes(), self._path))
        except FileNotFoundError:
            return []
        except (OSError, RtbciError, ValidationError) as error:
            if self._is_practice:
                return []
            raise RtbciError(
                f"{self._path} is damaged or cannot be read. It holds the order of the blinded assignment, so restore "
                "it from a copy."
            ) from error
        return [one.model_copy(update={"is_practice": self._is_practice}) for one in listed]

    def plan(self, participant: str, protocol: str, is_blinded: bool, visit: int | None = None) -> Visit:
        """The next visit, or a further recording in `visit`. It counts once it is added."""
        past = self.all()
        participant = unicodedata.normalize("NFC", participant.strip())
        if not (participant[:1].isalnum() and participant.isprintable() and len(participant) <= _MAX_NAME_CHARS):
            raise RtbciError(
                f"A participant's code starts with a letter or digit, and has at most {_MAX_NAME_CHARS} printable "
                "characters. For example: P01."
            )
        label = label_of(participant)
        own = [one for one in past if label_of(one.participant).lower() == label.lower()]
        if own and own[0].participant != participant:
            raise RtbciError(
                f"{participant!r} would share its files with {own[0].participant!r}. Type that if it is the same "
                "person, or else choose another code."
            )
        recordings = [] if self._is_practice else self._folder.glob(f"sub-{label}/*/eeg/*.xdf")
        on_disk = [re.fullmatch(r"ses-(\d+)", path.parts[-3]) for path in recordings]
        last = max([0, *(one.visit for one in own), *(int(found[1]) for found in on_disk if found)])
        if visit is not None and visit not in (last, last + 1):
            raise RtbciError(f"The next visit of {participant} is {last + 1}, not {visit}. Leave the visit out.")
        enrolled = max([0, *(one.enrolled for one in own)]) or 1 + max([0, *(one.enrolled for one in past)])
        planned = Visit(
            participant=participant,
            visit=visit or last + 1,
            protocol=protocol,
            enrolled=enrolled if is_blinded else 0,
            started=time.strftime("%Y-%m-%dT%H:%M:%S"),
            is_practice=self._is_practice,
        )
        while planned.path in {one.path for one in own} or (self._folder / planned.path).exists():
            planned = planned.model_copy(update={"run": planned.run + 1})
        return planned

    def add(self, visit: Visit) -> None:
        write_whole(self._path, _LIST.dump_json([*self.all(), visit], indent=1).decode() + "\n")
