"""What is wrong with a config, in plain words."""

import re
from typing import Any

from pydantic import ValidationError

from rtbci.errors import suggest


def explain(error: ValidationError, keys: list[str]) -> str:
    """One sentence on the first wrong setting. Pydantic reports each alternative of a union apart."""

    def key_of(location: tuple[int | str, ...]) -> str:
        prefixes = [".".join(map(str, location[:n])) for n in range(len(location), 0, -1)]
        return next((prefix for prefix in prefixes if prefix in keys), "The config")

    details = error.errors()
    first = details[0]
    if first["type"] == "extra_forbidden":
        wrong = ".".join(map(str, first["loc"]))
        same_name = [key for key in keys if key.endswith(f".{first['loc'][-1]}")]
        nearest = f" Did you mean {' or '.join(map(repr, same_name))}?" if same_name else suggest(wrong, keys)
        return f"There is no setting {wrong!r}.{nearest} `rtbci config` lists them all."
    if first["loc"][:1] == ("stages",):
        return (
            f"{'.'.join(map(str, first['loc'][:2]))} is not right. Write [stages.NAME], with a NAME of letters, "
            'digits, _ and -, and below it use = "file.py:name".'
        )
    key = key_of(first["loc"])
    reasons = [_expected(d) for d in details if key_of(d["loc"]) == key and d["input"] is first["input"]]
    if first["type"] == "value_error" and isinstance(first["input"], dict):
        return f"{key}: {reasons[0]}"
    within = first["loc"][key.count(".") + 1 :]
    if len(within) > 1 and isinstance(within[0], int) and str(within[1]).isidentifier():
        key += f", row {within[0] + 1}, {within[1]},"
    if first["type"] == "missing":
        return f"{key} is missing. Fill it in."
    return f"{key} cannot be {repr(first['input'])[:80]}. Expected: {', or '.join(dict.fromkeys(reasons))}."


def _expected(detail: Any) -> str:
    """What the validator expected, in plain words where pydantic's are not."""
    limits = detail.get("ctx", {})
    if detail["type"] == "string_pattern_mismatch":
        signs = [sign for sign in "_.+-" if re.fullmatch(limits["pattern"], f"a{sign}a")]
        return f"a name of letters, digits and {' '.join(signs)}"
    plain = {
        "model_type": "a table of settings",
        "float_parsing": "a number",
        "float_type": "a number",
        "int_parsing": "a whole number",
        "int_from_float": "a whole number",
        "too_short": f"at least {limits.get('min_length')} in the list",
        "too_long": f"at most {limits.get('max_length')} in the list",
        "string_too_long": f"at most {limits.get('max_length')} characters",
    }
    return plain.get(detail["type"], re.sub(r"^(Input should be|Value error,) ", "", detail["msg"]))
