"""A study's folder, and its one switch."""

import secrets
import tomllib
from pathlib import Path

from rtbci.config import Config
from rtbci.decoding.settings import GENERIC
from rtbci.errors import RtbciError, suggest
from rtbci.io.recorder import check_folder
from rtbci.paradigms.feedback.settings import FROM_BASELINE
from rtbci.study.carry import with_kept_values
from rtbci.study.files import write_whole
from rtbci.study.protocols import Protocols
from rtbci.study.visits import Visit, Visits
from rtbci.text import decode, listing

_SWITCH = "# true gives half of the participants sham feedback, and tells nobody which.\nblinded = {}\n"


class Study:
    """A folder that is not `is_named` only takes recordings. No protocol is read from it, so no code is either."""

    def __init__(self, folder: Path, is_named: bool = True, given: Path | None = None) -> None:
        self.folder, self.is_named = folder.expanduser().absolute(), is_named
        self.protocols = Protocols(self.folder / "protocols" if is_named else None, given)
        self.visits = Visits(self.folder)
        self._switch, self._key = self.folder / "study.toml", self.folder / "assignment.key"

    def check(self) -> None:
        """Whatever would stop the first run stops the start."""
        check_folder(self.folder / "protocols")
        self.visits.all()
        _ = self.is_blinded

    @property
    def is_blinded(self) -> bool:
        if not self.is_named or not self._switch.exists():
            return False
        try:
            settings = tomllib.loads(decode(self._switch.read_bytes()))
        except (OSError, tomllib.TOMLDecodeError):
            settings = {}
        if list(settings) != ["blinded"] or not isinstance(settings["blinded"], bool):
            raise RtbciError(f"{self._switch} must hold one setting. Write blinded = true, or blinded = false.")
        return settings["blinded"]

    def set_blinded(self, is_blinded: bool) -> None:
        if not self.is_named:
            raise RtbciError("Blinding needs a study. Start rtbci with --study DIR.")
        if is_blinded != self.is_blinded and self.visits.all():
            raise RtbciError("The study has recordings, so its blinding is settled. Start another folder.")
        write_whole(self._switch, _SWITCH.format(str(is_blinded).lower()))

    def plan(self, config: Config, participant: str, protocol: str, visit: int | None) -> tuple[Config, Visit]:
        """The settings and the names of a participant's next recording."""
        own, past = config.feedback, self.visits.all()
        is_blinded = bool(own.value) and (self.is_blinded or own.condition == "blinded")
        if own.value and not is_blinded and any(one.enrolled and one.protocol == protocol for one in past):
            raise RtbciError(f"{protocol!r} has been run blinded. Put blinded = true back into {self._switch}.")
        listed, files = {self.folder / one.path for one in past}, "*_eeg.xdf" if past else "*.xdf"
        if is_blinded and (unlisted := set(self.folder.glob(f"sub-*/ses-*/eeg/{files}")) - listed):
            raise RtbciError(
                f"visits.json is missing or old: it does not list {min(unlisted).name}, so people could change their "
                "group. Restore the newest copy, or move that recording away if it is none of this study's."
            )
        planned, filled = self.visits.plan(participant, protocol, is_blinded, visit), dict[str, object]()
        if is_blinded:
            key = own.assignment_key or self._assignment_key(is_in_use=any(one.enrolled for one in past))
            filled = {"condition": "blinded", "participant": planned.enrolled, "assignment_key": key}
        if is_blinded or own.condition == "sham":
            is_file = own.sham_file not in ("", FROM_BASELINE)
            filled["sham_file"] = str(self.folder / Path(own.sham_file).expanduser()) if is_file else FROM_BASELINE
        earlier = [one for one in past if (one.participant, one.protocol) == (planned.participant, protocol)]
        config = config.model_copy(update={"feedback": own.model_copy(update=filled)})
        return with_kept_values(config, [self.folder / one.path for one in earlier]), planned

    def _assignment_key(self, is_in_use: bool) -> str:
        if not self._key.exists() and not is_in_use:
            write_whole(self._key, secrets.token_hex(16) + "\n")
        if not self._key.is_file() or not (key := decode(self._key.read_bytes()).strip()):
            raise RtbciError(
                f"{self._key} is missing or empty, and a new one would move people between the groups. Restore it. "
                "Each blinded recording holds it, as assignment_key."
            )
        return key

    def models(self) -> dict[str, Path]:
        own = {path.stem: path for path in sorted(self.folder.glob("models/*.npz"))}
        return own | {GENERIC: Path(GENERIC)}

    def model_for(self, visit: Visit) -> Path:
        """Where a calibration's result goes."""
        return self.folder / "models" / visit.path.name.replace("_eeg.xdf", ".npz")


def named_model(name: str, known: dict[str, Path]) -> Path:
    if name not in known:
        raise RtbciError(f"There is no model {name!r}.{suggest(name, known)} Choose from: {listing([*known], 40)}.")
    return known[name]
