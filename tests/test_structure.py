"""What the architecture promises, and import-linter cannot see."""

import re
from collections import Counter
from pathlib import Path

import rtbci
from rtbci.signal.stage import Stage

SOURCES = {path: path.read_text(encoding="utf-8") for path in Path(rtbci.__file__).parent.rglob("*.py")}


def test_a_stage_has_at_most_nine_methods():
    assert 0 < len([name for name in vars(Stage) if name[0] != "_" and callable(getattr(Stage, name))]) <= 9


def test_no_two_classes_share_a_name():
    names = Counter(name for text in SOURCES.values() for name in re.findall(r"^class ([A-Z]\w*)", text, re.M))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


def test_only_the_pipeline_holds_its_stages():
    reaching = [path.name for path, text in SOURCES.items() if re.search(r"(pipeline|setup)\._?stages?\b", text)]
    assert reaching == []
