"""Random events with types, keys and times, and the edges that a replica holds after them."""

from livepath.v1.livepath_pb2 import OP_DELETE, OP_INSERT, OP_TICK, EdgeEvent
from livepath_oracle.graph.edge_model import EdgeModel
from tests.support.plain_graph import Event, PlainGraph, edges_in

WINDOW_MS = 1_000_000
EVERYTHING = EdgeModel(typed=True, parallel=True, window_ms=WINDOW_MS)
_OPS = {OP_INSERT: "insert", OP_DELETE: "delete", OP_TICK: "tick"}


def attributed_events(rng, vertices, count, now_ms):
    """Ticks are at `now_ms`. The others are late, or expire as that grows by a dozen."""
    events = []
    for _ in range(count):
        source, target = map(str, rng.choices(vertices, k=2))
        event = EdgeEvent(
            op=rng.choice([OP_INSERT] * 7 + [OP_DELETE] * 3),
            source=source,
            target=target,
            weight=rng.randint(0, 9),
            type=rng.choice(["", "paid"]),
            key=rng.choice(["", "7"]),
            time_ms=now_ms - WINDOW_MS + rng.randint(-2, 12),
        )
        events.append(EdgeEvent(op=OP_TICK, time_ms=now_ms) if rng.random() < 0.05 else event)
    return events


class Expected(PlainGraph):
    """The plain model, for EdgeEvents. It begins with these pairs, as from a graph file."""

    def __init__(self, model, pairs=(), *, directed, weighted=False):
        super().__init__(model, directed=directed, weighted=weighted)
        self.apply([Event("insert", *pair) for pair in pairs])

    def write(self, events):
        self.apply(map(plain_event, events))


def plain_event(e):
    return Event(_OPS[e.op], e.source, e.target, e.weight, e.type, e.key, e.time_ms)


def edges_held(engine):
    """(source, target, type, key) -> time_ms, with the ends as text, and sorted if undirected."""
    order = list if engine.directed else sorted
    return {(*order(map(str, e[:2])), e.type, e.key): e.time_ms for e in edges_in(engine)}
