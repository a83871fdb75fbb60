"""This engine answers from an exact static oracle for as long as the graph has not changed.

The oracle belongs to a live graph, which drops it in the very slice that first changes an edge. So
a reader that finds it under the read lock has the oracle of the engine's present state. It may go
on without the lock, since the oracle never changes and ids are only added. All other calls are left
to the live index.
"""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Unpack

import numpy as np

from livepath_oracle.answers import Answer, Answers, Outcome, Step
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.engine.queries import State
from livepath_oracle.engine.read_session import ReadSession
from livepath_oracle.engine.terms import Terms
from livepath_oracle.graph.columns import Id, Ids, as_pair
from livepath_oracle.graph.names import Names
from livepath_oracle.memory.arrays import Int64Array, Progress, Snapshot
from livepath_oracle.query.matrix import tell
from livepath_oracle.query.searcher import Searcher, empty_answers
from livepath_oracle.static.allowance import UnfitError
from livepath_oracle.static.attach import attach, attached
from livepath_oracle.static.interface import StaticOracle

_PAIRS_PER_PART = 1 << 14  # between two looks at the call's cancellation
_CHANGED = "waits for the next rebuild: the graph has changed"
_ABSENT = "waits for the next rebuild: this generation does not have it"
_UNKNOWN = Answer(Outcome.UNKNOWN_VERTEX, math.inf, math.inf, Step.IDS, [])

logger = logging.getLogger(__name__)


class _Asked(NamedTuple):
    """What a call takes under the read lock, so that it can answer without that lock."""

    oracle: StaticOracle[Any]
    vertices: int  # that the oracle knows. A later id came with a loop, and has no edge
    names: Names
    limit: float

    def answers(
        self, sources: Int64Array, targets: Int64Array, cancellation: Cancellation | None
    ) -> Answers:
        answers, lengths = empty_answers(len(sources)), np.full(len(sources), math.inf)
        known = (np.minimum(sources, targets) >= 0) & (np.maximum(sources, targets) < self.vertices)
        places = np.flatnonzero(known)
        for begin in range(0, len(places), _PAIRS_PER_PART):
            if cancellation:
                cancellation.check()
            part = places[begin : begin + _PAIRS_PER_PART]
            lengths[part] = self.oracle.distances_at(sources[part], targets[part])
        tell(lengths, math.inf, self.limit, answers)
        answers.outcomes[~known] = Outcome.UNKNOWN_VERTEX
        answers.steps[:] = np.where(known, Step.TREES, Step.IDS)
        return answers

    def answer(self, source: int, target: int, *, with_path: bool) -> Answer:
        if not (0 <= source < self.vertices and 0 <= target < self.vertices):
            return _UNKNOWN
        lengths = self.oracle.distances_at(np.array([source]), np.array([target]))
        outcomes, uppers, lowers, _ = answers = empty_answers(1)
        tell(lengths, math.inf, self.limit, answers)
        outcome, vertices = Outcome(outcomes.item()), []
        if with_path and outcome == Outcome.REACHABLE:
            vertices = self.names.ids_of(self.oracle.path_at(source, target))
        return Answer(outcome, uppers.item(), lowers.item(), Step.TREES, vertices)


class _StaticLiveGraph(LiveGraph):
    def __init__(self, snapshot: Snapshot, name: str, **options: bool) -> None:
        super().__init__(snapshot, **options)
        self.oracle: StaticOracle[Any] | None = None
        self._name, self.off, self._oracle_version = name, _ABSENT, self.version
        try:
            self.oracle = attached(snapshot, name, self.names)
        except UnfitError as error:
            self.off = str(error)
            logger.warning("the live index answers alone, since %s %s", name, error)
        if self.oracle:
            self.off, first = "", np.zeros(min(self.size, 1), np.int64)
            self.oracle.distances_at(first, first)  # so that no caller waits for the compiler
            if self.size:
                self.oracle.path_at(0, 0)

    @property
    def needs_rebuild(self) -> bool:
        return self.off == _ABSENT or super().needs_rebuild

    def _settle(self) -> None:
        super()._settle()
        if self.oracle and self.version != self._oracle_version:
            self.oracle, self.off = None, _CHANGED
            logger.info("%s %s", self._name, _CHANGED)

    def size_bytes(self) -> dict[str, int]:
        return super().size_bytes() | {"static": self.oracle.size_bytes if self.oracle else 0}

    def asked(self, limit: float) -> _Asked | None:
        vertices = self.built["vertices"]
        return _Asked(self.oracle, vertices, self.names, limit) if self.oracle else None


