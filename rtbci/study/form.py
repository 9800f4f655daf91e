"""What the console's form may read and write of a protocol."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from rtbci.channels.labels import is_electrode, standard_name
from rtbci.config import Config, validate
from rtbci.config_text import commented_toml
from rtbci.errors import RtbciError
from rtbci.pipeline import Pipeline
from rtbci.study.files import write_whole
from rtbci.study.protocols import Protocols, load_protocol
from rtbci.study.visits import label_of

_FEEDBACK = "value over direction smoothing_s threshold reward_rate hold_s inhibits blocks repeats display"
_FEEDBACK += " trial_s scale rewards speaks"
# None of these can name a file or code.
_FIELDS = {
    "feedback": (
        *(f"feedback.{key}" for key in _FEEDBACK.split()),
        "rhythms.bands",
        "rhythms.channels",
        "rhythms.follow_peak",
        "rhythms.peak_hz",
        "clean.enabled",
    ),
    "ssvep": ("ssvep.keys", "ssvep.task", "ssvep.trials", "commands.false_per_minute"),
}
_JUDGED_TOGETHER = {"rhythms.bands", "rhythms.follow_peak", "ssvep.keys", "ssvep.task", "feedback.trial_s"}
_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,59}", re.IGNORECASE)
_CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"
_TRIAL_SFREQ = 500.0


def has_form(config: Config) -> bool:
    return config.paradigm_table in _FIELDS


def _editable(config: Config) -> tuple[str, ...]:
    return _FIELDS.get(config.paradigm_table, _FIELDS["feedback"])


def fields_of(config: Config) -> dict[str, Any]:
    tables = config.model_dump(mode="json", exclude_none=True)
    return {key: tables[key.partition(".")[0]][key.partition(".")[2]] for key in _editable(config)}


def save_protocol(protocols: Protocols, name: str, base: str, fields: Mapping[str, Any]) -> dict[str, str]:
    """Saves `base` with `fields` as `name`. If it cannot, it returns the reasons by field; "" stands for the whole."""
    if not protocols.folder:
        return {"": "Protocols are saved in a study. Start rtbci with --study DIR."}
    try:
        path = protocols.path(base)
        if (config := load_protocol(path)).stages or config.decoding.own:
            raise RtbciError(f"{base!r} runs code of your own, so only a text editor may change or copy it.")
    except RtbciError as error:
        return {"base": str(error)}
    errors = {key: f"The form cannot set {key}. Use a text editor." for key in fields if key not in _editable(config)}
    trials = {"feedback.trial_s": 8} if fields.get("feedback.trial_s") and not fields.get("feedback.rewards") else {}
    errors |= _name_errors(protocols, name, base)
    for key in (
        fields.keys() - errors.keys() - {"rhythms.bands", "ssvep.keys", "ssvep.task"}
    ):  # one at a time, so that each gets its own message
        try:
            load_protocol(path, {key: fields[key]} | trials)
        except RtbciError as error:
            errors[key] = str(error)
    if errors:
        return errors
    try:
        config = load_protocol(path, fields)
        if any(pattern.startswith("envelope/") for pattern in _patterns(config)):
            config = load_protocol(path, {**fields, "rhythms.enabled": True})
        _try_out(config)
    except RtbciError as error:
        named = [key for key in _editable(config) if key in str(error)] or ["rhythms.bands"] * str(error).startswith(
            "rhythms"
        )
        return {min(named, key=str(error).find, default=""): str(error)}
    write_whole(protocols.folder / f"{name}.toml", _readable(config))
    return {}


def _name_errors(protocols: Protocols, name: str, base: str) -> dict[str, str]:
    if not _NAME.fullmatch(name):
        return {"name": "A name has up to 60 letters, digits, - and _. For example: alpha-short."}
    if protocols.is_used(name):
        return {"name": f"{name!r} has recordings, so it stays as it is. Save this under a new name."}
    for other in protocols.own():
        if label_of(other).lower() == label_of(name).lower() and not other == name == base:
            return {"name": f"The study has a protocol {other!r} already. Choose another name, or start from that one."}
    return {}


def _patterns(config: Config) -> list[str]:
    own = config.feedback
    features = [*(one.feature for one in own.inhibits), *(one.feature for one in own.rewards)]
    return [*own.value, *own.over, *(pattern for feature in features for pattern in feature)]


def _try_out(config: Config) -> None:
    """Builds it for a cap that has every electrode that it names, as the real cap is not known yet."""
    if not has_form(config):
        raise RtbciError("feedback.value is empty. Name the feature to train, such as envelope/alpha:Oz.")
    words = [word for pattern in _patterns(config) for word in re.split("->|[:/]", pattern)[1:]]
    listed = [] if config.rhythms.channels == "all" else config.rhythms.channels
    named = [word for word in (*words, *listed) if is_electrode(word) or re.fullmatch(r"[A-Z]\w?\d+", word)]
    cap = dict.fromkeys(map(standard_name, [*_CAP.split(), *named]))
    plain = Config()
    on_that_cap = config.model_copy(update={"input": plain.input, "preprocess": plain.preprocess})
    if any(pattern.startswith("probabilities/") for pattern in _patterns(config)):
        return  # the labels are those of a model, which is chosen with the run
    Pipeline(on_that_cap, list(cap), _TRIAL_SFREQ).close()


def _readable(config: Config) -> str:
    text = commented_toml(config)
    try:
        tables = tomllib.loads(text.encode().decode())
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise RtbciError("Some text holds a character that TOML cannot. Type it again.") from error
    validate(tables | {"feedback": tables["feedback"] | {"condition": "real"}})
    return text
