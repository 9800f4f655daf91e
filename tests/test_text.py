import pytest

from rtbci.errors import RtbciError
from rtbci.text import decode, decode_field, find_delimiter, listing, printable

TEXT = "time;C3 (µV)\n0,5;Ruhe ü\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding), "It") == TEXT


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    ["", "1", "café", "µV", "°C", "“ação” µV²", "# ---- µV ----", "# coding: cp1252 é", "1,2\n" * 9999 + "é"],
    ids=lambda text: text[:20],
)
def test_short_and_long_texts_keep_every_letter(text, encoding):
    assert decode(text.encode(encoding), "It") == text


@pytest.mark.parametrize("text", ["Stim ↑", "handlungsbevollmächtigtes", "左手", "левая"])
def test_valid_utf8_is_never_taken_for_a_code_page(text):
    assert decode(text.encode(), "It") == text


def test_bytes_that_fit_no_known_encoding_are_refused():
    with pytest.raises(RtbciError, match=r"cues\.csv is damaged.*UTF-8"):
        decode("marker\n左手、右手\n".encode("shift_jis"), "cues.csv")


def test_a_label_is_never_refused():
    assert decode_field("cue 左手、右手".encode("shift_jis")).startswith("cue ")
    assert decode_field("µV €".encode("cp1252")) == decode_field("µV €".encode()) == "µV €"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_padding_at_the_end_is_left_out(encoding):
    assert decode((TEXT + "\x1a").encode(encoding) + b"\x00" * 4096, "It") == TEXT


def test_the_delimiter_is_the_one_that_sets_the_values_free():
    assert find_delimiter(["onset;type (a, b)", "15;left, fast", "25;right"], [",", ";"], str.isdigit) == ";"


def test_control_characters_are_spelt_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\n"


def test_a_long_listing_is_cut():
    assert listing(list("abcd"), most=2) == "a, b and 2 more"
