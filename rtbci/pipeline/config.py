"""Loading settings: a preset or a TOML file, then overrides."""

import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from copy import deepcopy
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.decoding.settings import CommandSettings, DecodingSettings
from rtbci.errors import RtbciError, suggest
from rtbci.paradigms.calibration.settings import CalibrationSettings
from rtbci.paradigms.feedback.settings import FeedbackSettings
from rtbci.paradigms.gaze.settings import GazeSettings
from rtbci.paradigms.speller.settings import QuestionSettings, SpellerSettings
from rtbci.paradigms.task.settings import TaskSettings
from rtbci.pipeline.config_errors import explain
from rtbci.plugins.settings import OwnStageSettings
from rtbci.preprocessing.clean.settings import CleanSettings
from rtbci.preprocessing.settings import PreprocessSettings, QualitySettings
from rtbci.rhythms.settings import RhythmSettings, TriggerSettings
from rtbci.rhythms.slow_potentials.settings import SlowSettings
from rtbci.settings import MAX_CONFIG_BYTES, STREAM_NAME, ParadigmSettings, Settings, StageSettings
from rtbci.signal.channels.settings import InputSettings
from rtbci.text import decode
from rtbci.tvar.settings import TvarSettings

_SIGNAL_TABLES = ("preprocess", "quality", "clean", "decoding")  # the last is off unless there is a model


def _origin(text: str) -> str:
    """Validate a web origin. "null" and "*" are refused, as any site can hide behind them."""
    if not (found := re.fullmatch(r"(https?://(?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?)/?", text.lower())):
        raise ValueError('the start of a page\'s address, such as "http://127.0.0.1:8080"')
    return found[1]


def _host_and_port(text: str) -> str:
    """Validate an OSC address, and return it as host:port. Empty text stays empty."""
    found = re.fullmatch(r"(?:(?:osc\.udp://|udp://)?([\w.-]+):)?(\d{1,5})", text)
    if text and not (found and 0 < int(found[2]) < 65536):
        raise ValueError('a host and a port, such as "127.0.0.1:9000"')
    return f"{found[1] or '127.0.0.1'}:{found[2]}" if found else ""


class OutputSettings(Settings):
    prefix: str = Field("rtbci", min_length=1, max_length=100)
    """Outlets are named <prefix>-<stream>."""
    deadline_s: float = Field(0.25, gt=0, le=60)
    """The latency to stay under. A command that is later is withheld, and later features are a problem."""
    max_age_s: float = Field(0.5, gt=0, le=3600)
    """Features older than this are withheld."""
    allowed_origins: list[Annotated[str, AfterValidator(_origin)]] = Field(default=[], max_length=64)
    """Other web pages that may read the streams, such as "http://127.0.0.1:8080". They can press no button."""
    osc: Annotated[str, AfterValidator(_host_and_port)] = ""
    """Where OSC messages go, such as "127.0.0.1:9000". Empty sends none."""
    typed_text: bool = False
    """true also sends what a person spells, and questions with their answers, over LSL and OSC."""


class ScreenSettings(Settings):
    photodiode: bool = False
    """true lights a patch in the participant's upper left corner at each onset, for `rtbci lag`."""
    lag_s: float = Field(0.0, ge=-0.1, le=0.5)
    """What the monitor adds, as `rtbci lag` has measured it. It is added to the time of every onset."""


class RecordSettings(Settings):
    wide_streams: bool = False
    """true also records streams of over 1,000 values, which `rtbci analyze` can compute again from the EEG."""


