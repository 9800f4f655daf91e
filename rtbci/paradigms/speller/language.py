"""Which key is likely to come next, and which words to suggest, from the frequencies of words."""

import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import RtbciError
from rtbci.paradigms.speller.offensive import offensive_pattern
from rtbci.paradigms.speller.settings import BACK, LANGUAGES, SPACE, WORDS
from rtbci.paradigms.speller.words import APOSTROPHE, count_words, is_in_word, normalised
from rtbci.text import decode

_MAX_WORDS = 50_000  # the commonest that are kept of a language
_MAX_BYTES = 20 << 20  # of a user's text file
# Shares of the prior, so that a name, a rare letter or a correction stays within reach.
_FLAT_SHARE = 0.06
_BACK_SHARE = 0.03
# Letters that Unicode does not take apart, as people type them on a keyboard that lacks them.
_TYPED_AS = {"œ": "oe", "æ": "ae", "ø": "o", "ł": "l", "đ": "d", "ı": "i"}


@lru_cache(maxsize=2)
def _listed(language: str) -> Mapping[str, float]:
    from spellchecker import SpellChecker

    return dict(Counter(SpellChecker(language).word_frequency.dictionary).most_common(_MAX_WORDS))


def word_counts(language: str) -> Mapping[str, float]:
    """The commonest words of `speller.language`, in lower case, and how often each comes."""
    if language == "none":
        return {}
    if language in LANGUAGES:
        return _listed(language)
    path = Path(language).expanduser()
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            raise OSError
        text = decode(path.read_bytes(), path)
    except OSError:
        raise RtbciError(
            f"speller.language is {language!r}. Give {', '.join(LANGUAGES)}, none, or a text file of up to 20 MB."
        ) from None
    if "\0" in text or not (counts := count_words(text)):
        raise RtbciError(f"{path} holds no words, or is no plain text. Save the text as a .txt file.")
    return dict(Counter(counts).most_common(_MAX_WORDS))


class Language:
    """A language's words on one keyboard. A word is found by the keys that type it, and offered as it is spelt."""

    def __init__(self, counts: Mapping[str, float], keys: Sequence[str]) -> None:
        self._keys = list(keys)
        self._letters = {normalised(key) for key in keys}
        self._offensive = offensive_pattern(counts)
        self._counts = counts
        self._strokes_of: dict[str, str] = {}
        # A space ends each word's strokes, so that the space key has its share.
        entries = sorted((f"{self._strokes(word)} ", word) for word, count in counts.items() if count > 0)
        entries = [(strokes, word) for strokes, word in entries if set(strokes[:-1]) <= self._letters]
        self._sorted_strokes = [strokes for strokes, _ in entries]
        self._words = [word for _, word in entries]
        # Cumulative, so that any span's count is a difference.
        self._sums = np.cumsum([0, *(counts[word] for word in self._words)], dtype=float)

    def _strokes(self, word: str) -> str:
        """The keys that type `word`. Without keys of their own, é is e, ß is ss, and an apostrophe is left out."""
        for letter in set(word) - self._strokes_of.keys():
            self._strokes_of[letter] = letter if letter in self._letters else self._without_signs(letter)
        return "".join(self._strokes_of[letter] for letter in word)

    def _without_signs(self, letter: str) -> str:
        parts = unicodedata.normalize("NFD", _TYPED_AS.get(letter, letter.casefold()))
        return "".join(part for part in parts if part in self._letters or part.isalpha())

    def _span(self, strokes: str) -> tuple[int, int]:
        """The first word that begins with these strokes, and the first after them all."""
        return bisect_left(self._sorted_strokes, strokes), bisect_left(self._sorted_strokes, f"{strokes}\U0010ffff")

    def _count(self, strokes: str) -> float:
        first, last = self._span(strokes)
        return float(self._sums[last] - self._sums[first])

    def suggestions(self, text: str) -> list[str]:
        """The commonest words that begin as the last one does, and add something to it. None is offensive."""
        typed = normalised(begun(text))
        first, last = self._span(self._strokes(typed))
        n_keys = len(set(WORDS) & set(self._keys))
        found: list[str] = []
        for k in np.argsort(-np.diff(self._sums[first : last + 1]), kind="stable"):
            if len(found) == n_keys:
                break
            word = self._words[first + k]
            if word != typed and not self._offensive.fullmatch(word):
                found.append(word)
        return found

    def shares(self, text: str, offered: Mapping[str, str]) -> FloatArray:
        """The prior probability of each key after `text`, shape (n_keys,).

        `offered` has the word on each suggestion's key.
        """
        start = self._strokes(normalised(begun(text)))
        endings = [" " if key == SPACE else normalised(key) if len(key) == 1 else "\0" for key in self._keys]
        counts = np.array([self._count(start + ending) for ending in endings])
        if not counts.any():
            return np.full(len(counts), 1 / len(counts))
        for key, word in offered.items():
            counts[self._keys.index(key)] = self._counts.get(word, 0)
        shares = counts / counts.sum() + _FLAT_SHARE / len(counts)
        if text:
            shares += _BACK_SHARE * (np.array(self._keys) == BACK)
        return shares / shares.sum()


def begun(text: str) -> str:
    """The word that is being typed, as far as it has come."""
    backwards = takewhile(lambda one: is_in_word(one) or normalised(one) == APOSTROPHE, reversed(text))
    return "".join(backwards)[::-1].lstrip("'’")


def in_capitals(word: str) -> str:
    """`word` in capitals that give it back in lower case. `str.upper` would make Maße and Masse the same."""
    return word.replace("ß", "ẞ").upper()
