"""Writing an XDF file from a thread of its own, so that no lane ever waits for the disk."""

import errno
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from threading import Event, Lock, Thread

import numpy as np

from rtbci.arrays import FloatArray
from rtbci.errors import Problem, RtbciError
from rtbci.io.xdf import BOUNDARY, FILE_START, XdfStream

_WRITE_EVERY_S = 0.5
_LATE_S = 2.0
# While the disk fails. Numeric outputs can be computed again, so they give way long before EEG and events do.
_MAX_BYTES_FOR_OUTPUTS = 64 << 20
_MAX_BUFFERED_BYTES = 256 << 20


def check_folder(folder: Path) -> None:
    """Make the folder for recordings if it is missing, and raise if it cannot be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RtbciError(f"The folder {folder} cannot be made: {error.strerror}. Give another.") from error
    if not os.access(folder, os.W_OK):
        raise RtbciError(f"The folder {folder} is read-only. Give another.")


class Recorder:
    """Records streams to an XDF file.

    Every half second, what has come in is written whole and synced. A disk that fails is tried again.
    """

    def __init__(self, folder: Path, streams: Sequence[XdfStream], stem: str = "") -> None:
        self._streams = list(streams)
        self._new_streams: list[XdfStream] = []
        stem = stem or time.strftime("rtbci-%Y%m%d-%H%M%S")
        for n in count(1):
            self.path = folder / (f"{stem}.xdf" if n == 1 else f"{stem}-{n}.xdf")
            try:
                self._file = self.path.open("x+b", buffering=0)
                break
            except FileExistsError:
                continue
            except OSError as error:
                raise RtbciError(f"{self.path} cannot be made: {error.strerror}. Give another --record.") from error
        self._counts_links = bool(os.fstat(self._file.fileno()).st_nlink)  # some network drives do not
        self._unwritten: deque[bytes] = deque([FILE_START, *(stream.header() for stream in streams)])
        self._rows: dict[int, list[tuple[FloatArray, np.ndarray]]] = {}
        self._offsets: list[bytes] = []
        self._lock = Lock()  # guards what waits to be written
        self._writing = Lock()  # guards the file
        self._closing = Event()
        self.moved_from: Path | None = None
        self._buffered = 0  # bytes
        self.written_bytes = 0
        self.dropped_samples = 0  # of EEG
        self.dropped_rows = 0  # of any other stream
        self._written_at = time.monotonic()
        self._failure = ""  # why the last write failed, if it did
        self._write()  # so that even a crash at once leaves an XDF file
        self._thread = Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add_stream(self, stream: XdfStream) -> None:
        """Add a stream to a recording that has begun."""
        with self._lock:
            self._new_streams.append(stream)

    def add(self, stream: XdfStream, times: FloatArray, values: np.ndarray, is_always_kept: bool = False) -> None:
        """Queue rows for writing.

        Rows that the memory has no room for are dropped and counted, unless they are always kept.
        """
        is_eeg = not stream.output
        limit = _MAX_BUFFERED_BYTES if is_eeg or stream.value_type == "string" else _MAX_BYTES_FOR_OUTPUTS
        with self._lock:
            if self._closing.is_set():
                return
            if self._buffered > limit and not is_always_kept:
                if is_eeg:
                    self.dropped_samples += len(times)
                else:
                    self.dropped_rows += len(times)
            elif len(times):
                self._rows.setdefault(stream.number, []).append((times, values))
                self._buffered += len(times) * stream.bytes_per_row()

    def add_clock_offset(self, stream: XdfStream, stamp: float, offset: float) -> None:
        """Queue an XDF clock offset for `stream`."""
        with self._lock:
            self._offsets.append(stream.clock_offset(stamp, offset))

    def _run(self) -> None:
        while not self._closing.wait(_WRITE_EVERY_S):
            self._write()
        self._write(is_last=True)

    def _write(self, is_last: bool = False) -> None:
        with self._writing:
            self._write_all(is_last)

    def _write_all(self, is_last: bool = False) -> None:
        with self._lock:
            rows = self._rows
            offsets = self._offsets
            new = self._new_streams
            self._rows = {}
            self._offsets = []
            self._new_streams = []
        try:
            self._streams += new
            self._unwritten += [stream.header() for stream in new]
            for stream in self._streams:
                parts = rows.get(stream.number)
                if parts:
                    times, values = zip(*parts, strict=True)
                    self._unwritten.append(stream.samples(np.concatenate(times), np.concatenate(values)))
            footers = [stream.footer() for stream in self._streams] if is_last else []
            self._unwritten += [*offsets, BOUNDARY, *footers]
            self._flush()
        except Exception as error:  # whatever it is, the operator must hear of it
            self._failure = getattr(error, "strerror", None) or repr(error)
        else:
            self._written_at = time.monotonic()
            self._failure = ""
            with self._lock:
                self._buffered = 0

    def _flush(self) -> None:
        while self._unwritten:
            done = self._file.write(self._unwritten[0]) or 0
            self.written_bytes += done
            rest = self._unwritten.popleft()[done:]
            if rest:
                self._unwritten.appendleft(rest)
        os.fsync(self._file.fileno())
        if self._counts_links and not os.fstat(self._file.fileno()).st_nlink:
            raise OSError(errno.ENOENT, "its file was deleted or replaced")

    def problems(self) -> list[Problem]:
        """Warnings for the operator about a failing disk and dropped rows."""
        problems = []
        if self._failure or (self._thread.is_alive() and time.monotonic() - self._written_at > _LATE_S):
            text = (
                f"The recording is not reaching the disk ({self._failure or 'it is too slow'}), and waits in memory. "
                f"Free some space for {self.path}. If the run ends first, it is saved on another disk, if there is one."
            )
            problems.append(Problem(text, degrades=True))
        if self.dropped_rows:
            problems.append(Problem(f"The recording lacks {self.dropped_rows} rows of output. Record to another disk."))
        return problems

    @property
    def is_keeping_up(self) -> bool:
        """Whether the last write succeeded, and was recent."""
        return not self._failure and time.monotonic() - self._written_at <= _LATE_S

    def secure(self) -> bool:
        """Get all that has come in onto a disk: its own, or else any other. False if none takes it."""
        with self._writing:
            if self._failure:
                self._write_all()
            if self._failure:
                for folder in spare_folders():
                    if self._move_to(folder):
                        break
            return not self._failure

    def _move_to(self, folder: Path) -> bool:
        """Go on in a copy of the file under `folder`. False if that fails. The old file stays, with all it holds."""
        old_file = self._file
        old_unwritten = self._unwritten.copy()
        old_written_bytes = self.written_bytes
        rescue = None
        try:
            rescue = Path(tempfile.mkdtemp(prefix="rtbci-rescued-", dir=folder))  # which only this user can read
            _copy_open_file(old_file.fileno(), rescue / self.path.name)
            self._file = (rescue / self.path.name).open("a+b", buffering=0)
            self._flush()
        except OSError:
            if self._file is not old_file:
                self._file.close()
            self._file = old_file
            self._unwritten = old_unwritten
            self.written_bytes = old_written_bytes
            if rescue:
                shutil.rmtree(rescue, ignore_errors=True)
            return False
        with suppress(OSError):
            old_file.close()
        self.moved_from = self.moved_from or self.path
        self.path = rescue / self.path.name
        self._written_at = time.monotonic()
        self._failure = ""
        return True

    def close(self) -> None:
        """Write what is left and close the file. Raises if no disk takes it."""
        with self._lock:
            self._closing.set()
        self._thread.join()
        is_whole = self.secure()
        with suppress(OSError):
            self._file.close()
        if not is_whole:
            raise RtbciError(f"The end of {self.path} is lost ({self._failure}). It holds all that came before.")


def _copy_open_file(descriptor: int, target: Path) -> None:
    """Copy a file by its descriptor, since its name may be gone, or be another file's by now."""
    with os.fdopen(os.dup(descriptor), "rb", buffering=0) as written, target.open("xb") as copy:
        try:
            written.seek(0)
            shutil.copyfileobj(written, copy)
        finally:
            written.seek(0, os.SEEK_END)


def spare_folders() -> list[Path]:
    """Where to rescue a recording to. The temporary folder comes last, as a restart may empty it."""
    folders = [Path.home()]
    with suppress(OSError):  # it is looked for by writing to it
        folders.append(Path(tempfile.gettempdir()))
    return folders