class Config(Settings):
    """The stages run in the order of their tables here."""

    input: InputSettings = InputSettings()
    preprocess: PreprocessSettings = PreprocessSettings()
    quality: QualitySettings = QualitySettings()
    clean: CleanSettings = CleanSettings()
    rhythms: RhythmSettings = RhythmSettings()
    tvar: TvarSettings = TvarSettings()
    connectivity: ConnectivitySettings = ConnectivitySettings()
    decoding: DecodingSettings = DecodingSettings()
    commands: CommandSettings = CommandSettings()
    task: TaskSettings = TaskSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    slow: SlowSettings = SlowSettings()
    ssvep: GazeSettings = GazeSettings()
    speller: SpellerSettings = SpellerSettings()
    questions: QuestionSettings = QuestionSettings()
    stages: dict[Annotated[str, Field(pattern=f"^{STREAM_NAME}$")], OwnStageSettings] = Field({}, max_length=64)
    feedback: FeedbackSettings = FeedbackSettings()
    triggers: TriggerSettings = TriggerSettings()
    output: OutputSettings = OutputSettings()
    screen: ScreenSettings = ScreenSettings()
    record: RecordSettings = RecordSettings()

    def stage_tables(self) -> Iterator[tuple[str, StageSettings]]:
        """Yield the name and settings of each stage's table, in order. A user's stage is named `stages.NAME`."""
        for name, value in self:
            tables = {f"{name}.{key}": own for key, own in value.items()} if isinstance(value, dict) else {name: value}
            yield from ((key, table) for key, table in tables.items() if isinstance(table, StageSettings))

    @property
    def paradigm_table(self) -> str:
        """The name of the active paradigm's table, such as "ssvep". Empty if there is none."""
        tables = [name for name, table in self if isinstance(table, ParadigmSettings) and table.is_wanted(True)]
        return tables[-1] if tables else ""

    @property
    def paradigm(self) -> ParadigmSettings | None:
        """The active paradigm's settings, or None."""
        return getattr(self, self.paradigm_table, None)

    @property
    def takes_model(self) -> bool:
        """True if `--model` is a P300 model for the paradigm, and not a motor imagery decoder."""
        return bool(self.paradigm and self.paradigm.takes_model)

    def only(self, *names: str) -> "Config":
        """A copy with only the preprocessing, the decoding and the stages in `names`.

        The paradigm, the triggers and the user's own stages are always off.
        """
        kept = {*_SIGNAL_TABLES, *names} - {self.paradigm_table, "triggers"}  # which depend on other stages
        off = {name: _turned_off(table) for name, table in self.stage_tables() if name not in kept and "." not in name}
        return self.model_copy(update={**off, "stages": {}})

    def bands_of(self, stream: str) -> dict[str, tuple[float, float]]:
        """The bands, in Hz, of a stream of band amplitude or power. Empty for any other stream."""
        tables = {"envelope": self.rhythms, "tvar_power": self.tvar, "tvar_erd": self.tvar, "power": self.connectivity}
        return dict(getattr(tables.get(stream), "bands", {}))


def _turned_off(table: StageSettings) -> StageSettings:
    return table.model_copy(update={"enabled": False}) if hasattr(table, "enabled") else type(table)()


def presets() -> dict[str, Path]:
    """The presets by name. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def preset_summary(name: str) -> str:
    """The first sentence of a preset's opening comment."""
    lines = takewhile(lambda line: line.startswith("# "), presets()[name].read_text(encoding="utf-8").splitlines())
    return re.split(r"(?<=\.) ", " ".join(line.lstrip("# ") for line in lines))[0]


