import json
import random

import networkx as nx
import pytest

from livepath_daemon.events.decode import make_decoder
from livepath_daemon.events.rejected import RejectedRecords
from livepath_daemon.log.protocol import Batch, Bookmark, fingerprint
from livepath_daemon.replica.state import State
from livepath_daemon.replica.writer import Writer
from livepath_daemon.runtime.metrics import Metrics
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges
from tests.support.records import PlainRecord, records_of


def edge(source, target, op="insert"):
    return json.dumps({"op": op, "source": source, "target": target}).encode()


@pytest.fixture
def engine():
    return Engine(
        build_snapshot(as_edges([], [], None), directed=False), State(Bookmark({}, {}), 0)
    )


@pytest.fixture
def writer(engine, tmp_path):
    metrics = Metrics()
    return Writer(
        engine, make_decoder("json", weighted=False), RejectedRecords(tmp_path, metrics), metrics
    )


@pytest.mark.parametrize("repair", [True, False])
def test_every_slice_shows_exactly_the_records_up_to_its_position(engine, writer, repair):
    rng, graph, records, expected = random.Random(0), nx.Graph(), [], {}
    rejected = 0
    for offset in range(0, 15_000, 3):  # with holes between them
        ends, kind = rng.sample(range(200), 2), rng.choices("+-x0", [6, 3, 1, 1])[0]
        value = {"+": edge(*ends), "-": edge(*ends, "delete"), "x": b"{", "0": None}[kind]
        records.append(PlainRecord(offset, -1, None, value))
        if kind in "+-":
            (graph.add_edges_from if kind == "+" else graph.remove_edges_from)([ends])
        rejected += kind == "x"
        expected[offset] = graph.number_of_edges(), rejected, (offset, fingerprint(records[-1]))
    seen = []

    def look():
        stats = engine.stats()
        (position, last_records), rejected_records, *_ = stats.state
        assert (stats.edges, rejected_records, last_records[4]) == expected[position[4]]
        seen.append(position[4])

    writer.apply([Batch(4, records, records[-1].offset)], look, repair=repair)
    assert len(seen) > 2
    assert seen[-1] == records[-1].offset


def test_a_hole_moves_the_position_and_an_accepted_loss_moves_it_back(writer):
    def after(*batches):
        writer.apply(batches, lambda: None, repair=True)
        return writer.state.bookmark

    (record,) = records = records_of([edge(1, 2)])
    last = {0: (0, fingerprint(record))}
    assert after(Batch(0, records, 3), Batch(1, [], 8)) == ({0: 3, 1: 8}, last)
    assert after(Batch(0, [], 5)) == ({0: 5, 1: 8}, last)
    assert after(Batch(0, [], 2), Batch(1, [], -1)) == ({0: 2}, {})
