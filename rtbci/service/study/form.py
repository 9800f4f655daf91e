"""What the console's form may read and write of a protocol."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from rtbci.errors import RtbciError
from rtbci.paradigms.feedback.features import plain
from rtbci.pipeline.config import Config, presets, validate
from rtbci.pipeline.config_text import commented_toml
from rtbci.pipeline.pipeline import Pipeline
from rtbci.service.study.electrodes import with_features_moved
from rtbci.service.study.protocols import Protocols, load_protocol
from rtbci.service.study.visits import label_of
from rtbci.signal.channels.labels import is_electrode, standard_name
from rtbci.writing.whole import write_whole

_FEEDBACK = (
    "value over direction smoothing_s threshold reward_rate hold_s inhibits blocks repeats display trial_s scale "
    "rewards speaks"
)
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
_VALIDATED_TOGETHER = {"rhythms.bands", "ssvep.keys", "ssvep.task"}
_MAX_THRESHOLD_SD = 10.0
_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,59}", re.IGNORECASE)
_CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2"
_TRIAL_SFREQ = 500.0  # Hz; with _CAP, the input on which a protocol is tried out


def has_form(config: Config) -> bool:
    """Whether the console's form can change this kind of protocol."""
    return config.paradigm_table in _FIELDS


def _editable(config: Config) -> tuple[str, ...]:
    return _FIELDS.get(config.paradigm_table, _FIELDS["feedback"])


def fields_of(config: Config) -> dict[str, Any]:
    """The values of the settings that the form can change, by their dotted keys."""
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
    for key in fields.keys() - errors.keys() - _VALIDATED_TOGETHER:  # one at a time, so that each gets its own message
        try:
            load_protocol(path, {key: fields[key]} | trials)
        except RtbciError as error:
            errors[key] = str(error)
    if errors:
        return errors
    try:
        fields = {**fields, **with_features_moved(config, load_protocol(path, fields))}
        config = load_protocol(path, {**fields, **_as_envelopes(load_protocol(path, fields))})
        _check_sense(config)
        _try_out(config)
    except RtbciError as error:
        named = [key for key in _editable(config) if key in str(error)]
        if not named and str(error).startswith("rhythms"):
            named = ["rhythms.bands"]
        return {min(named, key=str(error).find, default=""): str(error)}
    write_whole(protocols.folder / f"{name}.toml", _readable(config))
    return {}


def _name_errors(protocols: Protocols, name: str, base: str) -> dict[str, str]:
    if not _NAME.fullmatch(name):
        return {"name": "A name has up to 60 letters, digits, - and _. For example: alpha-short."}
    if protocols.is_used(name):
        return {"name": f"{name!r} has recordings, so it stays as it is. Save this under a new name."}
    if name.lower() in presets() and name not in protocols.own():
        return {"name": f"{name!r} is a preset, which this would hide. Choose another name, such as my-{name}."}
    for other in protocols.own():
        if label_of(other).lower() == label_of(name).lower() and not other == name == base:
            return {"name": f"The study has a protocol {other!r} already. Choose another name, or start from that one."}
    return {}


def _patterns(config: Config) -> list[str]:
    own = config.feedback
    features = [*(one.feature for one in own.inhibits), *(one.feature for one in own.rewards)]
    return [*own.value, *own.over, *(pattern for feature in features for pattern in feature)]


def _as_envelopes(config: Config) -> dict[str, Any]:
    """The form's bands are those of the envelopes. So `alpha:Pz` means one, and Pz joins their electrodes."""
    own = config.feedback
    rhythms = config.rhythms

    def spelt_out(patterns: list[str]) -> list[str]:
        return [
            f"envelope/{one}" if one.partition(":")[0] in rhythms.bands and "->" not in one else one for one in patterns
        ]

    fields: dict[str, Any] = {"feedback.value": spelt_out(own.value), "feedback.over": spelt_out(own.over)}
    for key, rows in ("feedback.inhibits", own.inhibits), ("feedback.rewards", own.rewards):
        fields[key] = [row.model_dump(exclude_none=True) | {"feature": spelt_out(row.feature)} for row in rows]
    places = [one.partition(":")[2].strip() for one in spelt_out(_patterns(config)) if one.startswith("envelope/")]
    if places and rhythms.channels != "all":
        known = set(map(standard_name, [*rhythms.channels, *rhythms.virtual]))
        new = [place for place in places if is_electrode(place) and standard_name(place) not in known]
        fields["rhythms.channels"] = [*rhythms.channels, *dict.fromkeys(new)]
    if places:
        fields["rhythms.enabled"] = True
    return fields if own.value else {}


def _check_sense(config: Config) -> None:
    """Refuse a protocol that would run, but train nothing."""
    own = config.feedback
    if own.value and all(block.kind != "training" for block in own.blocks):
        raise RtbciError("feedback.blocks has no training block. Add one after the baseline.")
    if isinstance(own.threshold, float) and abs(own.threshold) > _MAX_THRESHOLD_SD:
        raise RtbciError(
            f"feedback.threshold is {own.threshold:g} standard deviations, which never changes the reward. Give one "
            f'within ±{_MAX_THRESHOLD_SD:g}, or add the unit, as in "6 uV".'
        )
    if own.over and set(map(plain, own.over)) == set(map(plain, own.value)):
        raise RtbciError("feedback.over is the trained feature itself, so the ratio is always 1. Choose another.")


def _try_out(config: Config) -> None:
    """Build the pipeline for a cap with every electrode that the protocol names, as the real cap is not known yet."""
    if not has_form(config):
        raise RtbciError("feedback.value is empty. Name the feature to train, such as envelope/alpha:Oz.")
    words = [word for pattern in _patterns(config) for word in re.split("->|[:/]", pattern)[1:]]
    listed = [] if config.rhythms.channels == "all" else config.rhythms.channels
    named = [word for word in (*words, *listed) if is_electrode(word) or re.fullmatch(r"[A-Z]\w?\d+", word)]
    cap = dict.fromkeys(map(standard_name, [*_CAP.split(), *named]))
    usual = Config()
    on_that_cap = config.model_copy(update={"input": usual.input, "preprocess": usual.preprocess})
    if any(pattern.startswith("probabilities/") for pattern in _patterns(config)):
        return  # the labels are those of a model, which is chosen with the run
    Pipeline(on_that_cap, list(cap), _TRIAL_SFREQ).close()
    own = config.feedback
    lists = {"value": [own.value], "over": [own.over]}
    lists |= {"inhibits": [one.feature for one in own.inhibits], "rewards": [one.feature for one in own.rewards]}
    # Try each pattern of a list alone: beside one that matches, a mistyped one raises no error.
    in_lists = [(key, one) for key, rows in lists.items() for row in rows if len(row) > 1 for one in row]
    for key, pattern in in_lists:
        alone = own.model_copy(update={"value": [pattern], "threshold": "adaptive"})
        try:
            Pipeline(on_that_cap.model_copy(update={"feedback": alone}), list(cap), _TRIAL_SFREQ).close()
        except RtbciError as error:
            raise RtbciError(str(error).replace("feedback.value", f"feedback.{key}")) from error


def _readable(config: Config) -> str:
    """The protocol as commented TOML, checked by reading it back."""
    text = commented_toml(config)
    try:
        tables = tomllib.loads(text.encode().decode())
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise RtbciError("Some text holds a character that TOML cannot. Type it again.") from error
    validate(tables | {"feedback": tables["feedback"] | {"condition": "real"}})
    return text
