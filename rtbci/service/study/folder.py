"""A study's folder, and its blinding switch in study.toml."""

import heapq
import os
import secrets
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from rtbci.decoding.settings import GENERIC
from rtbci.errors import RtbciError, suggest
from rtbci.io.files.xdf_streams import NoSamplesError
from rtbci.io.recorder import check_folder
from rtbci.offline.report.stored import PRACTICE, UNSTARTED, Stored
from rtbci.offline.training.verdict import model_for
from rtbci.paradigms.feedback.settings import FROM_BASELINE
from rtbci.pipeline.config import Config
from rtbci.service.study.carry import with_kept_values
from rtbci.service.study.protocols import Protocols, load_protocol
from rtbci.service.study.seal import Seal, digest, enrolment, read_seal
from rtbci.service.study.visits import Visit, Visits, label_of
from rtbci.signal.cues import START
from rtbci.text import decode, listing
from rtbci.writing.whole import write_whole

_SWITCH = "# true gives half of the participants sham feedback, and tells nobody which.\nblinded = {}\n"
_KEY_IN_RECORDINGS = (
    "With no backup, let somebody who need not stay blind run `rtbci unblind` on a recording. The copy's header holds "
    "the key, as assignment_key."
)
PRACTICE_OWNER = "a practice run"


