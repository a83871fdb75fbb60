"""Avro through the real broker. LIVEPATH_TEST_REGISTRY may give the first test a real registry."""

import asyncio
import json
import os
import random

import networkx as nx
import pytest
from confluent_kafka import Producer

from livepath import LivepathError
from livepath_oracle.errors import InvalidInputError, StoreError
from tests.support.changes import COLUMNS
from tests.support.daemon import Daemon, eventually, livepath
from tests.support.registry import LightRegistry, Serializer, edge, edge_schema, recorded_tables
from tests.support.replicas import assert_same_graph, running
from tests.support.topics import Topic

PAGES, TABLES, ROWS = recorded_tables()


@pytest.fixture
def registry():
    with LightRegistry(PAGES) as registry:
        yield registry


def produce(topic, records):
    """Send the records with Confluent's own producer, and return their position."""
    position = {}

    def delivered(error, sent):
        assert error is None
        position[sent.partition()] = sent.offset()

    producer = Producer({"bootstrap.servers": topic.address, "enable.idempotence": True})
    for key, value, headers, *_ in records:
        producer.produce(topic.name, value, key, headers=headers, on_delivery=delivered)
    assert producer.flush(60) == 0
    return position


def test_the_graph_follows_a_schema_that_evolves(topic, registry, tmp_path):
    url = os.environ.get("LIVEPATH_TEST_REGISTRY", registry.url)
    later = edge_schema(weight="double", note=["null", "string"])
    later["fields"][-1]["default"] = None
    versions = [Serializer(url, s, topic=topic.name) for s in (edge_schema(weight="int"), later)]
    rng, graph, records = random.Random(0), nx.DiGraph(), []
    for at in range(600):
        a, b, weight = rng.randrange(9), f"v{rng.randrange(9)}", rng.randrange(9)
        op = "DELETE" if rng.random() < 0.3 else "INSERT"
        graph.add_edge(str(a), b, weight=weight)
        graph.remove_edges_from([(str(a), b)] * (op == "DELETE"))
        make = rng.choice(versions[: 1 + at // 300])
        records.append(make(edge(a, b, op, weight=weight), f"{a} {b}".encode()))
    unknown = records[0]._replace(value=b"\0\x7f\0\0\0" + records[0].value[5:])
    settings = {"kafka": topic.address, "topic": topic.name, "directed": True, "weighted": True}
    settings |= {"format": "avro", "schema_registry": url}

    async def follow():
        async with running(tmp_path, **settings) as replica:
            await replica.wait_for(produce(topic, [unknown]))
            await replica.wait_for(produce(topic, records[:300]))
            await replica.wait_for(produce(topic, records[300:]))
            assert_same_graph(replica, graph)
            assert replica.status().rejected_records == 1

    asyncio.run(follow())


def test_the_graph_is_the_table_across_a_restart_and_check_advises_on_it(topic, registry, tmp_path):
    (ordered := Topic(topic.address, f"{topic.name}-ordered")).create(partitions=1)
    settings = {"kafka": ordered.address, "topic": ordered.name, "mapping": COLUMNS}
    settings |= {"format": "debezium", "directed": True, "weighted": True}
    records, cut = TABLES["paired"], 3 * len(TABLES["paired"]) // 4
    graph = nx.DiGraph((a, b, {"weight": float(w)}) for a, b, w in ROWS["paired"])

    async def follow():
        async with running(tmp_path, **settings, schema_registry=registry.url) as replica:
            await replica.wait_for(produce(ordered, records[:cut]))
            await replica.rebuild()
        with pytest.raises(StoreError, match="--schema-registry URL"):
            async with running(tmp_path, **settings):
                pass
        ticking = {"format": "avro", "window_ms": 1, "tick_ms": 1}
        with pytest.raises(InvalidInputError, match=r"--tick writes .* does not write Avro"):
            async with running(tmp_path / "new", **settings | ticking):
                pass
        async with running(tmp_path, **settings, schema_registry=f"{registry.url}/") as replica:
            await replica.wait_for(produce(ordered, records[cut:]))
            assert_same_graph(replica, graph)

    asyncio.run(follow())
    flags = (
        "--format=avro",
        f"--schema-registry={registry.url}",
        "--source-field=a",
        "--target-field=b",
    )
    report = json.loads(livepath("check", *ordered.flags, *flags, "--directed", "--json").stdout)
    assert (report["format"], report["rejected"], report["truncate"]) == ("avro", 0, 1)
    assert report["examples"][0]["value"].startswith('{"payload":{"before":null,"after":{"a":')
    assert "swaps the ends of two rows" in " ".join(report["advice"])


def test_ingest_waits_for_the_registry_and_nothing_writes_avro(topic, registry, tmp_path):
    first = Serializer(registry.url, edge_schema(), topic=topic.name)(edge(1, "2"), b"1 2")
    by_header = Serializer(registry.url, edge_schema(x="int"), topic=topic.name, in_headers=True)
    second = by_header(edge(2, "3", x=0), b"2 3")
    third = Serializer(registry.url, edge_schema(y="int"))(edge(3, "4", y=0), b"3 4")
    registry.login, env = ("key", "s3cret"), {"LIVEPATH_SCHEMA_REGISTRY_PASSWORD": "s3cret"}
    flags = *topic.flags, "--format=avro", f"--schema-registry={registry.url}"
    flags += ("--schema-registry-user=key",)
    produce(topic, [first])
    assert "    insert 1 2" in livepath("check", *flags, env=env).stdout
    sent = livepath("send", *flags, stdin="+ a b\n", env=env)
    assert (sent.returncode, "does not write Avro" in sent.stderr) == (2, True)
    wrong = {"LIVEPATH_SCHEMA_REGISTRY_PASSWORD": "not-s3cret"}
    refused = livepath("serve", "--data", tmp_path, *flags, env=wrong)
    assert (refused.returncode, "refused the login" in refused.stderr) == (1, True)

    with Daemon(tmp_path, *flags, "--log-level=debug", env=env) as daemon:
        with pytest.raises(LivepathError, match="does not write Avro"):
            daemon.client.insert("a", "b")
        registry.stop()
        position = produce(topic, [second])
        eventually(lambda: daemon.metric("livepath_waiting_for_schema"))
        assert f"registry at {registry.url}: Connection refused" in daemon.log()
        assert (daemon.client.distance(1, 2).distance, daemon.client.status().lag) == (1, 1)
        daemon.client.rebuild()
        checked = livepath("check", *flags, env=env)
        assert (checked.returncode, "Connection refused" in checked.stderr) == (1, True)
        registry.start()
        assert daemon.client.distance(1, 3, at_least=position).distance == 2
        assert daemon.metric("livepath_waiting_for_schema") == 0

        registry.login = "key", "changed"
        produce(topic, [third])
        eventually(lambda: "refused the login" in daemon.log())
        assert daemon.metric("livepath_rejected_records_total") == 0
        assert daemon.stop() == 0
        assert "s3cret" not in daemon.log() + refused.stderr
        assert "Traceback" not in daemon.log()
