"""The words of a lab's own text or word list, in any script, and how often each comes."""

import re
import unicodedata
from collections import Counter

APOSTROPHE = "'"
_APOSTROPHES = str.maketrans("’ʼ´`", APOSTROPHE * 4)
_JOINERS = "\u200c\u200d"  # which Persian and the Indian scripts have inside words
_NUMBER = re.compile(r"\d+(?:[.,'\u00a0\u202f]\d+| \d{3}\b)*(?:e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")  # a number with separators between its thousands


def is_in_word(character: str) -> bool:
    """Whether this is a letter, or a sign that combines with one, such as a Hindi vowel."""
    return unicodedata.category(character)[0] in "LM" or character in _JOINERS


def normalised(text: str) -> str:
    """`text` in lower case, with one spelling for each accent and apostrophe."""
    return unicodedata.normalize("NFC", text.translate(_APOSTROPHES).lower())


def count_words(text: str) -> dict[str, float]:
    """How often each word comes in running text, or the counts of a list that has a word and a number on each line."""
    text = normalised(text)
    letters = re.escape("".join(filter(is_in_word, set(text))))
    if not letters:
        return {}
    word = re.compile(f"(?![{_JOINERS}])[{letters}]+(?:{APOSTROPHE}[{letters}]+)*")
    return _listed_counts(text, word) or dict(Counter(word.findall(text)))


def _listed_counts(text: str, word: re.Pattern[str]) -> dict[str, float]:
    """The counts of a word list, or nothing unless most lines are a word with a number.

    Of several columns of numbers, one that holds ranks is not taken for the counts.
    """
    lines = [line for line in text.split("\n") if word.search(line)]
    rows = [row for line in lines if (row := _row(line, word))]
    if len(rows) < 2 or len(rows) <= len(lines) / 2:
        return {}
    columns = [_numbers(column) for column in zip(*(numbers for _, numbers in rows), strict=False)]
    ranks = [float(k) for k in range(1, len(rows) + 1)]
    row_numbers = [rank - 1 for rank in ranks]
    by_rank = [1 / rank for rank in ranks]  # Zipf's law
    values = next((column for column in columns if column not in (ranks, row_numbers)), by_rank)
    if len(values) > 3 and values[-1] == sum(values[:-1]) and values[-1] > max(values[:-1]):  # a spreadsheet's total
        rows = rows[:-1]
        values = values[:-1]
    counts: dict[str, float] = {}
    for (words, _), value in zip(rows, values, strict=True):
        for one in words:
            counts[one] = counts.get(one, 0) + value
    return counts


def _row(line: str, word: re.Pattern[str]) -> tuple[list[str], list[str]] | None:
    """The words of a line's first text cell, and its numbers. None for prose, or for a line without a number."""
    line = line.replace('"', " ") if "," not in line or re.search("[\t;|]", line) else line
    if re.search("[\t;|]", line):
        cells = re.split("[\t;|]", line)
    elif re.search(r"\D,|,\D", line):
        cells = [quoted or plain for quoted, plain in re.findall(r'\s*"([^"]*)"|([^,]+)', line)]
    else:
        cells = re.findall(rf"{_NUMBER.pattern}(?!\S)|\S+", line)
    cells = [cell.strip().rstrip(".:") for cell in cells]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    texts = [cell for cell in cells if cell not in numbers and word.search(cell)]
    if not numbers or not 1 <= len(texts) <= 2:  # a second text may be a part of speech
        return None
    return word.findall(texts[0]), numbers


def _numbers(cells: tuple[str, ...]) -> list[float]:
    """A column of counts. `9,000` is nine thousand, unless another number shows that the comma is decimal."""
    bare = [re.sub(r"['\s]", "", cell) for cell in cells]
    decimal_marks = {
        max(".,", key=cell.rfind) for cell in bare if re.search("[.,]", cell) and not _GROUPED.fullmatch(cell)
    }
    numbers = []
    for cell in bare:
        whole, mark, fraction = cell.rpartition(max(".,", key=cell.rfind))
        if mark in decimal_marks:
            numbers.append(float(f"{re.sub('[.,]', '', whole)}.{fraction}"))
        else:
            numbers.append(float(re.sub("[.,]", "", cell)))
    return [min(number, 1e15) for number in numbers]
