"""Whatever happens to the kernels' cache, a kernel still runs, and gives the right answer."""

import fcntl
import gc
import importlib.util
import resource
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import numba
import pytest
from numba.core.compiler_lock import global_compiler_lock

from livepath_oracle.kernels.compiling import inner, kernel

SOURCE = """
from livepath_oracle.kernels.compiling import kernel

@kernel
def twice(number):
    return number + number
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(tmp_path, monkeypatch, cache):
    """Gives the kernel as a new process would find it."""
    (tmp_path / "twice.py").write_text(SOURCE)

    def start(folder=tmp_path):
        spec = importlib.util.spec_from_file_location("twice", folder / "twice.py")
        monkeypatch.setitem(sys.modules, "twice", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.twice

    return start


def assert_cached(twice, *numbers):
    assert [twice(number) for number in numbers] == [2 * number for number in numbers]
    assert (twice.stats.cache_hits.total(), twice.stats.cache_misses.total()) == (len(numbers), 0)


def test_another_copy_of_the_source_finds_its_kernels_unless_it_differs(start, tmp_path):
    start()(1)
    (copy := tmp_path / "copy").mkdir()
    (copy / "twice.py").write_text(SOURCE)
    assert_cached(start(copy), 3)
    (edited := tmp_path / "edited").mkdir()
    (edited / "twice.py").write_text(SOURCE.replace("+", "*"))
    assert start(edited)(3) == 9


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_file_that_a_loss_of_power_cut_short_is_made_again(start, cache, files, kept):
    start()(1)
    (file,) = cache.rglob(files)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert start()(2) == 4
    assert_cached(start(), 3)


def test_files_that_two_processes_swapped_are_made_again(start, cache):
    twice = start()
    twice(1), twice(0.5)
    one, other = cache.rglob("*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1]), other.write_bytes(contents[0])
    twice = start()
    assert (twice(0.25), twice(2**60 + 1)) == (0.5, 2**61 + 2)
    assert_cached(start(), 3, 0.75)


def test_a_disk_that_takes_no_more_only_leaves_it_uncached(start, cache):
    twice, limits = start(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        found = twice(2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (found, list(cache.rglob("*.nb*"))) == (4, [])


def test_with_no_folder_to_write_to_nothing_is_cached_anywhere(start, cache, tmp_path):
    cache.write_text("a file, where the folder would be")
    assert start()(2) == 4
    assert not list(tmp_path.rglob("*.nb*"))


def test_a_kernel_that_another_process_is_compiling_is_waited_for_and_loaded(start, cache):
    start()(1)
    results = {file: file.read_bytes() for file in cache.rglob("*.nb*")}
    for file in results:
        file.unlink()
    twice, (lock,) = start(), cache.rglob("*.lock")
    with ThreadPoolExecutor(1) as thread, lock.open() as theirs:
        fcntl.flock(theirs, fcntl.LOCK_EX)
        called = thread.submit(assert_cached, twice, 3)
        assert not wait([called], timeout=0.3).done
        for file, contents in results.items():
            file.write_bytes(contents)
    called.result()


def test_code_that_is_at_hand_is_given_while_another_thread_compiles(start):
    twice = start()
    twice(1)
    with ThreadPoolExecutor(1) as thread, global_compiler_lock:
        assert thread.submit(twice.compile, (numba.int64,)).result(timeout=30)(4) == 8


def test_a_part_is_compiled_once_for_all_constants_and_leaves_the_collector_as_it_was(cache):
    @inner
    def times(number, factor):
        return number * factor

    thresholds = gc.get_threshold()
    assert kernel(lambda number: times(number, 2) + times(number, factor=3))(7) == 35
    assert (len(times.signatures), gc.get_threshold()) == (1, thresholds)
