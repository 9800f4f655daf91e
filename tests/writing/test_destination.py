"""The writer itself: what it replaces, and what is left wherever it is stopped."""

import json
import multiprocessing
import os
import stat
from itertools import count
from pathlib import Path

import pytest

from rtbci.errors import WriteError
from rtbci.writing.destination import Destination, ResultKind
from rtbci.writing.ledger import digest_of, ledger_path
from tests.helpers import contents_of

KIND = ResultKind("a test's result", makes_folder=True)
OLD = {"page.html": b"old page", "table.csv": b"old table", "gone/stale.svg": b"old figure", "same.txt": b"same"}
NEW = {"page.html": b"new page", "table.csv": b"new table", "figures/new.svg": b"new figure", "same.txt": b"same"}


def write(folder, files, kind=KIND):
    with Destination(folder / "page.html", kind).writing() as draft:
        for name, content in files.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_bytes(content)


def shown(folder):
    return contents_of(folder, with_hidden=False)


def stopping_at(step, stop):
    """In place of `Path.replace`. Even steps stop before a rename, and odd ones after it."""
    real, steps = Path.replace, count()

    def replace(self, target):
        if next(steps) == step:
            stop()
        real(self, target)
        if next(steps) == step:
            stop()

    return replace


@pytest.mark.parametrize("error", [KeyboardInterrupt(), PermissionError(13, "It is open in a spreadsheet")])
def test_a_stop_at_any_rename_leaves_one_whole_result(error, tmp_path, monkeypatch):
    def stop():
        raise error

    outcomes = []
    for step in range(24):
        write(tmp_path, OLD)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", stopping_at(step, stop))
            try:
                write(tmp_path, NEW)
            except (KeyboardInterrupt, WriteError):
                outcomes.append(shown(tmp_path))
        assert shown(tmp_path) in (OLD, NEW)
        folders = {path.name for path in tmp_path.iterdir() if path.is_dir()}
        assert folders == {".rtbci", "gone" if shown(tmp_path) == OLD else "figures"}
    assert outcomes.count(OLD) > 16 and NEW in outcomes


def write_until_killed(folder, step):
    Path.replace = stopping_at(step, lambda: os._exit(9))
    write(folder, NEW)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_process_leaves_no_mixture_and_the_next_one_clears_up(tmp_path):
    n_partial = 0
    for step in range(0, 22, 2):
        write(tmp_path, OLD)
        child = multiprocessing.get_context("fork").Process(target=write_until_killed, args=(tmp_path, step))
        child.start()
        child.join(60)
        assert child.exitcode == 9
        left = shown(tmp_path)
        assert left.items() <= OLD.items() or left.items() <= NEW.items()
        assert left in (OLD, NEW) or "page.html" not in left
        n_partial += left not in (OLD, NEW)
        Destination(tmp_path / "page.html", KIND)
        assert shown(tmp_path) in (OLD, NEW) and not list(tmp_path.glob(".rtbci-draft-*"))
    assert n_partial == 7


def test_the_draft_of_a_living_process_is_left_alone(tmp_path):
    with Destination(tmp_path / "other.txt", KIND).writing() as draft:
        (draft / "other.txt").write_bytes(b"slow")
        write(tmp_path, OLD)
    assert shown(tmp_path) == OLD | {"other.txt": b"slow"}


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    destination = Destination(tmp_path / "page.html", KIND)
    (tmp_path / "page.html").write_bytes(b"mine")
    with pytest.raises(WriteError, match="not known to be rtbci's"), destination.writing() as draft:
        (draft / "page.html").write_bytes(b"new")
    assert contents_of(tmp_path) == {"page.html": b"mine"}


def test_an_edited_part_that_the_new_result_lacks_stays(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "gone/stale.svg").write_bytes(b"for my paper")
    write(tmp_path, NEW)
    assert shown(tmp_path) == NEW | {"gone/stale.svg": b"for my paper"}


def test_one_kind_of_result_does_not_replace_another(tmp_path):
    write(tmp_path, OLD)
    with pytest.raises(WriteError, match="belongs to a test's result"):
        Destination(tmp_path / "table.csv", ResultKind("a table of links"))


def test_a_failure_leaves_no_folder_behind(tmp_path):
    with pytest.raises(ZeroDivisionError), Destination(tmp_path / "a" / "b" / "page.html", KIND).writing():
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_link_is_refused_and_a_private_file_stays_private(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "table.csv").chmod(0o600)
    write(tmp_path, NEW)
    assert stat.S_IMODE((tmp_path / "table.csv").stat().st_mode) == 0o600
    (tmp_path / "link.html").symlink_to("page.html")
    with pytest.raises(WriteError, match="no ordinary file"):
        Destination(tmp_path / "link.html", KIND)


def test_a_ledger_reaches_nothing_outside_its_folder_and_a_damaged_one_vouches_for_nothing(tmp_path):
    (outside := tmp_path / "outside.txt").write_bytes(b"mine")
    write(folder := tmp_path / "out", OLD)
    ledger = ledger_path(folder / "page.html")
    stored = json.loads(ledger.read_text())
    stored["files"] |= {name: [digest_of(outside)] for name in ("../outside.txt", str(outside))}
    ledger.write_text(json.dumps(stored))
    write(folder, NEW)
    assert outside.exists() and shown(folder) == NEW
    ledger.write_text("[1")
    with pytest.raises(WriteError, match="is not replaced"):
        write(folder, OLD)


def test_a_ledger_of_version_1_is_understood(tmp_path):
    (tmp_path / "page.html").write_bytes(b"abc")
    (tmp_path / ".rtbci").mkdir()
    digest = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    text = f'{{"version": 1, "kind": "a test\'s result", "files": {{"page.html": ["{digest}"]}}}}'
    (tmp_path / ".rtbci" / "written-0.json").write_text(text)
    write(tmp_path, NEW)
    assert shown(tmp_path) == NEW
