"""Show how long work is going: a bar on a terminal, and a line now and then elsewhere."""

import contextlib
import logging
import math
import threading
import time
from typing import TYPE_CHECKING, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from livepath_daemon.console.terminal import printable

if TYPE_CHECKING:  # the commands that only ask a daemon start quicker without it
    from prometheus_client import Gauge

_QUIET_SECONDS = 1.0  # work that ends sooner shows nothing
_REDRAW_SECONDS = 0.1
_LINE_SECONDS = 5.0

_terminal = threading.Lock()  # it has room for one bar, so other work logs lines meanwhile

logger = logging.getLogger(__name__)


class ProgressDisplay:
    """Inside its `with`, call it from any thread with a stage, how much is done, and the total.

    A total of 0 is one that is not known.
    """

    def __init__(self, gauge: "Gauge | None" = None, *, is_quiet: bool = False) -> None:
        """`gauge` has the share that is done of the present stage. If `is_quiet`, only that has."""
        self._gauge, self._is_quiet = gauge, is_quiet
        self._latest = ("", 0, 0)
        self._began = 0.0
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._show, name="progress", daemon=True)

    def __call__(self, stage: str, done: int, total: int) -> None:
        if not self._latest[0]:
            self._began = time.monotonic()
        if gauge := self._gauge:
            gauge.labels(stage).set(min(done / total, 1) if total else math.nan)
            if stage != self._latest[0]:
                _remove(gauge, self._latest[0])
        self._latest = (stage, done, total)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        if gauge := self._gauge:
            self._gauge = None  # a thread that cannot be stopped may still report
            _remove(gauge, self._latest[0])

    def _show(self) -> None:
        if self._is_quiet:
            return
        while not self._latest[0] or time.monotonic() < self._began + _QUIET_SECONDS:
            if self._ended.wait(_REDRAW_SECONDS):
                return
        console = Console(stderr=True)
        if console.is_interactive and _terminal.acquire(blocking=False):
            try:
                self._draw_bar(console)
            finally:
                _terminal.release()
        else:
            self._log_lines()

    def _draw_bar(self, console: Console) -> None:
        label = TextColumn("{task.description}", markup=False)
        columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            console.show_cursor()  # or a kill would leave the terminal without one
            task = bar.add_task("", total=None, visible=False)
            shown = ""
            while not self._ended.is_set():
                stage, done, total = self._latest
                if stage != shown:
                    bar.remove_task(task)
                    task, shown = bar.add_task(printable(stage), total=total or None), stage
                text = printable(stage if total else _counted(stage, done))
                bar.update(task, description=text, completed=done, total=total or None)
                self._ended.wait(_REDRAW_SECONDS)

    def _log_lines(self) -> None:
        while not self._ended.is_set():
            stage, done, total = self._latest
            if not total:
                logger.info("%s", _counted(stage, done))
            elif done < total:
                logger.info("%s: %d%%", stage, 100 * done // total)
            self._ended.wait(_LINE_SECONDS)


def _remove(gauge: "Gauge", stage: str) -> None:
    with contextlib.suppress(KeyError):
        gauge.remove(stage)


def _counted(stage: str, done: int) -> str:
    return f"{stage}: {done:,} so far" if done else stage
