"""The wait for a first answer, with no compiled kernels and with all of them."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import Report, figure, require
from tests.support.daemon import Daemon, eventually

GOAL_SECONDS = 20  # half of the 40 to 60 s that compiling everything in one process took
_FLAGS = ((), ("--typed", "--parallel", "--window=30d"))
_SCRIPT = """
from livepath_oracle import Oracle
print(Oracle.from_edges([1, 2], [2, 3]).path(1, 3).distance)
"""


def run(report: Report) -> None:
    rows = {}
    for flags in _FLAGS:
        with tempfile.TemporaryDirectory(prefix="livepath-") as folder:
            first, again = (_time_daemon(Path(folder), flags) for _ in range(2))
        rows[" ".join(("livepath serve", *flags))] = (*first, again[0])
    with tempfile.TemporaryDirectory(prefix="livepath-") as folder:
        rows["A script that builds an Oracle"] = (_time_script(folder), None, _time_script(folder))
    report.table(
        "The first start",
        ("Seconds", "First answer", "All kernels", "First answer of a later start"),
        ((name, *(figure(one) if one else "" for one in row)) for name, row in rows.items()),
    )
    seconds = rows["livepath serve"][0]
    goal = f"{GOAL_SECONDS} s at most"
    report.target("A first start", goal, f"{figure(seconds)} s", seconds <= GOAL_SECONDS)


def _time_daemon(folder: Path, flags: tuple[str, ...]) -> tuple[float, float]:
    """The seconds until a path through new edges is given, and until no call would wait."""
    began = time.perf_counter()
    with Daemon(folder / "data", *flags, env={"NUMBA_CACHE_DIR": folder / "cache"}) as daemon:
        daemon.client.insert(1, 2)
        daemon.client.insert(2, 3)
        require(daemon.client.path(1, 3).distance == 2, "the daemon's first answer is wrong")
        seconds = time.perf_counter() - began
        eventually(lambda: daemon.metric("livepath_kernels_ready"), seconds=500)
        return seconds, time.perf_counter() - began


def _time_script(cache: str) -> float:
    began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    printed = subprocess.check_output([sys.executable, "-c", _SCRIPT], env=environment)
    require(float(printed) == 2, "the oracle's first answer is wrong")
    return time.perf_counter() - began