class Study:
    """A study's protocols, visits, models and blinded assignment.

    A folder that is not `is_named` only takes recordings. No protocol is read from it, so no code is either.
    """

    def __init__(self, folder: Path, is_named: bool = True, given: Path | None = None) -> None:
        self.folder = folder.expanduser().absolute()
        self.is_named = is_named
        self.protocols = Protocols(self.folder / "protocols" if is_named else None, given)
        self.visits = Visits(self.folder)
        self.practice = Visits(self.folder, is_practice=True)
        self._switch = self.folder / "study.toml"
        self._key = self.folder / "assignment.key"
        self._lock: FileLock | None = None
        self._locked: os.stat_result | None = None
        self._was_blinded = False

    def check(self) -> None:
        """Raise now for any fault in the folder that would stop the first run."""
        check_folder(self.folder / "protocols")
        self._check_files()

    def serve(self) -> None:
        """Lock the folder until this process ends, so that no other service takes it."""
        self._lock = FileLock(self.folder / ".served", thread_local=False)
        try:
            self._lock.acquire(timeout=0)
            self._locked = Path(self._lock.lock_file).stat()
        except Timeout:
            raise RtbciError(
                f"Another rtbci serves {self.folder}, and two would give two people one place. Use its console, or "
                "stop it first."
            ) from None
        except OSError as error:
            raise RtbciError(f"{self.folder} cannot be locked: {error.strerror}. Keep it on a local disk.") from error

    @property
    def is_blinded(self) -> bool:
        """The switch in study.toml. It raises if that file is damaged, or has gone after saying true."""
        if not self.is_named:
            return False
        if not self._switch.exists():
            if self._was_blinded:
                raise self._unblinded_error()
            return False
        try:
            settings = tomllib.loads(decode(self._switch.read_bytes(), self._switch))
        except (OSError, RtbciError, tomllib.TOMLDecodeError):
            settings = {}
        if list(settings) != ["blinded"] or not isinstance(settings["blinded"], bool):
            raise RtbciError(f"{self._switch} must hold one setting. Write blinded = true, or blinded = false.")
        self._was_blinded = settings["blinded"]
        return self._was_blinded

    def _unblinded_error(self) -> RtbciError:
        return RtbciError(f"The study has been run blinded, or was to be. Put blinded = true back into {self._switch}.")

    def _check_files(self) -> None:
        """Check the switch, visits, key and seal against each other, so that nobody changes their group unseen."""
        lock = self.folder / ".served"
        if self._locked and not (lock.exists() and os.path.samestat(lock.stat(), self._locked)):
            raise RtbciError(f"{self.folder} was moved or replaced while it was served. Put it back, or restart rtbci.")
        past = self.visits.all()
        seal = read_seal(self.folder)
        if not self.is_blinded and (seal.is_switched_on if seal else self._has_blinded_by_switch(past)):
            raise self._unblinded_error()
        has_run = self._key.exists() and any(self.folder.glob("protocols/*.as-used"))
        if seal:
            lacks_visits = not seal.enrolled.items() <= enrolment(past).items()
        else:
            lacks_visits = has_run and self.is_blinded and not past
        if lacks_visits:
            raise RtbciError(
                f"{self.folder / 'visits.json'} is missing or old, so people could change their group. Restore its "
                "newest copy."
            )
        used = seal.key if seal else self._recorded_key(past)
        if used and used != digest(self._assignment_key(is_in_use=True)):
            raise RtbciError(
                f"{self._key} is not the key that assigned the groups, and would move people between the groups. "
                f"Restore it. {_KEY_IN_RECORDINGS}"
            )

    def _has_blinded_by_switch(self, past: Sequence[Visit]) -> bool:
        names = {one.protocol for one in past if one.enrolled} & set(self.protocols.all())
        return any(load_protocol(self.protocols.path(name)).feedback.condition != "blinded" for name in names)

    def _recorded_key(self, past: Sequence[Visit]) -> str:
        """The digest of the key in the first blinded recording that is still here, for a folder with no seal."""
        for one in past:
            with suppress(RtbciError):
                if one.enrolled and not load_protocol(self.protocols.path(one.protocol)).feedback.assignment_key:
                    return digest(Stored.read(self.folder / one.path).config.feedback.assignment_key)
        return ""

    def add(self, visit: Visit, config: Config, protocol_text: str, overrides: Mapping[str, object]) -> None:
        """Count a visit whose protocol has been started. The files are checked again, as they may have changed."""
        if visit.is_practice:
            self.practice.add(visit)
            return
        self._check_files()
        self.protocols.note_use(visit.protocol, protocol_text, overrides)
        self.visits.add(visit)
        if visit.enrolled or self.is_blinded:
            last = read_seal(self.folder)
            key = config.feedback.assignment_key
            is_own = self._key.is_file() and key == decode(self._key.read_bytes(), self._key).strip()
            sealed = last.key if last else ""
            used = digest(key) if is_own else sealed
            with suppress(RtbciError):  # the visit counts, and an older seal still agrees with it
                Seal(is_switched_on=self.is_blinded, key=used, enrolled=enrolment(self.visits.all())).write(self.folder)

    def runs(self) -> list[Visit]:
        """The visits and the practice runs, in the order in which they began."""
        return list(heapq.merge(self.visits.all(), self.practice.all(), key=lambda one: one.started))

    def set_aside(self, recording: Path) -> Path:
        """Move the recording of a run that was never started out of the visits, and return its new path."""
        check_folder(self.folder / UNSTARTED)
        places = (self.folder / UNSTARTED / f"{recording.stem}-{n}.xdf" for n in count(1))
        moved = recording.rename(next(place for place in places if not place.exists()))
        with suppress(OSError):
            for folder in takewhile(lambda parent: parent != self.folder, recording.parents):
                folder.rmdir()
        return moved

    def _tidy(self) -> None:
        """Set aside the recordings left by a service that was killed before Start."""
        listed = {self.folder / one.path for one in self.visits.all()}
        for path in set(self.folder.glob("sub-*/ses-*/eeg/sub-*_eeg.xdf")) - listed:
            if _was_never_started(path):
                self.set_aside(path)

    def set_blinded(self, is_blinded: bool) -> None:
        """Write the blinding switch. It cannot change once the study has recordings."""
        if not self.is_named:
            raise RtbciError("Blinding needs a study. Start rtbci with --study DIR.")
        seal = read_seal(self.folder)
        if is_blinded != (seal.is_switched_on if seal else self.is_blinded) and self.visits.all():
            raise RtbciError("The study has recordings, so its blinding is settled. Start another folder.")
        write_whole(self._switch, _SWITCH.format(str(is_blinded).lower()))
        self._was_blinded = is_blinded

    def plan(self, config: Config, participant: str, protocol: str, visit: int | None) -> tuple[Config, Visit]:
        """The settings and the names of a participant's next recording."""
        if self.is_named:  # any other folder may have a second service, with a run open
            self._tidy()
        own = config.feedback
        past = self.visits.all()
        is_blinded = self._blinds(config)
        if own.value and not is_blinded and any(one.enrolled and one.protocol == protocol for one in past):
            raise RtbciError(f"{protocol!r} has been run blinded. Put blinded = true back into {self._switch}.")
        listed = {self.folder / one.path for one in past}
        files = "*_eeg.xdf" if past else "*.xdf"
        if is_blinded and (unlisted := set(self.folder.glob(f"sub-*/ses-*/eeg/{files}")) - listed):
            raise RtbciError(
                f"visits.json is missing or old: it does not list {min(unlisted).name}, so people could change their "
                "group. Restore the newest copy, or move that recording away if it is none of this study's."
            )
        self._check_files()
        planned = self.visits.plan(participant, protocol, is_blinded, visit)
        filled = dict[str, object]()
        if is_blinded:
            key = own.assignment_key or self._assignment_key(is_in_use=any(one.enrolled for one in past))
            filled = {"condition": "blinded", "participant": planned.enrolled, "assignment_key": key}
        return with_kept_values(self._filled(config, filled), planned, past, self.folder)

    def plan_practice(self, config: Config, participant: str, protocol: str) -> tuple[Config, Visit]:
        """As `plan`, for a simulated or replayed signal. It takes nothing from the study, and leaves nothing to it.

        In a blinded study it is blinded too, so that it looks like a visit. Its key is its own, so its condition says
        nothing of any participant's.
        """
        filled: dict[str, object] = {}
        if self._blinds(config):
            filled = {"condition": "blinded", "participant": 1, "assignment_key": secrets.token_hex(16)}
        planned = self.practice.plan(participant, protocol, is_blinded=False)
        return with_kept_values(self._filled(config, filled), planned, [], self.folder)

    def _blinds(self, config: Config) -> bool:
        return bool(config.feedback.value) and (self.is_blinded or config.feedback.condition == "blinded")

    def _filled(self, config: Config, assignment: Mapping[str, object]) -> Config:
        """The config with its blinded assignment, and with the whole path of any sham file."""
        own = config.feedback.model_copy(update=assignment)
        if own.condition in ("blinded", "sham"):
            is_file = own.sham_file not in ("", FROM_BASELINE)
            sham_file = str(self.folder / Path(own.sham_file).expanduser()) if is_file else FROM_BASELINE
            own = own.model_copy(update={"sham_file": sham_file})
        return config.model_copy(update={"feedback": own})

    def _assignment_key(self, is_in_use: bool) -> str:
        if not self._key.exists() and not is_in_use:
            write_whole(self._key, secrets.token_hex(16) + "\n")
        if not self._key.is_file() or not (key := decode(self._key.read_bytes(), self._key).strip()):
            raise RtbciError(
                f"{self._key} is missing or empty, and a new one would move people between the groups. Restore it. "
                + _KEY_IN_RECORDINGS
            )
        return key

    def models(self) -> dict[str, Path]:
        """The study's models by name, with those of practice runs and the generic one."""
        paths = [*sorted(self.folder.glob("models/*.npz")), *sorted(self.folder.glob(f"{PRACTICE}/models/*.npz"))]
        own = {path.stem: path for path in paths}
        return own | {GENERIC: Path(GENERIC)}

    def model_for(self, visit: Visit) -> Path:
        """Where a calibration's result goes."""
        return model_for(visit.path, self.folder / PRACTICE if visit.is_practice else self.folder)

    def owner_of(self, model: str) -> str | None:
        """Whose calibration a model of this name is."""
        if model.startswith(f"{PRACTICE}_sub-"):
            return PRACTICE_OWNER
        labels = {label_of(one.participant): one.participant for one in self.visits.all()}
        return next(
            (name for label, name in labels.items() if f"{model}_".startswith((f"sub-{label}_", f"{name}_"))), None
        )


def _was_never_started(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Stored.read(path)
    except RtbciError as error:
        return isinstance(error, NoSamplesError) or not path.stat().st_size
    if "waits_for_start" in file.stored.about:
        return file.stored_rows("markers") is None
    return bool(file.config.paradigm) and all(text != START for _, text in file.events)


def named_model(name: str, known: dict[str, Path]) -> Path:
    """The path of the model with this name. A wrong name is refused with the known ones."""
    if name not in known:
        raise RtbciError(f"There is no model {name!r}.{suggest(name, known)} Choose from: {listing([*known], 40)}.")
    return known[name]
