"""The kernel's bytes and the topic's JSON, as protobuf's own parsers read them."""

from functools import partial

import numpy as np
from google.protobuf import json_format

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.cycles.encode import encode_cycles, topic_records
from livepath_oracle.cycles.finder import CycleFinder
from livepath_oracle.engine.engine import Engine
from livepath_oracle.graph.edge_model import MIN_TIME_MS, EdgeModel
from tests.support.plain_graph import Event, PlainGraph


def test_the_longest_and_the_least_values_come_through():
    model = EdgeModel(typed=True, parallel=True, window_ms=2 * 10**14)
    plain = PlainGraph(model, directed=True, weighted=True)
    ids = [-(2**63), 2**63 - 1, 0, "042", 'é"\n', *(letter * 1024 for letter in "abcdefg")]
    times_ms = [MIN_TIME_MS, -1, 0, None, 1_700_000_000_000, 127, 128] * 2
    events = [
        Event("insert", ids[n], ids[(n + 1) % 12], 1e290 * (n % 2), "t" * 256, "k" * 1024, time_ms)
        for n, time_ms in enumerate(times_ms[:12])
    ]
    events[0] = events[0]._replace(type="", key="")
    ring = [
        pb.Edge(source=str(s), target=str(t), weight=w, type=type, key=key, time_ms=time_ms)
        for _, s, t, w, type, key, time_ms in events[-1:] + events[:-1]
    ]
    engine, place = Engine(plain.load([]), None), {"partition": 2**31 - 1, "offset": 2**63 - 1}
    whole, cut_off = pb.Cycle(**place, edges=ring), pb.Cycle(**place, edges=ring[:1], cut_off=True)
    for steps, cycle, field in ((1000, whole, "cycles"), (1, cut_off, "cut_off")):
        finder = CycleFinder(model, 12, search_steps=steps)
        found = engine.inspect(partial(finder.find, events=plain.columns(events), first_event=11))
        body, ends = encode_cycles(found, place["partition"], np.array([place["offset"]]))
        assert pb.CyclesResponse.FromString(body) == pb.CyclesResponse(**{field: [cycle]})
        assert ends.tolist() == [len(body)]
        ((key, value),) = topic_records(body)
        assert key == b"2147483647:9223372036854775807"
        assert json_format.Parse(value, pb.Cycle()) == cycle
