"""Which key is likely to come next, from the frequencies of words."""

import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.paradigms.speller.settings import BACK, LANGUAGES, SPACE, WORDS
from rtbci.text import decode

_MOST_WORDS, _MOST_BYTES = 50_000, 20 << 20
_FLAT_SHARE, _BACK_SHARE = 0.06, 0.03  # so that a name, a rare letter or a correction stays within reach
_WORD = re.compile(r"[^\W\d_]+")


@lru_cache(maxsize=2)
def _listed(language: str) -> Mapping[str, int]:
    from spellchecker import SpellChecker

    return dict(Counter(SpellChecker(language).word_frequency.dictionary).most_common(_MOST_WORDS))


def word_counts(language: str) -> Mapping[str, int]:
    if language == "none" or language in LANGUAGES:
        return {} if language == "none" else _listed(language)
    path = Path(language).expanduser()
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise OSError
        text = unicodedata.normalize("NFC", decode(path.read_bytes())).lower()
    except OSError:
        raise RtbciError(
            f"speller.language is {language!r}. Give {', '.join(LANGUAGES)}, none, or a text file of up to 20 MB."
        ) from None
    if "\0" in text or not (counts := Counter(_WORD.findall(text))):
        raise RtbciError(f"{path} holds no words, or is no plain text. Save the text as a .txt file.")
    return dict(counts.most_common(_MOST_WORDS))


class Language:
    def __init__(self, counts: Mapping[str, int], keys: Sequence[str]) -> None:
        self._keys, letters, own = list(keys), {key.lower() for key in keys}, Counter[str]()
        for word, count in counts.items():  # é is typed as e, if it has no key
            plain = "".join(one if one in letters else unicodedata.normalize("NFD", one.casefold())[0] for one in word)
            own[f"{plain} "] += count * (set(plain) <= letters)
        self._words = sorted(+own)
        self._sums = np.cumsum([0, *(own[word] for word in self._words)], dtype=float)

    def _span(self, start: str) -> tuple[int, int]:
        return bisect_left(self._words, start), bisect_left(self._words, f"{start}\U0010ffff")

    def _count(self, start: str) -> float:
        first, last = self._span(start)
        return float(self._sums[last] - self._sums[first])

    def suggestions(self, text: str) -> list[str]:
        """The commonest words that begin as the last one does, and save a key."""
        first, last = self._span(start := begun(text).lower())
        common = [self._words[first + i] for i in np.argsort(-np.diff(self._sums[first : last + 1]))[:10]]
        return [word[:-1] for word in common if len(word) > len(start) + 1][: len(set(WORDS) & set(self._keys))]

    def shares(self, text: str, offered: Mapping[str, str]) -> FloatArray:
        """For each key. `offered` has the word on each suggestion's key."""
        start, is_back = begun(text).lower(), np.array(self._keys) == BACK
        endings = [" " if key == SPACE else key.lower() if len(key) == 1 else "\0" for key in self._keys]
        counts = np.array([self._count(start + ending) for ending in endings])
        if not counts.any():
            return np.full(len(counts), 1 / len(counts))
        for key, word in offered.items():
            counts[self._keys.index(key)] = self._count(f"{word} ")
        shares = counts / counts.sum() + _FLAT_SHARE / len(counts) + _BACK_SHARE * is_back * bool(text)
        return shares / shares.sum()


def begun(text: str) -> str:
    """The letters of the word that is being typed."""
    found = _WORD.match(text[::-1])
    return found[0][::-1] if found else ""
