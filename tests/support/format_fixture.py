"""Make the committed data folders that every later release must open.

    python -m tests.support.format_fixture

writes the archive of the current format. Run it when FORMAT rises, and keep the older archives.
roads.tar.xz is a saved oracle with road labels, which `make_roads` writes if it is missing.
"""

import asyncio
import shutil
import tarfile
import tempfile
from pathlib import Path

from livepath.v1.livepath_pb2 import OP_DELETE, OP_INSERT, OP_TICK, EdgeEvent
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges
from livepath_oracle.graph.edge_model import EdgeModel
from livepath_oracle.store import Store
from livepath_oracle.store.series import FORMAT
from tests.support.plain_graph import Event
from tests.support.replicas import delete, insert, running
from tests.support.roads import Roads

ARCHIVES = Path(__file__).parents[1] / "daemon" / "formats"
KINDS = {"plain": False, "directed-weighted": True}

# What the archives hold, so none of this may change. Format 1 has a folder for each of KINDS.
_NAMES = [*range(12), "ada", "bo", "042", "é", 2**63]
FIRST = [insert(v, _NAMES[(at * at + 1) % 17], at % 5) for at, v in enumerate(_NAMES)]
FIRST += [insert(v, _NAMES[at - 1], 0.5 + at) for at, v in enumerate(_NAMES)]
IN_GENERATION = [insert("leaf", 3, 2), delete(1, 0), insert(2, 1, 7)]
IN_LOG_ONLY = [insert("late", "ada", 1), delete("ada", 11), insert("leaf", "bo", 0)]
ROADS = 7, True, True


# The one folder of format 2 is directed and weighted, and begins empty.
MODEL = EdgeModel(typed=True, parallel=True, window_ms=30)
TIMED = [
    Event(
        "delete" if at % 7 == 6 else "insert",
        *(_NAMES[-1 - at % 4], _NAMES[at % 3], at % 5 / 2),
        *(["paid", "", "é"][at // 12 % 3], ["", "tx-1"][at // 5 % 2], 1_700_000_000_000 + at),
    )
    for at in range(60)
]
TIMED_IN_GENERATION = 50


def messages(events):
    ops = {"insert": OP_INSERT, "delete": OP_DELETE, "tick": OP_TICK}
    return [
        EdgeEvent(
            **e._asdict() | {"op": ops[e.op], "source": str(e.source), "target": str(e.target)}
        )
        for e in events
    ]


async def make_folder(data):
    async with running(data, directed=True, weighted=True, **MODEL._asdict()) as replica:
        await replica.write(messages(TIMED[:TIMED_IN_GENERATION]))
        await replica.rebuild()
        await replica.write(messages(TIMED[TIMED_IN_GENERATION:]))


def make_roads(folder):
    roads = Roads(*ROADS)
    edges = as_edges(*roads.columns())
    with Store(folder) as store:
        store.publish(build_snapshot(edges, directed=True, road_labels=True), {})


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    ARCHIVES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "draft")
        with tarfile.open(draft, "w:xz") as archive:
            asyncio.run(make_folder(Path(scratch, "timed")))
            archive.add(Path(scratch, "timed"), "timed", filter=anonymous)
        shutil.copyfile(draft, ARCHIVES / f"{FORMAT}.tar.xz")
        if not (ARCHIVES / "roads.tar.xz").exists():
            make_roads(Path(scratch, "roads"))
            with tarfile.open(ARCHIVES / "roads.tar.xz", "w:xz") as archive:
                archive.add(Path(scratch, "roads"), "roads", filter=anonymous)
