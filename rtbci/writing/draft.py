"""A hidden folder in which a result is built, and the renames that put it in place or take it back."""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from rtbci.writing.ledger import digest_of
from rtbci.writing.whole import write_whole

_PREFIX = ".rtbci-draft-"


class Draft:
    """New files are built in `new`. During the swap, the files that they replace wait in `old`."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.new = root / "new"
        self._old = root / "old"
        self._journal = root / "swap.json"
        self._folder = root.parent
        self.lock = FileLock(root / "lock", timeout=0)  # held for as long as the draft's process lives

    def names(self) -> list[str]:
        """The files that have been built, as relative paths."""
        return _names_in(self.new)

    def swap(self, incoming: Mapping[str, str], outgoing: Sequence[str]) -> None:
        """Put the `incoming` files (name: digest) in place of the `outgoing`. Both have the main file first.

        All old files leave before a new one comes, and the main file is the first to leave and the last to come. So
        even a power cut leaves no mixture of the two results, and no main file without its other parts.
        """
        if len({*incoming, *outgoing}) > 1:  # a single rename needs no way back
            write_whole(self._journal, json.dumps(incoming))
            for name in outgoing:
                _move(name, self._folder, self._old)
        for name in reversed(list(incoming)):
            _move(name, self.new, self._folder)

    def close(self) -> None:
        """Take back a swap that did not finish, and delete the draft. If that fails, the old files stay in it."""
        try:
            if self._journal.exists():
                incoming = json.loads(self._journal.read_bytes())
                if self.names():
                    self._take_back(incoming)
                for name in (*incoming, *_names_in(self._old)):
                    self._remove_empty_folders(name)
                self._journal.unlink()
            shutil.rmtree(self.new, ignore_errors=True)
            shutil.rmtree(self._old, ignore_errors=True)
        finally:
            self.lock.release()
        shutil.rmtree(self.root, ignore_errors=True)

    def _take_back(self, incoming: Mapping[str, str]) -> None:
        for name, digest in incoming.items():
            placed = self._folder / name
            if not (self.new / name).exists() and placed.is_file() and digest_of(placed) == digest:
                _move(name, self._folder, self.new)
        for name in _names_in(self._old):
            if not (self._folder / name).exists():
                _move(name, self._old, self._folder)

    def _remove_empty_folders(self, name: str) -> None:
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (self._folder / parent).rmdir()


@contextmanager
def drafting(folder: Path) -> Iterator[Draft]:
    """A new draft in `folder`. A folder that had to be made for it goes again if it stays empty."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    draft = Draft(folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}")
    try:
        draft.root.mkdir(parents=True)
        with suppress(OSError, NotImplementedError):  # some network drives have no locks
            draft.lock.acquire()
        draft.new.mkdir()
        yield draft
    finally:
        draft.close()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def close_abandoned_drafts(folder: Path) -> None:
    """Clear up after any process that was killed while it wrote into `folder`."""
    for new in list(folder.glob(f"{_PREFIX}*/new")):  # which exists only once the lock has been taken
        draft = Draft(new.parent)
        try:
            draft.lock.acquire()
        except (OSError, NotImplementedError):
            continue
        draft.close()


def _names_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _move(name: str, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)
