"""Cycles through a daemon: the stream, both clients, the command, the topic, and bad flags."""

import asyncio
import json
import random
from itertools import islice

import grpc
import pytest
from google.protobuf import json_format

from livepath import AsyncClient, Client, LivepathError
from livepath.v1 import livepath_pb2 as pb
from livepath.v1.livepath_pb2_grpc import OracleServiceStub
from livepath_daemon.cli.flags.cycles import cycle_flags
from livepath_daemon.log.protocol import LogError
from livepath_oracle.errors import InvalidInputError
from tests.support.attributed import (
    EVERYTHING,
    WINDOW_MS,
    Expected,
    attributed_events,
    plain_event,
)
from tests.support.cable import Cable
from tests.support.cycles import CycleJudge, cycle_settings
from tests.support.daemon import Daemon, livepath
from tests.support.replicas import insert, running
from tests.support.topics import Topic, blocking

TOKEN = {"LIVEPATH_READ_TOKEN": "reader", "LIVEPATH_WRITE_TOKEN": "writer"}
AS_READER = (("authorization", "Bearer reader"),)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    flags = "--directed", "--typed", "--parallel", "--window", f"{WINDOW_MS}ms", "--cycles", 4
    more = "--cycles-type", "paid", "--cycles-search-steps", 1000
    with Daemon(tmp_path_factory.mktemp("cycles"), *flags, *more, env=TOKEN) as daemon:
        yield daemon


@pytest.fixture
def client(daemon):
    with Client(daemon.address, token="writer") as client:
        yield client


def pay(client, *pairs):
    events = [insert(*pair) for pair in pairs]
    for event in events:
        event.type, event.time_ms = "paid", 2 * WINDOW_MS
    return client.write(events)


def test_the_stream_has_what_networkx_finds_and_any_cycle_s_position_goes_on(client):
    rng, before = random.Random(0), pay(client, ("no", "cycle"))
    events = [e for n in range(12) for e in attributed_events(rng, range(6), 60, 2 * WINDOW_MS + n)]
    end = client.write(events)
    cycles = list(client.cycles(before, until=end))
    told = {cycle.offset - before[0] - 1: cycle.edges for cycle in cycles}
    plain = Expected(EVERYTHING, directed=True)
    plain.clock_ms, judge = 2 * WINDOW_MS, CycleJudge(plain, 4, ["paid"])
    for at, event in enumerate(events):
        judge.check(plain_event(event), told.get(at))
    assert len(cycles) > 20
    for at in (0, 7, len(cycles) - 1):
        assert list(client.cycles(cycles[at].position, until=end)) == cycles[at + 1 :]
    assert (client.status().cycle_edges, client.status().cycle_types) == (4, ["paid"])


def test_a_stream_from_now_tells_its_start_and_moves_on_without_cycles(daemon, client):
    start = pay(client, ("c", "d"), ("d", "c"), ("c", "e"))
    with grpc.insecure_channel(daemon.address) as channel:
        stream = OracleServiceStub(channel).Cycles(pb.CyclesRequest(), metadata=AS_READER)
        assert next(stream) == pb.CyclesResponse(position=pb.Position(offsets=start))
        moved = pay(client, ("e", "f"))
        assert next(stream) == pb.CyclesResponse(position=pb.Position(offsets=moved))
        pay(client, ("f", "c"))
        assert [edge.target for edge in next(stream).cycles[0].edges] == ["c", "e", "f"]


def test_reading_cycles_needs_the_read_token(daemon):
    with Client(daemon.address) as stranger, pytest.raises(LivepathError) as refusal:
        next(stranger.cycles({}))
    assert refusal.value.reason == "bad-token"


def test_a_reader_that_stalls_holds_up_neither_ingest_nor_another_reader(daemon, client):
    before, long = pay(client, ("no", "cycle")), "x" * 1000
    with grpc.insecure_channel(daemon.address, [("grpc.http2.bdp_probe", 0)]) as channel:
        stalled = OracleServiceStub(channel).Cycles(pb.CyclesRequest(), metadata=AS_READER)
        next(stalled)
        end = pay(client, *[(long, "g"), ("g", long)] * 4000)  # 16 MB of cycles
        assert sum(1 for _ in client.cycles(before, until=end)) == 7999
        offsets = (cycle.offset for response in stalled for cycle in response.cycles)
        assert list(islice(offsets, 7999)) == list(range(before[0] + 2, end[0] + 1))


