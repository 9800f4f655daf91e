"""The one way in which a command or a `save` method writes its result."""

import os
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rtbci.errors import RtbciError, WriteError
from rtbci.writing.draft import Draft, close_abandoned_drafts, drafting
from rtbci.writing.ledger import RECORDS, Ledger, digest_of, ledger_path, ledgers_in
from rtbci.writing.whole import explaining_errors, flush_to_disk, replacing

# Without a ledger, nothing proves that such a file was not edited, so a copy is kept when it is replaced.
_EDITABLE = (".csv", ".htm", ".html", ".json", ".png", ".svg", ".txt")


@dataclass(frozen=True)
class ResultKind:
    """One kind of result. It never replaces a result of another kind."""

    name: str
    """For messages, such as "a model". The ledger stores it, so it must not change."""
    suffixes: Sequence[str] = ()
    """How the main file's name may end. If empty, in any way."""
    makes_folder: bool = False
    """True if the user names a folder for it, which is made if it is missing."""
    accumulates: bool = False
    """True if each run adds files to those of earlier runs."""
    recognise: Callable[[Path], Iterable[Path]] = lambda main: ()
    """Given the main file's path, the files there whose contents show them to be of this kind. See `recognition`."""


class Destination:
    """The place of one result, which is a main file and any others in or below its folder.

    Make it before the work, since it refuses a place that will not do. `others` are the further files that will be
    written, relative to the main file's folder. `patterns` are wildcards for those whose names are not yet known.

        destination = Destination(path, kind)
        ...
        with destination.writing() as draft:
            (draft / path.name).write_text(...)
    """

    def __init__(
        self, main: str | os.PathLike[str], kind: ResultKind, others: Sequence[str] = (), patterns: Sequence[str] = ()
    ) -> None:
        self.main = Path(main).expanduser()
        self.folder = self.main.parent
        self._kind = kind
        with explaining_errors(self.main):
            self._check_name()
            close_abandoned_drafts(self.folder)
            matches = [path for pattern in patterns for path in self.folder.glob(pattern) if not path.is_dir()]
            names = [self.main.name, *others, *(path.relative_to(self.folder).as_posix() for path in sorted(matches))]
            _Ownership(self.main, kind).check(names)
            with drafting(self.folder) as draft:  # which fails in a read-only folder and on a full disk
                (draft.new / self.main.name).write_bytes(b"test")

    def _check_name(self) -> None:
        suffixes = self._kind.suffixes
        if self.main.is_dir():
            raise WriteError(f"{self.main} is a folder. Give the name of a file.")
        if suffixes and self.main.suffix.lower() not in suffixes:
            raise WriteError(
                f"{self.main} is no name for {self._kind.name}. Give one that ends in {' or '.join(suffixes)}."
            )
        if not self.folder.is_dir() and (self.folder.exists() or not self._kind.makes_folder):
            raise WriteError(f"{self.folder} is no folder. Create it, or give another path.")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give an empty folder to build the result in. If all goes well, its files then replace the earlier result."""
        with explaining_errors(self.main), drafting(self.folder) as draft:
            yield draft.new
            self._publish(draft)

    def _publish(self, draft: Draft) -> None:
        names = self._main_first(draft.names())
        if self.main.name not in names:
            raise RtbciError(f"The result lacks {self.main.name}, so nothing was replaced.")
        for name in names:
            flush_to_disk(draft.new / name)
        incoming = {name: digest_of(draft.new / name) for name in names}

        ownership = _Ownership(self.main, self._kind)  # anew, since the work may have taken hours
        ownership.check(names)
        replaced = [name for name in names if (self.folder / name).exists()]
        for name in replaced:
            shutil.copymode(self.folder / name, draft.new / name)
        stale = [] if self._kind.accumulates else ownership.earlier_files(but=names)
        outgoing = self._main_first([*replaced, *stale])
        copies = self._keep_copies([name for name in outgoing if ownership.may_be_edited(name)])

        # The ledger vouches for both results during the swap, so it is right wherever that stops.
        after = dict(ownership.ledger.files) if self._kind.accumulates else {}
        after |= {name: [digest] for name, digest in incoming.items()}
        during = ownership.ledger.files | after
        for name in outgoing:
            during[name] = [ownership.digest(name), *after.get(name, [])]
        Ledger(self._kind.name, during).write(ledger_path(self.main))
        draft.swap(incoming, outgoing)
        with suppress(WriteError):
            Ledger(self._kind.name, after).write(ledger_path(self.main))
        if copies:
            warnings.warn(
                f"Files of an earlier rtbci were replaced. In case you had edited them, copies are in {copies}.",
                stacklevel=4,
            )

    def _main_first(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: name != self.main.name)

    def _keep_copies(self, names: Sequence[str]) -> Path | None:
        """Returns the folder of the copies, if there are any. Each copy's name begins with its digest."""
        kept = self.folder / RECORDS / "replaced"
        for name in names:
            path = self.folder / name
            with replacing(kept / f"{digest_of(path)[:8]}-{path.name}") as copy:
                shutil.copy(path, copy)
        return kept if names else None