def load_config(source: str | os.PathLike[str] = "default", overrides: Mapping[str, Any] | None = None) -> Config:
    """Settings from a preset's name or a TOML file, then from `overrides` such as `{"connectivity.order": 5}`."""
    path = locate(source)
    overrides = overrides or {}
    tables = _read(path)
    _anchor_paths(tables, path.parent)
    in_file = deepcopy(tables)
    for key, value in overrides.items():
        _set(tables, key, value)
    config = validate(tables)

    def allowed(named: Mapping[Any, OwnStageSettings], written: Any) -> dict[Any, OwnStageSettings]:
        """Mark these stages as named by the user, so that their code may be loaded.

        A file that the config names is looked for beside it, and one from an override in the working folder.
        """
        uses = (
            [own.get("use") for own in written.values() if isinstance(own, dict)] if isinstance(written, dict) else []
        )
        return {name: own.named_by_user(path.parent if own.use in uses else Path()) for name, own in named.items()}

    own = allowed(config.decoding.own, in_file.get("decoding", {}).get("own"))
    decoding = config.decoding.model_copy(update={"own": own})
    return config.model_copy(update={"stages": allowed(config.stages, in_file.get("stages")), "decoding": decoding})


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Make the paths of the montage, prior, forward solution and labels absolute, if they lie beside the config."""

    def table(parent: Any, name: str) -> dict[str, Any]:
        return parent[name] if isinstance(parent.get(name), dict) else {}

    head = table(tables, "connectivity")
    labels = table(head, "labels")
    named = [(table(tables, "input"), "montage"), (table(tables, "decoding"), "prior"), (head, "forward")]
    for parent, key in named + [(labels, name) for name in labels]:
        if isinstance(file := parent.get(key), str) and os.path.isfile(folder / file):  # noqa: PTH113  (never raises)
            parent[key] = str((folder / file).absolute())


def as_config(config: Config | str | os.PathLike[str]) -> Config:
    """The config itself, or the one loaded from a preset's name or a path."""
    return config if isinstance(config, Config) else load_config(config)


def locate(source: str | os.PathLike[str]) -> Path:
    """The path of a preset or TOML file. Raise if there is none."""
    known = presets()
    path = known.get(str(source), Path(source).expanduser())
    if not path.is_file():
        raise RtbciError(
            f"{str(source)!r} is neither a preset nor a file.{suggest(str(source), known)} "
            f"Give the path of a TOML file, or one of: {', '.join(known)}."
        )
    return path


def parse_override(text: str) -> tuple[str, Any]:
    """Parse the `key=value` of a `--set`. Text needs no quotes, as a shell has usually removed them."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise RtbciError(f"--set takes key=value, not {text!r}. For example: --set connectivity.order=5")
    return key, _parse_value(value)


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if "," in text or text.startswith("["):
            return [_parse_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
        return text


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_CONFIG_BYTES:
            raise RtbciError(f"{path} is larger than {MAX_CONFIG_BYTES >> 20} MB, so it is no config. Check the path.")
        text = decode(path.read_bytes(), path)
    except OSError as error:
        raise RtbciError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    if not text.strip():
        warnings.warn(f"{path} is empty, so every setting has its default.", stacklevel=3)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        pass
    # Text pasted from a document brings curly quotes, hard spaces and code fences with it.
    text = text.translate(str.maketrans("“”„‘’\u00a0\u2212", '"""\'\' -'))
    text = re.sub(r"(?m)^```\w*$", "", text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1].strip()[:120] if where else ""
        raise RtbciError(
            f"{path} is not valid TOML: {error}. {f'It reads: {line}  ' if line else ''}{_toml_hint(line)}"
        ) from error


def _toml_hint(line: str) -> str:
    if "\0" in line:  # as UTF-16 without a byte-order mark gives
        return "Save the file as UTF-8."
    if re.search(r"=\s*-?\d+,\d+", line):
        return "Write decimals with a point."
    if "\\" in line:
        return "Put a Windows path in single quotes."
    return 'Write key = value, with text in "quotes", and true or false in lower case.'


def _set(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in the nested `tables`, in place."""
    *parents, last = key.split(".")
    defaults: Any = Config().model_dump()
    for parent in parents:
        defaults = defaults.get(parent, {}) if isinstance(defaults, dict) else {}
        # Setting one band keeps the other default bands.
        tables = tables.setdefault(parent, dict(defaults) if isinstance(defaults, dict) and parent == "bands" else {})
        if not isinstance(tables, dict):
            raise RtbciError(f"{key} cannot be set, because {parent} is a single value. Set {parent} itself.")
    tables[last] = value


def all_keys(model: type[BaseModel] = Config, prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every table and setting."""
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.default, BaseModel):
            yield from all_keys(type(field.default), f"{prefix}{name}.")


def validate(tables: Mapping[str, Any]) -> Config:
    """Build a config from parsed TOML. A wrong setting raises an error that explains it."""
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise RtbciError(explain(error, list(all_keys()))) from None