@blocking
async def test_the_async_client_goes_on_after_a_lost_connection(daemon, client):
    before = pay(client, ("h", "i"))
    pay(client, ("i", "h"))
    cable = Cable(daemon)
    async with AsyncClient(cable.address, token="reader") as reader:
        cycles = reader.cycles(before)
        assert (await anext(cycles)).offset == before[0] + 1
        cable.cut()
        pay(client, ("h", "i"))
        cable = Cable(daemon, at=("127.0.0.1", cable.port))
        assert (await anext(cycles)).offset == before[0] + 2
        await cycles.aclose()
    cable.cut()


def test_a_search_that_is_cut_off_is_counted_and_printed(daemon, client):
    spokes = [(f"out {n}", f"in {n}") for n in range(1500)]
    pay(
        client,
        *(p for out, in_ in spokes for p in (("j", out), (out, "w"), (in_, "k"), ("v", in_))),
    )
    before, counted = pay(client, ("l", "m")), daemon.metric("livepath_cut_off_searches_total")
    pay(client, ("k", "j"), ("m", "l"))
    assert daemon.metric("livepath_cut_off_searches_total") == counted + 1
    flags = "--server", daemon.address, "--after", f"0:{before[0]}", "--no-follow"
    printed = livepath("cycles", *flags, env={"LIVEPATH_TOKEN": "reader"})
    assert printed.stdout.splitlines() == [
        f"0:{before[0] + 1}\tk -> j: the search for a way back was cut off",
        f"0:{before[0] + 2}\tm -> l -> m",
    ], printed.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"cycles": 1}, "from 2 to 12, not 1"),
        ({"cycles": 13}, "from 2 to 12, not 13"),
        ({"cycles_topic": "cycles"}, "--cycles-topic needs --cycles"),
        ({"cycles": 6, "cycles_keep": "much"}, "--cycles-keep takes a size"),
        ({"cycles": 6, "cycles_keep": "9GiB"}, "from 1MiB to 8GiB"),
        ({"cycles": 6, "cycles_type": ["t" * 257]}, "at most 256"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    with pytest.raises(ValueError, match=message):
        cycle_flags(**flags)


@blocking
async def test_a_topic_or_a_type_that_cannot_be_stops_the_start(tmp_path, topic):
    kafka = {"kafka": topic.address, "topic": topic.name}
    for settings, wanted, message in (
        (kafka, {"topic": "absent"}, '--cycles-topic: topic "absent" does not exist'),
        (kafka, {"topic": topic.name}, "is the topic of the events"),
        ({}, {"topic": "cycles"}, "--cycles-topic needs --kafka"),
        ({}, {"types": ("paid",)}, "--cycles-type needs --typed"),
    ):
        with pytest.raises((LogError, InvalidInputError), match=message):
            async with running(tmp_path, cycles=cycle_settings(**wanted), **settings):
                pass
    assert not list(tmp_path.glob("generation*"))


@blocking
async def test_cycles_wait_for_a_topic_that_was_deleted_and_never_make_it(tmp_path, topic):
    outlet = Topic(topic.address, f"{topic.name}-cycles")
    outlet.create(1)
    settings = {"kafka": topic.address, "topic": topic.name, "directed": True}
    async with running(tmp_path, cycles=cycle_settings(topic=outlet.name), **settings) as replica:
        outlet.delete()
        await replica.write([insert("a", "b")])
        ((partition, offset),) = (await replica.write([insert("b", "a")])).items()
        await asyncio.sleep(0.5)
        assert (replica.cycles.sent, outlet.exists()) == (0, False)
        outlet.create(1)
        while not replica.cycles.sent:
            await asyncio.sleep(0.02)
    (record,) = outlet.consume()[0]
    assert record.key == b"%d:%d" % (partition, offset)
    assert [edge["source"] for edge in json.loads(record.value)["edges"]] == ["b", "a"]
    assert json_format.Parse(record.value, pb.Cycle()) == replica.cycles.latest(1)[0]
