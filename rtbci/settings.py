"""What all settings share, and the limits past which input is refused before anything is allocated."""

from contextlib import suppress
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidatorFunctionWrapHandler, field_validator

MAX_CHANNELS = 1024
MAX_NODES = 1024  # of connectivity, with a GPU
MAX_CPU_NODES = 512
MIN_SFREQ_HZ = 16.0
MAX_SFREQ_HZ = 50_000.0
MAX_WINDOW_S = 120.0
MAX_MEMORY_S = 1800.0
MAX_ORDER = 64
MAX_BINS = 8192
MAX_BANDS = 64
MAX_CONFIG_BYTES = 1 << 20  # 1 MiB
MAX_ARRAY_BYTES = 2 << 30  # 2 GiB
LARGEST_THRESHOLD = 50.0  # that an operator can set, in standard deviations
STREAM_NAME = r"[A-Za-z][A-Za-z0-9_-]{0,59}"


class Settings(BaseModel):
    """One table of a config: read-only, with no unknown keys and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _as_people_write_it(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Validate a field leniently.

        One item stands for a list of one, and digits for a name. But `true` is no number.
        """
        try:
            checked = check(value)
        except ValidationError as error:
            is_number = isinstance(value, int) and not isinstance(value, bool)
            if isinstance(value, str):
                alternatives: list[Any] = [[value]]
            elif is_number:
                alternatives = [str(value)]
            else:
                alternatives = []
            for other in alternatives:
                with suppress(ValidationError):
                    return check(other)
            raise error
        if isinstance(value, bool) and not isinstance(checked, bool):
            raise ValueError("a number or a name, not true or false")
        return checked


class StageSettings(Settings):
    """A table that stands for a stage."""

    stage: ClassVar[str]  # module:Class, imported only when a pipeline is built
    needs: ClassVar[tuple[str, ...]] = ()  # other stages, which are built ahead of it from the same table

    def is_wanted(self, has_model: bool) -> bool:
        """True if the pipeline should build this table's stage."""
        return bool(getattr(self, "enabled", True))


class ParadigmSettings(StageSettings):
    """A table that stands for a paradigm."""

    takes_model: ClassVar[bool] = False

    autostart: bool = False
    """true starts as soon as there is a signal. Otherwise the service waits for the operator."""

    @property
    def gives_cues(self) -> bool:
        """Whether it tells the person what to imagine, so that other programs' markers are no cues."""
        return False

    def tasks(self) -> list[str] | None:
        """The values that the setting `task` may take, with the present one first, or None if there is no such setting.

        The start page offers them.
        """
        fields = type(self).model_fields
        if "task" not in fields:
            return None
        return list(dict.fromkeys([self.model_dump()["task"], *get_args(fields["task"].annotation)]))

    def seeded(self, seed: int) -> Self:
        """A copy with this `seed`, if the table's own is 0.

        A pipeline draws no random seed, so the service does, and the recording's config holds it.
        """
        return self.model_copy(update={"seed": seed}) if getattr(self, "seed", None) == 0 else self
