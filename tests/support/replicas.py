"""A Replica in this process, and NetworkX as its judge."""

import asyncio
import contextlib
import itertools
import math

import networkx as nx

from livepath.v1.livepath_pb2 import OP_DELETE, OP_INSERT, EdgeEvent
from livepath_daemon.log.embedded import EmbeddedLog
from livepath_daemon.log.protocol import Bookmark
from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import Settings
from livepath_oracle.answers import Mode
from livepath_oracle.store import REAL_DISK


@contextlib.asynccontextmanager
async def running(
    data, metrics=None, disk=REAL_DISK, show_progress=contextlib.nullcontext, **settings
):
    """A replica that is current. If it stops by itself, its error ends the block."""
    replica = await Replica.open(Settings(data=data, **settings), metrics or Metrics(), disk=disk)
    try:
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task(replica.run(show_progress))
            await replica.wait_until_current()
            yield replica
            task.cancel()
    except BaseExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        await replica.close()


async def append_to_log(data, values):
    """Put records into the embedded log of a folder that no replica has open, valid or not."""
    log = EmbeddedLog(data / "log")
    await log.open(Bookmark({}, {}))
    await log.append([(b"", value) for value in values])
    await log.close()


def insert(source, target, weight=None):
    return EdgeEvent(op=OP_INSERT, source=str(source), target=str(target), weight=weight)


def delete(source, target):
    return EdgeEvent(op=OP_DELETE, source=str(source), target=str(target))


def random_events(rng, vertices, count):
    pairs = (rng.choices(vertices, k=2) for _ in range(count))
    return [insert(*p, rng.randint(0, 9)) if rng.random() < 0.6 else delete(*p) for p in pairs]


def apply_events(graph, events):
    for event in events:
        if event.op == OP_DELETE:
            graph.remove_edges_from([(event.source, event.target)])
        elif event.source != event.target:
            graph.add_edge(event.source, event.target, weight=event.weight)
    return graph


def assert_same_graph(replica, graph):
    assert replica.status().edges == graph.number_of_edges()
    weight = "weight" if replica.engine.weighted else None
    truths = dict(nx.shortest_path_length(graph, weight=weight))
    for (source, target), mode in itertools.product(itertools.permutations(graph, 2), Mode):
        answer, _ = replica.engine.answer(source, target, mode, with_path=False)
        truth = truths[source].get(target, math.inf)
        assert answer.lower_bound <= truth <= answer.distance
        assert mode != Mode.EXACT or answer.distance == truth
