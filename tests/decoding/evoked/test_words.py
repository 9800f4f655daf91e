"""The speller's words: true spellings, any script, counted lists, and nothing offensive unasked."""

from types import SimpleNamespace

import pytest

import rtbci
from rtbci.paradigms.speller.language import Language, word_counts
from rtbci.paradigms.speller.settings import WORDS
from tests.helpers import pipeline

KEYS = rtbci.load_config("speller").speller.choices


def own(tmp_path, text):
    (tmp_path / "own.txt").write_text(text, encoding="utf-8")
    return str(tmp_path / "own.txt")


@pytest.mark.parametrize(
    ("language", "typed", "word"),
    [("de", "WEI", "weiß"), ("de", "GROSS", "große"), ("es", "ANO", "año"), ("en", "DONT", "don't")],
)
def test_a_word_is_found_by_plain_keys_and_offered_in_its_true_spelling(language, typed, word):
    assert word in Language(word_counts(language), KEYS).suggestions(f"A {typed}")


@pytest.mark.parametrize(("text", "typed"), [("Ich weiß, weiß", "WEIẞ "), ("We’re, we're", "WE'RE ")])
def test_a_word_key_types_the_true_spelling(tmp_path, text, typed):
    made = pipeline({"speller.language": own(tmp_path, text)}, ["Cz", "Pz", "Oz"], preset="speller")
    speller = next(stage.paradigm for stage in made.stages.values() if hasattr(stage, "paradigm"))
    told = []
    for key in ("W", "E", "word1"):
        speller.selected = key
        speller.take(SimpleNamespace(tell=told.append, time=0.0))
    assert told[-1] == f"text:{typed}"


@pytest.mark.parametrize(
    ("text", "typed", "word"), [("मुझे पानी चाहिए। पानी", "मुझे पा", "पानी"), ("ช่วยด้วย น้ำ", "น้", "น้ำ")]
)
def test_combining_signs_belong_to_their_word(tmp_path, text, typed, word):
    keys = [*sorted(set(text) - {" "}), "space", *WORDS]
    language = Language(word_counts(own(tmp_path, text)), keys)
    assert language.suggestions(typed) == [word]
    assert keys[language.shares(typed, {}).argmax()] == word[2]


@pytest.mark.parametrize(
    "text",
    [
        "wax 1\nwater 9000\nwant 700\n",
        "Word,Count\nwax,1\nwater,9000\nwant,700\nTotal,9701",
        'word,count\n"wax",1\n"water","9,000"\n"want",700',
        "My words\n\nWort;Anzahl\nwax;1\nwater;9.000\nwant;700",
        "      1 wax\n   9000 water\n    700 want",
        "1\twater\t9 000\n2\twant\t700\n3\twax\t1",
    ],
)
def test_the_counts_of_a_word_list(tmp_path, text):
    assert word_counts(own(tmp_path, text)) == {"wax": 1, "water": 9000, "want": 700}


@pytest.mark.parametrize("text", ["1. water\n2. want\n3. wax", "wax;0,002\nwater;1,5\nwant;1,250"])
def test_ranks_and_shares_give_the_order(tmp_path, text):
    assert list(word_counts(own(tmp_path, text))) == ["water", "want", "wax"]


def test_numbers_in_prose_are_no_counts(tmp_path):
    counts = word_counts(own(tmp_path, "I need 2 pills now\nCall room 12 for me\nI am 50"))
    assert counts["i"] == 2 and counts["room"] == 1


@pytest.mark.parametrize(
    ("language", "word"),
    [("en", "fuck"), ("en", "nigger"), ("de", "scheiße"), ("es", "mierda"), ("fr", "putain"), ("it", "cazzo")],
)
def test_an_offensive_word_can_be_spelt_and_is_never_suggested(language, word):
    counts = word_counts(language)
    words = Language(counts, KEYS)
    assert word in counts
    for n_typed in range(len(word)):
        assert word not in words.suggestions(word[:n_typed].upper())
    assert words.shares(word[:-1].upper(), {})[KEYS.index(word[-1].upper())] > 0.01


@pytest.mark.parametrize(("language", "word"), [("es", "con"), ("es", "negro"), ("nl", "pikken"), ("en", "vagina")])
def test_plain_words_are_suggested_whatever_they_mean_elsewhere(language, word):
    assert word in Language(word_counts(language), KEYS).suggestions(word[:-1].upper())


def test_a_labs_own_text_suggests_nothing_offensive_either(tmp_path):
    counts = word_counts(own(tmp_path, "Shit, the shirt. Shit and shitty."))
    assert Language(counts, KEYS).suggestions("SHI") == ["shirt"]