class StaticEngine(Engine[State]):
    """Every mode gets the exact answer. Its step is TREES, since no search was made."""

    _live: _StaticLiveGraph

    def __init__(self, snapshot: Snapshot, state: State, name: str) -> None:
        self.name = name
        super().__init__(snapshot, state)

    @property
    def has_brief_answers(self) -> bool:
        """False while the oracle answers, since a reader would use the live index instead."""
        return not self._live.oracle and super().has_brief_answers

    @property
    def off(self) -> str:
        """Why the oracle does not answer, as the end of a sentence about it. Empty if it does."""
        return self._live.off

    def answer(
        self,
        source: Id,
        target: Id,
        mode: int,
        cancellation: Cancellation | None = None,
        *,
        with_path: bool,
        **terms: Unpack[Terms],
    ) -> tuple[Answer, State]:
        pair = as_pair(source, target)

        def job(session: ReadSession) -> Answer | Callable[[], Answer]:
            if not (asked := self._asked(session)):
                return session.answer(pair, int(mode), with_path=with_path)
            start, finish = session.run(lambda searcher: searcher.pair, pair)
            return lambda: asked.answer(start, finish, with_path=with_path)  # needs no lock

        found, state = self.read(job, 1, cancellation, terms)
        return found if isinstance(found, Answer) else found(), state

    def answers(
        self,
        sources: Ids,
        targets: Ids,
        mode: int,
        cancellation: Cancellation | None = None,
        threads: int = 1,
        **terms: Unpack[Terms],
    ) -> tuple[Answers, State]:
        if found := self._find(sources, targets, terms):
            asked, starts, finishes, state = found
            return asked.answers(starts, finishes, cancellation), state
        return super().answers(sources, targets, mode, cancellation, threads, **terms)

    def matrix(
        self,
        sources: Ids,
        targets: Ids,
        mode: int,
        cancellation: Cancellation | None = None,
        **terms: Unpack[Terms],
    ) -> tuple[Answers, State]:
        if found := self._find(sources, targets, terms):
            asked, starts, finishes, state = found
            cells = starts.repeat(len(finishes)), np.tile(finishes, len(starts))
            return asked.answers(*cells, cancellation), state
        return super().matrix(sources, targets, mode, cancellation, **terms)

    def rebuild(
        self,
        persist: Callable[[Snapshot, State], Snapshot],
        progress: Progress | None = None,
        cancellation: Cancellation | None = None,
    ) -> None:
        def persist_both(snapshot: Snapshot, state: State) -> Snapshot:
            return persist(attach(snapshot, self.name, progress, cancellation), state)

        super().rebuild(persist_both, progress, cancellation)

    def _live_graph_of(self, snapshot: Snapshot, **options: bool) -> LiveGraph:
        return _StaticLiveGraph(snapshot, self.name, **options)

    def _ask(
        self,
        searcher: Searcher,
        source: Id,
        target: Id,
        mode: int,
        limit: float,
        budget: int,
        *,
        with_path: bool,
    ) -> Answer | None:
        """Answer a brief call, which holds the read lock."""
        if not (asked := self._live.asked(limit)):
            return searcher.ask(source, target, mode, limit, budget, with_path=with_path)
        if with_path:  # nothing bounds its length
            return None
        searcher.find(*as_pair(source, target))
        start, finish = searcher.pair
        return asked.answer(start, finish, with_path=with_path)

    def _asked(self, session: ReadSession) -> _Asked | None:
        """Return None if the live index must answer. The caller holds the read lock."""
        return self._live.asked(session.limit) if session.is_plain else None

    def _find(
        self, sources: Ids, targets: Ids, terms: Terms
    ) -> tuple[_Asked, Int64Array, Int64Array, State] | None:
        def job(session: ReadSession) -> tuple[_Asked, Int64Array, Int64Array] | None:
            asked = self._asked(session)
            return asked and (asked, session.find(sources), session.find(targets))

        if not self._live.oracle:  # so that the live index answers with one read lock, not two
            return None
        found, state = self.read(job, len(sources.values), None, terms)
        return found and (*found, state)
