"""A live panel on a terminal, and plain log lines anywhere else."""

import logging
import os
import re
import signal
import stat
import sys
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import Queue
from threading import Event, Thread
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from rtbci.cli.windows import stop_on_console_events
from rtbci.text import printable

if TYPE_CHECKING:
    from rtbci.service.status import Percentiles, Status

# Markup is off: names and labels are the user's text.
console = Console(markup=False, highlight=False, emoji=False)
if not console.is_terminal:
    console.width = 200  # a log or a pipe should not have names folded in two
log = logging.getLogger("rtbci")

_COLOURS = {"good": "green", "wait": "cyan", "warning": "yellow", "stop": "red"}
_SUMMARY_EVERY_S = 10.0
_REFRESH_S = 0.5
_MAX_WAITING_LINES = 10_000


def say(text: str, style: str | None = None) -> None:
    """Print a line, with any control characters spelt out."""
    console.print(printable(text), style=style, soft_wrap=True)


def table(*headers: str, text_columns: int = 1) -> Table:
    """An empty table, whose first `text_columns` are set left and the others right."""
    made = Table(box=None, pad_edge=False, header_style="bold")
    for i, header in enumerate(headers):
        made.add_column(header, justify="left" if i < text_columns else "right", overflow="fold")
    return made


def timing_table(title: str, rows: "dict[str, Percentiles]") -> Table:
    """A table of durations, in milliseconds."""
    made = table(title, "p50", "p95", "p99", "max")
    for name, row in rows.items():
        made.add_row(name, *(f"{value:.1f}" for value in (row.p50, row.p95, row.p99, row.max)))
    return made


def stop_on_signals() -> Event:
    """An event that Ctrl-C, SIGTERM and a closed terminal set. A second Ctrl-C or SIGTERM ends the program at once."""
    stop = Event()

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        Thread(target=stop.set).start()  # the interrupted code may hold the event's lock

    def hang_up(number: int, _: object) -> None:
        # It comes twice, from the shell and from the terminal. Nothing can be written there any more.
        for output in (1, 2):
            if stat.S_ISCHR(os.fstat(output).st_mode):
                os.dup2(os.open(os.devnull, os.O_WRONLY), output)
        Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, hang_up)
    stop_on_console_events(stop)
    return stop


def open_browser(address: str) -> None:
    """Open the address, if this machine has a display."""
    # Without a display, Python would start a text browser in this very terminal.
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        Thread(target=webbrowser.open, args=(address,), daemon=True).start()


class _LogLines(logging.Handler):
    """Prints log records on the console."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError, SystemExit):  # the terminal or the pipe is gone
            say(self.format(record))


class _DroppingQueueHandler(QueueHandler):
    """Queues log records, and drops them while too many are waiting."""

    def enqueue(self, record: logging.LogRecord) -> None:
        if self.queue.qsize() < _MAX_WAITING_LINES:  # type: ignore[attr-defined]
            super().enqueue(record)


@contextmanager
def logging_to_console() -> Iterator[None]:
    """Send the log to the console.

    A thread of its own writes the lines, so that no lane waits for a terminal that Ctrl-S has paused.
    """
    lines: Queue[logging.LogRecord] = Queue()
    logging.basicConfig(
        handlers=[_DroppingQueueHandler(lines)], format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True
    )
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)
    writer = QueueListener(lines, _LogLines())
    writer.start()
    try:
        yield
    finally:
        logging.captureWarnings(False)
        writer.stop()


def _figures(status: "Status") -> list[str]:
    source = status.input
    model = status.connectivity
    quality = status.quality
    if source.name is None:
        return []
    measured = f" (measured {source.effective_sfreq:.1f})" if source.effective_sfreq else ""
    lines = [
        f"{source.name}: {source.n_channels} channels at {source.sfreq:g} Hz{measured}, {source.gaps} gaps",
        f"hops: {quality.hops} published, {quality.invalid_hops} invalid, {model.skipped_hops} skipped",
    ]
    if model.delta is not None:
        by = f" by {model.solver}" if model.solver else ""
        lines.append(
            f"MVAR{by}: order {model.order}, delta {model.delta:.3g}, rank {model.rank}, on the {model.device}"
        )
    return lines


def _line(status: "Status") -> Text:
    return Text(printable(status.headline.text), f"bold {_COLOURS[status.headline.level]}")


def _panel(status: "Status", title: str, extra: str | None) -> Panel:
    parts: list[RenderableType] = [_line(status), *(Text(printable(line)) for line in _figures(status))]
    if status.latency_ms:
        parts += ["", timing_table("latency, ms", status.latency_ms)]
    if extra:
        parts += ["", Text(extra)]
    return Panel(Group(*parts), title=Text(title), title_align="left", border_style=_COLOURS[status.headline.level])


class _StatusLog:
    """Logs a line for each problem as it comes and goes, and for each change of the state."""

    def __init__(self) -> None:
        self._course: tuple[str, ...] = ()
        self._problems: dict[str, str] = {}

    def tell(self, status: "Status") -> None:
        """Log what has changed since the last status."""
        protocol = status.protocol
        course = status.state, *([protocol.phase, protocol.kind] if protocol else [])
        # A problem whose figures have merely moved is not news.
        problems = {re.sub(r"(?<![\w.])[\d.e+-]+", "", problem): problem for problem in status.problems}
        for key, problem in problems.items():
            if key not in self._problems:
                log.warning("%s", problem)
        for key, problem in self._problems.items():
            if key not in problems and self._course[0] in ("running", "degraded") and status.input.name:
                log.info("No longer so: %s.", problem.partition(". ")[0].removesuffix("."))
        if course != self._course:
            log.info("State: %s. %s", status.state, status.headline.text)
        self._course = course
        self._problems = problems


def _follow(
    get_status: Callable[[], "Status"], title: str, details: Callable[[], str | None] | None, done: Event
) -> None:
    """Refresh the terminal's status, or log it, until `done` is set."""
    news = _StatusLog()
    ticks = 0
    with (
        suppress(OSError),
        Live(console=console, auto_refresh=False, transient=True) if console.is_terminal else nullcontext() as live,
    ):
        while not done.wait(_REFRESH_S):
            status = get_status()
            news.tell(status)
            ticks += 1
            if live:
                live.update(_panel(status, title, details()) if details else _line(status), refresh=True)
            elif details and status.latency_ms and ticks % round(_SUMMARY_EVERY_S / _REFRESH_S) == 0:
                latency = ", ".join(f"{name} {row.p99:.0f}" for name, row in status.latency_ms.items())
                log.info("%s; p99 latency in ms: %s", "; ".join(_figures(status)), latency)


@contextmanager
def showing(
    get_status: Callable[[], "Status"],
    title: str,
    stop: Event,
    details: Callable[[], str | None] | None = None,
) -> Iterator[None]:
    """Shows the status until `stop` is set, which leaving the block also does. `details` add the figures."""
    thread = Thread(target=_follow, args=(get_status, title, details, stop), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(2)
