"""The steps that compile or load every kernel before a caller has to wait for one.

A step calls kernels on a tiny graph of the real one's kind. A new kernel needs a call in one of the
steps, or a step of its own in FIRST or LATER. A step returns at once if its kind has no use for it.
"""

import functools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.read_session import ReadSession
from livepath_oracle.engine.snapshot import build_snapshot, has_road_labels, model_of
from livepath_oracle.graph.columns import as_edges, as_events, as_ids, as_pair, as_pairs
from livepath_oracle.graph.edge_model import PLAIN, EdgeModel
from livepath_oracle.graph.edge_table import ALL_TYPES
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.graph.names import page_in
from livepath_oracle.graph.numbering import ROAD_LIKE_HOPS
from livepath_oracle.kernels.preparation import Job, Preparation
from livepath_oracle.memory.arrays import Snapshot
from livepath_oracle.query.affected_pairs import find_touched
from livepath_oracle.query.detours import detour, leaf_weights, meetings, through
from livepath_oracle.query.matrix import meet, tell
from livepath_oracle.query.one_to_many_bfs import hops_to_many
from livepath_oracle.query.path_edges import steps_of
from livepath_oracle.query.read_ahead import fetch_ids, request_in_order
from livepath_oracle.query.restricted_pairs import Task, answer_restricted
from livepath_oracle.query.restricted_sweep import sweep_restricted
from livepath_oracle.query.restriction import ANY_HOPS, Restriction
from livepath_oracle.query.road_matrix import road_matrix
from livepath_oracle.query.searcher import Searcher, empty_answers, questions_of
from livepath_oracle.query.view import empty_scratch


class Kind(NamedTuple):
    """All that decides which kernels a graph needs, and for which types."""

    directed: bool = False
    weighted: bool = False
    road_like: bool = False
    model: EdgeModel = PLAIN
    road_labels: bool = False

    @property
    def has_float_depths(self) -> bool:
        """Whether the index holds lengths rather than hops, which changes most kernels' types."""
        return self.weighted or self.road_like


Step = Callable[[Kind], None]


def kind_of(snapshot: Snapshot) -> Kind:
    """Return the kind of the snapshot's graph."""
    shape = (snapshot.facts[fact] for fact in ("directed", "weighted", "road_like"))
    return Kind._make((*shape, model_of(snapshot), has_road_labels(snapshot)))


def jobs_of(steps: Iterable[Step], kind: Kind) -> list[Job]:
    """Return a job for each step. It does its work only once in a process."""
    return [functools.partial(_run_once, step, kind) for step in steps]


def warm_up(kind: Kind) -> None:
    """Compile or load, in this thread, every kernel of the engine for this kind of graph."""
    for step in FIRST + LATER:
        _run_once(step, kind)


def compiling_pairs_meanwhile(*, weighted: bool) -> AbstractContextManager[None]:
    """Return a context for work that queries follow. If it compiles, a helper compiles theirs."""
    return Preparation(jobs_of([_answer_pairs], Kind(weighted=weighted))).helped()


def empty_engine(kind: Kind) -> Engine[None]:
    """Return an engine whose index has the kind's types. It needs few kernels, and no table."""
    weights = np.zeros(0) if kind.has_float_depths else None
    return Engine(build_snapshot(as_edges([], [], weights), directed=False), None)


def sample_engine(kind: Kind) -> Engine[None]:
    """Return an engine of this kind, on a ring that has the ids 0, 1 and 2."""
    ring = np.arange(5 * ROAD_LIKE_HOPS if kind.road_like else 3)
    edges = as_edges(ring, np.roll(ring, -1), np.ones(len(ring)) if kind.weighted else None)
    snapshot = build_snapshot(
        edges, directed=kind.directed, model=kind.model, road_labels=kind.road_labels
    )
    return Engine(snapshot, None, road_labels=kind.road_labels)


def _answer_pairs(kind: Kind) -> None:
    """Load the kernels that give a distance or a path. They take the longest to compile."""
    engine = empty_engine(kind)
    engine.answer(0, 1, Mode.EXACT, with_path=True)
    engine.answers(*as_pairs([0], [1]), Mode.EXACT)


@functools.cache
def _run_once(step: Step, kind: Kind) -> None:
    step(kind)


def _insert(engine: Engine[None]) -> None:
    engine.apply(as_events(["a"], [0], [True], [1], weighted=engine.weighted), None)


def _build_and_change(kind: Kind) -> None:
    engine = sample_engine(kind)
    engine.rebuild(lambda snapshot, _: snapshot)
    _insert(engine)


def _repair_index(kind: Kind) -> None:
    """This is part of `_build_and_change`. A helper can take it while that is still building."""
    if not kind.road_labels:
        _insert(empty_engine(kind))


def _read_from_disk(kind: Kind) -> None:
    empty_engine(kind).read(lambda session: fetch_ids(session.live.names, as_ids([])), 1, None, {})
    page_in(as_ids([]), np.zeros(0, np.int64))
    request_in_order(np.zeros(0, np.int64), 0)


def _answer_other_queries(kind: Kind) -> None:
    def run_each_kernel(searcher: Searcher) -> None:
        (source, target), none = searcher.pair, np.zeros(0, np.int64)
        searcher.answer(Mode.EXACT.value, with_path=True)
        meet(searcher, 0, source, 1, None)
        tell(np.zeros(0), 0.0, 0.0, empty_answers(0))
        if kind.road_labels:
            road_matrix(searcher, none, none)
        if searcher.view.trees.depth.dtype == np.uint8:
            hops_to_many(searcher.packed, 0, source, none, np.zeros(0), past_roots=False)
            meetings(searcher.packed, source, target)
            through(searcher.packed, source, source, source)
        detour(searcher.packed, 0, np.array(searcher.pair), 0, none, 0.0)
        leaf_weights(searcher.packed, source, target)
        no_changes = Changes(none.reshape(0, 2), np.zeros(0), np.zeros(0))
        find_touched(searcher.packed, no_changes, 0.0, np.zeros(0, np.bool_))

    sample_engine(kind).read(lambda one: one.run(run_each_kernel, as_pair(0, 1)), 1, None, {})


def _answer_with_options(kind: Kind) -> None:
    """A graph without direction, weights or types needs no restricted search."""

    def run_each_kernel(session: ReadSession) -> None:
        graph, none = session.live.view.graph, np.zeros(0, np.int64)
        restriction = Restriction(0, ANY_HOPS, ALL_TYPES, session.live.table)
        steps_of(graph, restriction, np.zeros(1, np.int64))
        if kind.directed or kind.weighted or kind.model.typed:
            questions, scratch = questions_of(none.reshape(2, 0)), empty_scratch(1, with_heap=True)
            task = Task(questions, questions, none, Mode.EXACT.value, 0.0, with_path=False)
            answer_restricted(graph, scratch, restriction, task)
            sweep_restricted(graph, scratch, restriction, 0, 0, 0.0, True, none, np.zeros(0))

    sample_engine(kind).read(run_each_kernel, 1, None, {})


# For events, rebuilds, and distances and paths without options. A helper begins with the last.
FIRST: tuple[Step, ...] = (_build_and_change, _read_from_disk, _repair_index, _answer_pairs)
# For all other queries.
LATER: tuple[Step, ...] = (_answer_other_queries, _answer_with_options)
