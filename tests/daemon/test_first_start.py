"""No call has to compile or load a kernel, and the first calls do not wait for the others'."""

import contextlib
import fcntl
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from grpc import StatusCode

from livepath import Client, LivepathError
from livepath.v1 import livepath_pb2 as pb
from livepath_oracle.kernels.compiling import cache_folder
from livepath_oracle.query import dijkstra
from tests.support.daemon import Daemon, eventually

# numba then prints a line for each kernel that it loads or saves.
TELLING = {"NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1}
ROAD = [(vertex, vertex + 1) for vertex in range(200)] + [(0, 2), (1, 4), (3, 7)]
TOWN = np.random.default_rng(0).integers(40, size=(90, 2)).tolist()
SOME = list(range(12))
TERMS = [{"avoid": [3]}, {"max_hops": 3}, {"direction": "any"}, {"direction": "in"}]


def first_of(stream):
    try:
        return next(stream)
    finally:
        stream.close()


def insert(client, new):
    """Insert a ring through a new vertex."""
    weight = [1] if client.status().weighted else []
    client.write([("insert", *edge, *weight) for edge in [(0, new), (new, 9), (9, 0)]])


FIRST_CALLS = {
    "Distance": lambda client, **options: client.distance(0, 9, **options),
    "Path": lambda client, **options: client.path(0, 9, **options),
    "Distances": lambda client, **options: client.distances(SOME, SOME[::-1], **options),
}
LATER_CALLS = {
    "Matrix": lambda client, **options: client.matrix(SOME, SOME, **options),
    "Paths": lambda client, **options: [
        client.paths(0, 9, shortest_only=only, **options) for only in (False, True)
    ],
    "Nearest": lambda client, **options: [
        client.nearest(0, among=among, **options) for among in (None, [5])
    ],
    "Watch": lambda client, **options: first_of(client.watch(SOME, SOME[::-1], **options)),
}
OTHER_CALLS = {
    "Write": lambda client: [
        insert(client, "newer"),
        client.delete(1, 2),
        client.remove_vertices([11]),
    ],
    "Status": Client.status,
    "Rebuild": Client.rebuild,
    "Export": lambda client: list(client.export()),
}


@contextlib.contextmanager
def start(tmp_path, edges, *flags, env=None):
    weight = " 2" if "--weighted" in flags else ""
    (file := tmp_path / "edges.txt").write_text("".join(f"{a} {b}{weight}\n" for a, b in edges))
    flags, env = ("--graph", file, *flags), TELLING | (env or {})
    with Daemon(tmp_path / "data", *flags, env=env, ready=False) as daemon:
        fcntl.fcntl(daemon.process.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)
        os.set_blocking(daemon.process.stdout.fileno(), False)
        daemon.wait_until_ready()
        yield daemon


def told(daemon):
    """What numba has printed since this was last asked."""
    return (daemon.process.stdout.buffer.read() or b"").decode()


def wait_for_all_kernels(daemon):
    eventually(lambda: daemon.metric("livepath_kernels_ready"), seconds=500)


def make_first_calls(client):
    for call in FIRST_CALLS.values():
        for mode in ("exact", "fast", "estimate"):
            call(client, mode=mode)
    for call in OTHER_CALLS.values():
        call(client)


def test_these_tests_make_every_call():
    rpcs = set(pb.DESCRIPTOR.services_by_name["OracleService"].methods_by_name)
    # Cycles only sends what ingest has found.
    assert rpcs - {"Cycles"} == {*FIRST_CALLS, *LATER_CALLS, *OTHER_CALLS}


@pytest.mark.parametrize(
    ("edges", "flags", "added"),
    [
        (TOWN, "--directed --cycles=4", []),
        (ROAD, "", []),
        (ROAD[:12], "", ROAD),  # it becomes road-like while it is served
        (TOWN, "--weighted --typed --parallel --window=1h", []),
    ],
)
def test_no_call_compiles_or_loads_a_kernel(tmp_path, edges, flags, added):
    with start(tmp_path, edges, *flags.split()) as daemon:
        wait_for_all_kernels(daemon)
        if added:
            daemon.client.write([("insert", *edge) for edge in added])
            daemon.client.rebuild(timeout_seconds=500)
        assert "[cache] data" in told(daemon)
        client, types = daemon.client, [{"types": ["paid"]}] if "--typed" in flags else []
        watch = client.watch([0, 0], [9, "new"])
        next(watch)
        for options in [{}, *TERMS, *types]:
            for call in (FIRST_CALLS | LATER_CALLS).values():
                call(client, **options)
        client.path(0, 9, with_edges=True)
        insert(client, "new")
        first_of(watch)
        make_first_calls(client)
        assert told(daemon) == ""


def test_the_first_calls_are_answered_while_the_others_wait_for_the_helper(tmp_path):
    with start(tmp_path, TOWN) as daemon:
        wait_for_all_kernels(daemon)
    missing = cache_folder(Path(dijkstra.__file__))  # of the first kernel that can come later
    (cache := tmp_path / "cache" / "livepath").mkdir(parents=True)
    for folder in set(missing.parent.iterdir()) - {missing}:
        (cache / folder.name).symlink_to(folder)

    with start(tmp_path, TOWN, env={"NUMBA_CACHE_DIR": cache.parent}) as daemon:
        threads = Path(f"/proc/{daemon.process.pid}/task")
        (helper,) = " ".join(file.read_text() for file in threads.glob("*/children")).split()
        os.kill(int(helper), signal.SIGSTOP)
        try:
            assert "loaded" in told(daemon)
            make_first_calls(daemon.client)
            waiting = [(call, {}) for call in LATER_CALLS.values()]
            waiting += [(call, {"direction": "any"}) for call in FIRST_CALLS.values()]
            for call, options in waiting:
                with pytest.raises(LivepathError) as raised:
                    call(daemon.client, timeout_seconds=0.2, **options)
                assert raised.value.code == StatusCode.DEADLINE_EXCEEDED
            assert (told(daemon), daemon.metric("livepath_kernels_ready")) == ("", 0)
        finally:
            os.kill(int(helper), signal.SIGCONT)
        assert daemon.client.nearest(0, timeout_seconds=500).vertices
        assert "saved" not in told(daemon)
        assert "compiled the remaining kernels" in daemon.log()
