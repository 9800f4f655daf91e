"""The table that names a user's own stage."""

from pathlib import Path
from typing import Any, ClassVar

from pydantic import ConfigDict, Field, PrivateAttr

from rtbci.settings import StageSettings


class OwnStageSettings(StageSettings):
    """The table [stages.NAME]: a user's own code, and its arguments."""

    model_config = ConfigDict(extra="allow")  # the other keys are the code's keyword arguments
    stage: ClassVar[str] = "rtbci.plugins.stage:OwnStage"

    use: str = Field(min_length=1, max_length=4096)
    """file.py:name, package.module:name, or the name of an entry point in the group rtbci.stages."""
    _may_load: bool = PrivateAttr(False)

    def is_wanted(self, has_model: bool) -> bool:
        return True  # a key named `enabled` is the code's own

    @property
    def arguments(self) -> dict[str, Any]:
        """The table's other keys, which are the code's keyword arguments."""
        return dict(self.model_extra or {})

    @property
    def file(self) -> Path | None:
        """The Python file that `use` names, or None if it names a module or an entry point."""
        place = self.use.rpartition(":")[0]
        return Path(place) if place.lower().endswith(".py") else None

    @property
    def may_load(self) -> bool:
        """True if the user named this config file, so that its code may run.

        No text can set this, so a config from a recording or a request never runs code.
        """
        return self._may_load

    def named_by_user(self, folder: Path) -> "OwnStageSettings":
        """A copy that is allowed to load, with a relative file looked for in `folder`."""
        use = self.use
        if self.file:
            path = (folder / self.file.expanduser()).resolve()
            use = f"{path}:{self.use.rpartition(':')[2]}"
        allowed = self.model_copy(update={"use": use})
        allowed._may_load = True
        return allowed
