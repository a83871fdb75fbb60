"""Debezium's records on a real broker, and what a folder remembers of how it read them."""

import asyncio
import random

import networkx as nx
import pytest

from livepath import LivepathError
from livepath_daemon.events.rejected import read_rejected
from livepath_daemon.log.protocol import LogError
from livepath_daemon.settings import FieldMapping
from livepath_oracle.answers import Mode
from livepath_oracle.errors import StoreError
from tests.support.changes import COLUMNS, change, row
from tests.support.cycles import cycle_settings, read_until
from tests.support.daemon import Daemon
from tests.support.replicas import assert_same_graph, insert, running
from tests.support.topics import Topic


@pytest.fixture
def ordered(topic):
    ordered = Topic(topic.address, f"{topic.name}-ordered")
    ordered.create(partitions=1)
    return ordered


def following(data, topic, format="debezium", mapping=COLUMNS, **more):
    where = {"kafka": topic.address, "topic": topic.name}
    return running(data, format=format, mapping=mapping, **where, **more)


def edit_table(rng, table, steps):
    """Random statements on id -> row, with the two ends unique; yields their records."""
    for _ in range(steps):
        id, ends = rng.randrange(40), rng.sample([*range(10), "x", "y"], 2)
        old, new = table.get(id), row(*ends, rng.randint(0, 9), id)
        if rng.random() < 0.01:
            table.clear()
            yield change("t")
        elif old and rng.random() < 0.3:
            key, value = change("d", table.pop(id))
            yield from [(key, value), (key, None)]
        elif all(other is old or [other["a"], other["b"]] != ends for other in table.values()):
            table[id] = new
            yield change("u" if old else rng.choice("cr"), old, new, wrapped=rng.random() < 0.5)


def test_the_graph_is_the_table_through_truncates_and_restarts(ordered, tmp_path):
    rng, table = random.Random(1), {}

    async def follow():
        async with following(tmp_path, ordered, directed=True, weighted=True) as replica:
            for _ in range(4):
                await replica.wait_for(ordered.produce(list(edit_table(rng, table, 100))))
                graph = nx.DiGraph()
                graph.add_weighted_edges_from(
                    (str(r["a"]), str(r["b"]), r["w"]) for r in table.values()
                )
                assert_same_graph(replica, graph)
            assert replica.status().rejected_records == 0

    asyncio.run(follow())
    asyncio.run(follow())


def test_a_swap_survives_a_rebuild_and_a_restart_in_its_middle(ordered, tmp_path):
    table = [row(0, leaf, leaf, id=leaf) for leaf in range(1, 41)]
    ordered.produce([change("r", None, one) for one in table])
    shifted = [{**one, "b": one["b"] % 40 + 1} for one in table]
    updates = [change("u", *rows, transaction=1) for rows in zip(table, shifted, strict=True)]

    async def follow(records, rebuild):
        async with following(tmp_path, ordered, weighted=True) as replica:
            await replica.wait_for(ordered.produce(records))
            if rebuild:
                _, position = await replica.rebuild()
                assert position == replica.status().position
            return [
                replica.engine.answer(0, r["b"], Mode.EXACT, with_path=False)[0].distance
                for r in shifted
            ]

    asyncio.run(follow(updates[:10], rebuild=True))
    asyncio.run(follow(updates[10:20], rebuild=False))
    asyncio.run(follow(updates[20:30], rebuild=True))
    assert asyncio.run(follow(updates[30:], rebuild=False)) == [one["w"] for one in shifted]


def test_a_daemon_follows_a_large_truncate_and_refuses_writes(ordered, tmp_path):
    ordered.produce([change("r", None, row(0, leaf)) for leaf in range(1, 2000)])
    flags = ["--format", "debezium", "--source-field", "a", "--target-field", "b"]
    with Daemon(tmp_path, *ordered.flags, *flags) as daemon:
        assert daemon.client.distance(1, 2).distance == 2
        position = ordered.produce([change("t"), change("c", None, row(1, 2))])
        assert daemon.client.distance(1, 2, at_least=position).distance == 1
        assert daemon.client.status().edges == 1
        with pytest.raises(LivepathError, match="the database owns") as refusal:
            daemon.client.insert(5, 6)
        assert refusal.value.reason == "writes-refused"
    assert len(ordered.consume()[0]) == 2001


def test_no_cycle_passes_a_truncate_and_a_new_topic_s_offsets_are_judged_anew(ordered, tmp_path):
    there, back = change("c", None, row(1, 2)), change("c", None, row(2, 1))

    async def offsets(**more):
        settings = {"directed": True, "cycles": cycle_settings(), **more}
        async with following(tmp_path, ordered, **settings) as replica:
            responses = read_until(replica.cycles, {}, (await replica.rebuild())[1])
            return [cycle.offset async for response in responses for cycle in response.cycles]

    ordered.produce([there, back, change("t"), change("t"), back, change("t"), there, back])
    assert asyncio.run(offsets()) == [1, 7]
    ordered.delete()
    ordered.create(1)
    ordered.produce([change("t"), there, back])
    assert asyncio.run(offsets(accept_log_loss=True)) == [2]


def test_a_truncate_among_several_partitions_stops_it_until_that_is_accepted(topic, tmp_path):
    topic.produce([change("c", None, row(1, 2)), change("t")], partition=1)

    async def edges(**more):
        async with following(tmp_path, topic, **more) as replica:
            return replica.status().edges

    with pytest.raises(LogError, match=r"truncated \(partition 1, offset 1\).* 3 partitions"):
        asyncio.run(edges())
    assert asyncio.run(edges(accept_log_loss=True)) == asyncio.run(edges()) == 1
    assert [rejected.offset for rejected in read_rejected(tmp_path)] == [1]


def test_a_folder_is_not_read_with_another_format_or_mapping(topic, tmp_path):
    mapping = FieldMapping(source_field="edge.from", insert_words="add it")

    async def write(format, mapping, *events):
        async with following(tmp_path, topic, format, mapping) as replica:
            await replica.write(events)
            await replica.rebuild()
            return replica.status().edges

    assert asyncio.run(write("json", mapping, insert(1, 2))) == 1
    before = "with --insert-words 'add it' --source-field edge.from, not with"
    for other in [("json", FieldMapping()), ("json", COLUMNS), ("protobuf", mapping)]:
        with pytest.raises(StoreError, match=before):
            asyncio.run(write(*other))
    assert asyncio.run(write("json", mapping, insert(2, 3))) == 2
