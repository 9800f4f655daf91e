"""Users' text in tables, as pandas reads it."""

import io
import re

import pandas as pd
import pytest

from rtbci.writing.tables import inert, table_text


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        (' "@SUM(A1)', "' \"@SUM(A1)"),
        ("a;-b,=c,-1", "a;'-b,'=c,-1"),
        ("n/a", "'n/a"),
        ("NA", "'NA"),
        ("\x1b[2J\x00\x9b\u202e", r"\x1b[2J\x00\x9b\u202e"),
        ("a\t=b\r\n", r"a\t=b\r\n"),
        ("cut \ud83d", r"cut \ud83d"),
        ("none", "none"),
        ("alpha:C3->C4", "alpha:C3->C4"),
        ("می\u200cخواهم 李\u00a0é", "می\u200cخواهم 李\u00a0é"),
    ],
)
def test_text_is_read_back_as_text(text, cell):
    table = pd.read_csv(io.StringIO(table_text([("text", "number", "missing"), (text, -1 / 3, float("nan"))])))
    assert table.loc[0, ["text", "number"]].tolist() == [cell, -0.333333] and table["missing"].isna().all()


def test_no_word_that_pandas_takes_for_missing_is_lost():
    words = sorted(pd._libs.parsers.STR_NA_VALUES - {""})
    assert pd.read_csv(io.StringIO(table_text([["word"], *([word] for word in words)])))["word"].notna().all()
    assert not [word for word in words if not re.match("'", inert(word))]
