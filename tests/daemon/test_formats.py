import asyncio
import json
import shutil
import tarfile

import networkx as nx
import pytest
from xxhash import xxh3_64_hexdigest

from livepath_daemon.backup.make import make_backup
from livepath_daemon.backup.places import place_at
from livepath_daemon.backup.restore import restore_backup
from livepath_oracle import Oracle
from livepath_oracle.answers import Step
from livepath_oracle.store.series import FORMAT
from tests.support.format_fixture import (
    ARCHIVES,
    FIRST,
    IN_GENERATION,
    IN_LOG_ONLY,
    KINDS,
    MODEL,
    ROADS,
    TIMED,
    TIMED_IN_GENERATION,
    messages,
)
from tests.support.plain_graph import PlainGraph
from tests.support.replicas import apply_events, assert_same_graph, insert, running
from tests.support.roads import Roads


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_of_the_first_format_still_opens(kind, tmp_path):
    with tarfile.open(ARCHIVES / "1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    graph = apply_events(
        nx.DiGraph() if KINDS[kind] else nx.Graph(), FIRST + IN_GENERATION + IN_LOG_ONLY
    )
    more = [insert("late", 7, 1)]

    async def scenario():
        async with running(tmp_path / kind) as replica:
            status = replica.status()
            assert (status.generation, status.position, status.rejected_records) == (2, {0: 6}, 1)
            assert_same_graph(replica, graph)
            await replica.write(more)
            await replica.rebuild()
            assert_same_graph(replica, apply_events(graph, more))

    asyncio.run(scenario())
    place = place_at(str(tmp_path / "place"))
    assert make_backup(tmp_path / kind, place, lambda *_: None)[1].format == 1


@pytest.mark.parametrize("version", range(2, FORMAT + 1))
def test_a_folder_with_a_table_of_edges_still_opens_and_so_does_its_backup(version, tmp_path):
    with tarfile.open(ARCHIVES / f"{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    place = place_at(str(tmp_path / "place"))
    assert make_backup(tmp_path / "timed", place, lambda *_: None)[1].format == version
    restore_backup(place, tmp_path / "restored", lambda *_: None)
    more = [TIMED[-1]._replace(key="new", time_ms=TIMED[-1].time_ms + 15)]

    async def scenario(folder):
        plain = PlainGraph(MODEL, directed=True, weighted=True)
        plain.apply(TIMED[:TIMED_IN_GENERATION])
        plain.check(Oracle.open(folder)._engine)
        async with running(folder) as replica:
            plain.apply(TIMED[TIMED_IN_GENERATION:])
            plain.check(replica.engine)
            await replica.write(messages(more))
            await replica.rebuild()
            plain.apply(more)
            plain.check(replica.engine)

    for name in ("timed", "restored"):
        asyncio.run(scenario(tmp_path / name))


def test_a_backup_of_the_first_format_is_still_restored(tmp_path):
    """Laid out here as the first release did, so that a change to its writer cannot hide one."""
    with tarfile.open(ARCHIVES / "1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    data = tmp_path / "plain"
    backup = tmp_path / "place" / "backup-20260101T000000.000000Z-0123abcd"
    (backup / "log").mkdir(parents=True)
    files = {}
    for path in [*sorted(data.glob("log/segment-*")), data / "generation-000000000002"]:
        name, content = path.relative_to(data).as_posix(), path.read_bytes()
        shutil.copyfile(path, backup / name)
        files[name] = {"size_bytes": len(content), "checksum": xxh3_64_hexdigest(content)}
    line = json.dumps({"format": 1, "generation": 2, "position": {"0": 6}, "files": files})
    (backup / "manifest").write_text(f"{line}\n{xxh3_64_hexdigest(line.encode())}\n")
    restore_backup(place_at(str(backup.parent)), tmp_path / "restored", lambda *_: None)

    async def scenario():
        async with running(tmp_path / "restored") as replica:
            assert_same_graph(
                replica, apply_events(nx.Graph(), FIRST + IN_GENERATION + IN_LOG_ONLY)
            )

    asyncio.run(scenario())


def test_stored_road_labels_still_answer_and_take_repairs(tmp_path):
    with tarfile.open(ARCHIVES / "roads.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    roads, oracle = Roads(*ROADS), Oracle.open(tmp_path / "roads")
    for pair in [("v0", "v48"), ("v48", "new"), ("v8", "v9")]:
        answers = oracle.matrix(roads.ids, roads.ids)
        assert answers.distances.tolist() == roads.truth().tolist()
        assert set(answers.steps.flat) == {Step.LABELS}
        roads.edges[pair] = 0.25
        oracle.apply(*zip(pair), [True], [0.25])
