import pytest

from rtbci.text import decode, listing, printable

TEXT = "time;C3 (µV)\n0,5;Ruhe ü\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    assert decode(TEXT.replace("\n", line_end).encode(encoding)) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_character_cut_in_two_is_left_out(encoding):
    assert decode("µ and ü".encode(encoding)[:-1]) == "µ and "


@pytest.mark.parametrize(
    ("words", "encoding", "n_doubts"),
    [("левая", "cp1251", 1), ("左手", "gbk", 1), ("café", "gbk", 1), ("左手", "utf-8", 0), ("“ação” µV²", "cp1252", 0)],
)
def test_another_code_page_is_not_garbled_in_silence(words, encoding, n_doubts):
    doubts = []
    decode(f"marker\r\n{words}\r\n".encode(encoding), doubts.append)
    assert ["line 2" in doubt for doubt in doubts] == [True] * n_doubts


def test_padding_at_the_end_is_left_out():
    assert decode(b"1,2\r\n" * 100 + b"\x1a\x00\x00") == "1,2\n" * 100


def test_control_characters_are_spelt_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\n"


def test_a_long_listing_is_cut():
    assert listing(list("abcd"), most=2) == "a, b and 2 more"


def test_a_stray_byte_does_not_garble_utf8():
    assert decode("Ruhe ü ".encode() + b"\xb5V") == "Ruhe ü µV"
