"""Which words the speller never suggests. They can still be spelt."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files


@cache
def _lists() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("offensive.toml").read_text(encoding="utf-8"))


def offensive_pattern(counts: Mapping[str, float]) -> re.Pattern[str]:
    """Fully matches the offensive words of the language of `counts`, which is told by its commonest words.

    One language's obscenity is another's everyday word: `dick` is German for thick, and `con` Spanish for with.
    """
    lists = _lists()
    languages = [code for code in lists if code != "any"]
    language = max(languages, key=lambda code: sum(counts.get(word, 0) for word in lists[code]["common"].split()))
    words = lists["any"]["offensive"].split() + lists[language]["offensive"].split()
    alternatives = "|".join(word.replace("*", ".*") for word in words)
    return re.compile(f"(?:\\w+')?(?:{alternatives})(?:'\\w*)?")
