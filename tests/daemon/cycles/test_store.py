"""What a replica keeps of its cycles: across restarts, rebuilds, backups, gaps and losses."""

import asyncio
import logging
import shutil

import pytest

from livepath_daemon.backup.make import make_backup
from livepath_daemon.backup.places import place_at
from livepath_daemon.backup.restore import restore_backup
from livepath_daemon.backup.verification import verify_folder
from livepath_daemon.cycles.reader import CycleReader, CyclesGoneError
from livepath_daemon.runtime.metrics import Metrics
from tests.support.cycles import FlakyOutlet, cycle_settings, read_until
from tests.support.replicas import insert, running
from tests.support.topics import blocking

SMALL = 1 << 16  # bytes: some 500 cycles


def finding(data, metrics=None, **settings):
    return running(data, metrics, directed=True, cycles=cycle_settings(**settings))


async def close_rings(replica, numbers, **options):
    """Ring n is the offsets 2n and 2n + 1, if all before it are written too."""
    events = [insert(*ends) for n in numbers for ends in ((n, f"b{n}"), (f"b{n}", n))]
    return await replica.write(events, **options)


async def rings(replica, after):
    responses = read_until(replica.cycles, after, replica.status().position)
    return [int(c.edges[0].target) async for response in responses for c in response.cycles]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@blocking
async def test_a_reader_goes_on_from_any_position_after_rebuilds_and_restarts(tmp_path):
    async with finding(tmp_path) as replica:
        await close_rings(replica, range(9000))  # several entries for one batch
        await replica.write([insert("no", "cycle")] * 2)
        await replica.rebuild()  # the generation is past the last entry, and that is no gap
    async with finding(tmp_path) as replica:
        await close_rings(replica, range(9001, 9005))
    async with finding(tmp_path) as replica:  # these are replayed, and not found again
        everything = [*range(9000), *range(9001, 9005)]
        assert await rings(replica, {}) == everything
        for offset in (0, 1, 2, 9001, 17_999, 18_004, 18_009):
            assert await rings(replica, {0: offset}) == [n for n in everything if 2 * n >= offset]
        assert [cycle.offset for cycle in replica.cycles.latest(2)] == [18_009, 18_007]
        assert len(replica.cycles.latest(1000)) == 100


@blocking
async def test_old_cycles_make_room_and_a_reader_that_needs_them_is_told(tmp_path):
    async with finding(tmp_path, keep_bytes=SMALL) as replica:
        await close_rings(replica, range(20))
        slow = CycleReader(replica.cycles, {})
        await slow.wait()
        assert slow.responses()
        for begin in range(20, 2000, 20):
            await close_rings(replica, range(begin, begin + 20))
        kept = await rings(replica, {})
        assert kept == list(range(kept[0], 2000))
        assert SMALL * 0.8 < sum(f.stat().st_size for f in tmp_path.glob("cycles/seg*")) <= SMALL
        assert await rings(replica, {0: 2 * kept[0] - 1}) == kept
        with pytest.raises(CyclesGoneError, match=f"Go on after {{0: {2 * kept[0] - 1}}}"):
            await rings(replica, {0: 2 * kept[0] - 2})
        await slow.wait()
        with pytest.raises(CyclesGoneError):
            slow.responses()


@blocking
async def test_records_that_a_start_without_the_flag_passed_are_a_gap(tmp_path, caplog):
    async with finding(tmp_path) as replica:
        await close_rings(replica, [0, 1])
    async with running(tmp_path) as replica:
        assert "without --cycles no more are found" in caplog.text
        await close_rings(replica, [2])
        await replica.rebuild()
        await close_rings(replica, [3])  # a replay brings this one again
    async with finding(tmp_path) as replica:
        assert await rings(replica, {}) == [0, 1, 3]
        assert await rings(replica, {0: 5}) == [3]
        responses = read_until(replica.cycles, {0: 1}, None)
        assert [cycle.offset for cycle in (await anext(responses)).cycles] == [3]
        with pytest.raises(CyclesGoneError, match="--cycles was off"):
            await anext(responses)


@blocking
async def test_damage_is_found_by_verify_and_told_to_the_reader_who_meets_it(tmp_path):
    async with finding(tmp_path) as replica:
        for number in range(5):
            await close_rings(replica, [number])
    assert not verify_folder(tmp_path).damage
    (segment,) = tmp_path.glob("cycles/segment*")
    segment.write_bytes(segment.read_bytes().replace(b'"total":3', b'"total":7'))
    assert "so some cycles are gone" in verify_folder(tmp_path).damage[0]
    async with finding(tmp_path) as replica:
        with pytest.raises(CyclesGoneError):
            await rings(replica, {0: 1})
        assert await rings(replica, {0: 5}) == [3, 4]


@blocking
async def test_offsets_that_a_log_uses_again_are_judged_again(tmp_path):
    data = tmp_path / "data"
    async with finding(data) as replica:
        await close_rings(replica, [0])
        shutil.copytree(data / "log", tmp_path / "log")
        await close_rings(replica, [1, 2])
    shutil.copytree(tmp_path / "log", data / "log", dirs_exist_ok=True)
    async with finding(data) as replica:
        await close_rings(replica, [7])
        await until(lambda: replica.cycles.shown.entry.through == {0: 3})
        assert await rings(replica, {}) == [0, 7]


@blocking
async def test_a_backup_holds_the_cycles_and_how_far_the_topic_is(tmp_path, monkeypatch):
    topic, place = FlakyOutlet(), place_at(str(tmp_path / "backups"))
    monkeypatch.setattr("livepath_daemon.cycles.parts.outlet_for", lambda *_: topic)
    async with finding(tmp_path / "data", topic="cycles") as replica:
        await close_rings(replica, [0, 1])
        await replica.rebuild()
        await until(lambda: replica.cycles.last.sent == 2)
        topic.fails = lambda: True
        await close_rings(replica, [2])
        _, manifest = make_backup(tmp_path / "data", place, lambda *_: None)
    assert manifest.format == 2  # an older release must say so, rather than call it foreign
    restore_backup(place, tmp_path / "new", lambda *_: None)
    topic = FlakyOutlet()
    async with finding(tmp_path / "new", topic="cycles") as replica:
        assert await rings(replica, {0: 1}) == [1, 2]
        await until(lambda: topic.records)
    assert list(topic.cycles()) == [b"0:5"]


@blocking
async def test_ingest_waits_rather_than_drop_a_cycle_that_the_topic_lacks(
    tmp_path, monkeypatch, caplog
):
    topic, metrics = FlakyOutlet(fails=lambda: True), Metrics()
    monkeypatch.setattr("livepath_daemon.cycles.parts.outlet_for", lambda *_: topic)
    value = metrics.registry.get_sample_value
    async with finding(tmp_path, metrics, keep_bytes=SMALL, topic="cycles") as replica:
        for begin in range(0, 4000, 100):
            end = await close_rings(replica, range(begin, begin + 100), wait=False)
        await until(lambda: value("livepath_cycles_blocked"))
        assert 0 < value("livepath_unsent_cycles") == value("livepath_cycles_total") < 4000
        assert "full of cycles that --cycles-topic does not have" in caplog.text
        topic.fails = lambda: False
        await replica.wait_for(end)
        await until(lambda: not value("livepath_unsent_cycles"))
    assert list(topic.cycles()) == [b"0:%d" % (2 * n + 1) for n in range(4000)]
    assert value("livepath_cycles_total") == 4000
    assert not [r for r in caplog.records if r.levelno == logging.ERROR and "removed" in r.message]
