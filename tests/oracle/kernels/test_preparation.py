"""A helper process compiles ahead, and nothing is lost if there can be none."""

import contextlib
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from livepath_oracle.kernels.preparation import Preparation
from tests.support.daemon import eventually, is_running

SOURCE = """
import os, time
from livepath_oracle.kernels.compiling import kernel

@kernel
def twice(number):
    return number + number

def whole():
    assert twice(2) == 4

def fraction():
    assert twice(0.25) == 0.5

def fail_in_helper():
    assert os.getpid() == int(os.environ["PARENT"])

def hang():
    with open(__file__ + ".pid", "a") as file:
        file.write(str(os.getpid()))
    time.sleep(100)
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the module of the jobs, with an empty cache."""
    (tmp_path / "jobs.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PARENT", str(os.getpid()))
    Preparation([]).finish()  # the helper of an earlier test
    yield lambda: importlib.import_module("jobs")
    sys.modules.pop("jobs", None)


def loaded_and_compiled(kernel):
    return kernel.stats.cache_hits.total(), len(kernel.signatures) - kernel.stats.cache_hits.total()


def test_the_later_jobs_are_compiled_by_the_helper_and_only_loaded_here(start):
    jobs, announced = start(), []
    preparation = Preparation([jobs.whole], [jobs.fraction])
    with preparation.helped(lambda: announced.append(True)):
        preparation.run_first()
    preparation.finish()
    assert (loaded_and_compiled(jobs.twice), announced) == ((1, 1), [True])


def test_no_later_job_is_begun_while_the_helper_may_be_at_it(start):
    jobs = start()
    preparation = Preparation([jobs.whole], [jobs.hang])
    with contextlib.closing(preparation):
        with preparation.helped():
            preparation.run_first()
        assert not preparation.try_all()


def test_what_a_failed_helper_leaves_is_compiled_here(start):
    jobs = start()
    preparation = Preparation([], [jobs.fail_in_helper, jobs.whole])
    assert not preparation.try_all()
    preparation.finish()
    assert loaded_and_compiled(jobs.twice) == (0, 1)


@pytest.mark.parametrize("lacking", ["cache", "python", "room"])
def test_without_the_means_for_a_helper_all_is_compiled_at_once(
    start, tmp_path, monkeypatch, lacking
):
    if lacking == "cache":
        (tmp_path / "cache").write_text("a file, where the folder would be")
    elif lacking == "python":
        monkeypatch.setattr(sys, "executable", "/bin/true")
    jobs = start()
    assert Preparation([jobs.whole], [jobs.fraction], lambda: lacking != "room").try_all()
    assert loaded_and_compiled(jobs.twice) == (0, 2)


def test_the_helper_ends_when_its_parent_is_killed(start, tmp_path):
    script = (
        "import jobs; from livepath_oracle.kernels.preparation import Preparation\n"
        "Preparation([], [jobs.whole, jobs.hang]).finish()"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as parent:
        try:
            file = Path(tmp_path, "jobs.py.pid")
            helper = int(eventually(lambda: file.exists() and file.read_text()))
            assert (helper != parent.pid, is_running(helper)) == (True, True)
        finally:
            parent.kill()
    eventually(lambda: not is_running(helper))