class _Ownership:
    """Which of the files in a result's place are rtbci's to replace."""

    def __init__(self, main: Path, kind: ResultKind) -> None:
        self._main = main
        self._folder = main.parent
        self._kind = kind
        ledger = Ledger.read(ledger_path(main))
        self.ledger = ledger if ledger.kind == kind.name else Ledger()
        self._all_ledgers = list(ledgers_in(self._folder))
        self._digests: dict[str, str] = {}

    @cached_property
    def _recognised(self) -> set[str]:
        return {path.relative_to(self._folder).as_posix() for path in self._kind.recognise(self._main)}

    def digest(self, name: str) -> str:
        if name not in self._digests:
            self._digests[name] = digest_of(self._folder / name)
        return self._digests[name]

    def check(self, names: Iterable[str]) -> None:
        """Refuse if any of these names is taken by something that must stay."""
        for name in names:
            path = self._folder / name
            if reason := self._reason_to_keep(name):
                raise WriteError(f"{path} {reason}, so it is not replaced. Move it away, or choose another place.")
            for parent in Path(name).parents[:-1]:
                if (self._folder / parent).is_file():
                    raise WriteError(f"{self._folder / parent} is no folder. Move it away, or choose another place.")

    def earlier_files(self, but: Collection[str]) -> list[str]:
        """The files of the earlier result that are still as rtbci wrote them."""
        names = sorted({*self.ledger.files, *self._recognised} - set(but))
        return [name for name in names if (self._folder / name).is_file() and not self._reason_to_keep(name)]

    def may_be_edited(self, name: str) -> bool:
        """True for a file that looks like rtbci's, but that no ledger vouches for."""
        return name.lower().endswith(_EDITABLE) and not self._listing(name) and name in self._recognised

    def _listing(self, name: str) -> list[Ledger]:
        return [ledger for ledger in self._all_ledgers if name in ledger.files]

    def _reason_to_keep(self, name: str) -> str:
        """Empty if the name is free, or its file may be replaced."""
        path = self._folder / name
        if not os.path.lexists(path):
            return ""
        if path.is_symlink() or not path.is_file():
            return "is no ordinary file"
        if not os.access(path, os.W_OK):
            return "is read-only"
        if not path.stat().st_size or name.startswith(f"{RECORDS}/"):
            return ""
        if not (listing := self._listing(name)):
            return "" if name in self._recognised else "is not known to be rtbci's"
        kinds = [ledger.kind for ledger in listing if self.digest(name) in ledger.files[name]]
        if not kinds:
            return "has been changed since rtbci wrote it"
        return "" if self._kind.name in kinds else f"belongs to {kinds[0]}"
