"""`--memory`: how it is read, and a daemon whose graph does not fit it."""

import re

import numpy as np
import pytest
from grpc import StatusCode
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon import limits
from livepath_daemon.runtime.sizing import choose_budget, parse_size, spell_size
from livepath_oracle.generate import social_graph
from livepath_oracle.memory.budget import LEAST_BYTES, MIB
from tests.support.daemon import Daemon, livepath
from tests.support.served import raw_refusal

VERTICES = 250_000


@pytest.mark.parametrize(
    ("text", "size_bytes"),
    [
        ("1GiB", 2**30),
        ("2Gi", 2**31),
        ("512mib", 2**29),
        ("1.5GB", 1_500_000_000),
        (" 2 G ", 2_000_000_000),
        ("1TiB", 2**40),
        ("1073741824", 2**30),
    ],
)
def test_sizes(text, size_bytes):
    assert parse_size(text) == size_bytes


@pytest.mark.parametrize("text", ["", "GiB", "-1GiB", "1,5GiB", "80%", "2 gigs", "inf", "9" * 400])
def test_what_is_no_size_is_refused(text):
    with pytest.raises(ValueError, match="--memory takes a size such as"):
        parse_size(text)


@pytest.mark.parametrize("size_bytes", [1, 640 * MIB, 2**30 - 1, 2**30, 2**30 + 1, 10**12])
def test_an_advised_size_is_enough_and_can_be_passed(size_bytes):
    assert size_bytes <= parse_size(spell_size(size_bytes)) + 1 <= 1.1 * size_bytes + 2 * MIB


def test_without_the_flag_the_budget_follows_the_container():
    assert choose_budget(None, 5000 * MIB) == 4000 * MIB
    assert choose_budget(None, LEAST_BYTES + MIB) == LEAST_BYTES
    with pytest.raises(ValueError, match=f"has 256MiB of memory; {LEAST_BYTES // MIB}MiB would do"):
        choose_budget(None, 256 * MIB)


def test_a_budget_that_cannot_work_is_refused_with_one_that_would(tmp_path):
    done = livepath("serve", "--data", tmp_path / "data", "--memory", "100MiB")
    assert done.returncode == 2
    assert spell_size(LEAST_BYTES) in done.stderr
    assert not (tmp_path / "data").exists()


def test_a_graph_past_the_budget_is_served_from_disk_and_from_memory_given_what_it_asks(tmp_path):
    edges = np.column_stack(social_graph(VERTICES, seed=1))
    np.savetxt(tmp_path / "edges", edges, "%d")
    draw = np.random.default_rng(1)
    added, sources = draw.integers(VERTICES, size=(500, 2)), draw.integers(VERTICES, size=2)
    now = np.concatenate([edges[500:], added])
    truth = shortest_path(
        coo_array((np.ones(len(now)), now.T.astype(np.int32)), (VERTICES, VERTICES)).tocsr(),
        directed=False,
        unweighted=True,
        indices=sources,
    )

    def check(client):
        for source, lengths in zip(sources, truth, strict=True):
            answers = client.distances([source] * 5000, np.arange(5000))
            assert (answers.distances == lengths[:5000]).all()
            assert client.distance(source, 77).distance == lengths[77]

    flags = ("--graph", tmp_path / "edges", "--memory", spell_size(LEAST_BYTES))
    with Daemon(tmp_path / "data", *flags) as daemon:
        assert daemon.metric("livepath_index_on_disk") == 1
        assert daemon.metric("livepath_memory_budget_bytes") == LEAST_BYTES
        daemon.client.write([("delete", *edge) for edge in edges[:500].tolist()])
        daemon.client.write([("insert", *edge) for edge in added.tolist()])
        check(daemon.client)
        daemon.client.rebuild()
        check(daemon.client)

        side = {"numbers": np.zeros(limits.MAX_PAIRS_PER_CALL // 4 + 1, np.int64)}
        request = pb.DistancesRequest(sources=side, targets=side).SerializeToString()
        code, message = raw_refusal(daemon, "Distances", request)
        assert (code, "the limit is 250,000" in message) == (StatusCode.INVALID_ARGUMENT, True)
        (advised,) = re.findall(r"served from disk.*--memory (\S+) would hold", daemon.log())

    with Daemon(tmp_path / "data", "--memory", advised) as daemon:
        assert daemon.metric("livepath_index_on_disk") == 0
        daemon.client.rebuild()
        assert daemon.metric("livepath_index_on_disk") == 0
        assert "served from memory, with trees and sketches" in daemon.log()
        check(daemon.client)
