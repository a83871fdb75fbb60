"""Compile kernels ahead of their use, with the help of a second process.

numba compiles one function at a time in a process, and mostly holds the GIL for that. So a helper
process runs the same jobs, which fills the cache, and this process loads what it finds there. There
is no helper while nothing has to be compiled, or if the cache cannot be written. If the helper
fails, this process compiles the rest itself.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from numba.core import event

from livepath_oracle.kernels.compiling import cache_folder

Job = Callable[[], None]  # calls some kernels, changes nothing, and can be pickled


class Preparation:
    """Runs the jobs that are needed `first`, and those that can come `later`."""

    # A helper takes much memory, so a process has one at a time, whichever jobs it runs.
    _newest_helper: subprocess.Popen[bytes] | None = None
    _starting = threading.Lock()

    def __init__(
        self,
        first: Sequence[Job],
        later: Sequence[Job] = (),
        has_room: Callable[[], bool] = lambda: True,
    ) -> None:
        """`has_room` tells whether there is memory for a helper, when one is about to start."""
        self._first, self._later, self._has_room = first, later, has_room
        self._helper: subprocess.Popen[bytes] | None = None
        self._may_start_helper = True

    def helped(self, announce: Callable[[], None] = lambda: None) -> AbstractContextManager[None]:
        """Return a context that calls `announce`, and starts the helper, if its thread compiles."""

        def before_compiling() -> None:
            announce()
            self._find_helper()

        return _listening(before_compiling)

    def run_first(self) -> None:
        """Run the first jobs. Call this within `helped`."""
        for job in self._first:
            job()

    def try_all(self) -> bool:
        """Run all jobs and return True. Return False as soon as one is left to a helper."""

        def leave_to_helper() -> None:
            if self._find_helper():
                raise _LeftToHelperError

        if self._is_helped():  # else we might wait for each of its kernels, and never compile one
            return False
        with contextlib.suppress(_LeftToHelperError), _listening(leave_to_helper):
            for job in (*self._first, *self._later):
                job()
            return True
        return False

    def finish(self) -> None:
        """Run all jobs, and wait for a helper rather than compile beside other threads."""
        while True:
            if helper := Preparation._newest_helper:
                helper.wait()
            if self.try_all():
                return

    def close(self) -> None:
        """End the helper, if there is one. The kernels that it has finished stay in the cache."""
        with self._starting:
            self._may_start_helper = False
        if self._helper:
            self._helper.kill()
            self._helper.wait()

    @staticmethod
    def _is_helped() -> bool:
        return bool((newest := Preparation._newest_helper) and newest.returncode is None)

    def _find_helper(self) -> bool:
        """Return whether a helper runs. Ours takes the first jobs from their other end."""
        with self._starting:
            if self._is_helped():
                return True
            may_start, self._may_start_helper = self._may_start_helper, False
            if may_start and self._has_room() and _can_have_helper():
                with contextlib.suppress(OSError):
                    jobs = [*reversed(self._first), *self._later]
                    Preparation._newest_helper = self._helper = _start(jobs)
                    return True
            return False


class _LeftToHelperError(Exception):
    pass


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, before_compiling: Callable[[], None]) -> None:
        self._before_compiling, self._thread = before_compiling, threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            self._before_compiling()

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def _listening(before_compiling: Callable[[], None]) -> Iterator[None]:
    with event.install_listener("numba:compile", _Listener(before_compiling)):
        yield


def _can_have_helper() -> bool:
    """A program that embeds Python, or is packed with it, names itself as the executable."""
    is_python = Path(sys.executable or "").name.startswith("python") and not hasattr(sys, "frozen")
    return is_python and os.access(cache_folder(Path(__file__)).parent, os.W_OK)


def _start(jobs: Sequence[Job]) -> subprocess.Popen[bytes]:
    pickled = pickle.dumps(jobs)
    helper = subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {__name__} as jobs; jobs.run_as_helper()"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # a job that fails there will fail here too
    )

    def attend() -> None:
        assert helper.stdin
        with helper.stdin:
            with contextlib.suppress(BrokenPipeError):
                helper.stdin.write(pickled)
            helper.wait()

    threading.Thread(target=attend, name="livepath-helper", daemon=True).start()
    return helper


def run_as_helper() -> None:
    """Run the jobs on standard input, and exit. Exit at once if the process that sent them ends."""

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    jobs = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    for job in jobs:
        job()
    os._exit(0)
