"""The engine's reading side: it runs each query on one state of the graph, under the read lock.

Every query returns its result together with that state. It raises InvalidInputError for a bad
argument, and StoppedError if its cancellation is set. The methods named `try_` are for an event
loop: they give up rather than wait. All others go through `read`.
"""

import math
from collections.abc import Callable
from typing import Generic, TypeVar, Unpack

from livepath_oracle.answers import Answer, Answers, Nearest, Paths
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.cleanup import Mutex, with_cleanup
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.engine.read_session import ReadSession
from livepath_oracle.engine.rwlock import ReadWriteLock
from livepath_oracle.engine.terms import Terms, check_terms
from livepath_oracle.engine.watch import Watch
from livepath_oracle.errors import InvalidInputError
from livepath_oracle.graph.columns import (
    Id,
    Ids,
    as_count,
    as_limit,
    as_pair,
)
from livepath_oracle.graph.edge_table import EdgeTable
from livepath_oracle.graph.table_records import copy_table
from livepath_oracle.query.searcher import Searcher, SearcherPool
from livepath_oracle.query.view import View

State = TypeVar("State")
Result = TypeVar("Result")

BRIEF_ARCS = 100_000  # about what a hand-over to another thread costs, twice over
_ANSWERS_OF_A_SHORT_READ = 64


class QueryEngine(Generic[State]):
    def __init__(self, live: LiveGraph, state: State) -> None:
        self.lock = ReadWriteLock()
        self._live, self._state, self._searchers = live, state, SearcherPool()
        self._long_calls: set[Cancellation] = set()  # which hold the lock, and can be halted
        self._copy: View | None = None  # of this state, for the calls that make way for the writer
        self._table_copy: EdgeTable | None = None  # likewise, once one of them needs it
        self._copier = Mutex()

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
        """Return the distance of one pair, and its path if that is asked for."""
        pair = as_pair(source, target)
        return self.read(
            lambda session: session.answer(pair, int(mode), with_path=with_path),
            1,
            cancellation,
            terms,
        )

    def answers(
        self,
        sources: Ids,
        targets: Ids,
        mode: int,
        cancellation: Cancellation | None = None,
        threads: int = 1,
        **terms: Unpack[Terms],
    ) -> tuple[Answers, State]:
        """Return the distance from the i-th source to the i-th target, for every i."""

        def job(session: ReadSession) -> Answers:
            return session.answers(session.find_pairs(sources, targets), int(mode), threads)

        return self.read(job, len(sources.values), cancellation, terms)

    def matrix(
        self,
        sources: Ids,
        targets: Ids,
        mode: int,
        cancellation: Cancellation | None = None,
        **terms: Unpack[Terms],
    ) -> tuple[Answers, State]:
        """Return the distance from every source to every target, with a row for each source."""

        def job(session: ReadSession) -> Answers:
            return session.matrix(session.find(sources), session.find(targets), int(mode))

        return self.read(job, len(sources.values) * len(targets.values), cancellation, terms)

    def paths(
        self,
        source: Id,
        target: Id,
        mode: int,
        limit: int,
        cancellation: Cancellation | None = None,
        *,
        shortest_only: bool,
        **terms: Unpack[Terms],
    ) -> tuple[Paths, State]:
        """Return up to `limit` paths that repeat no vertex, shortest first."""
        count, pair = as_count(limit), as_pair(source, target)

        def job(session: ReadSession) -> Paths:
            return session.paths(pair, int(mode), count, shortest_only=shortest_only)

        return self.read(job, count, cancellation, terms)

    def nearest(
        self,
        source: Id,
        limit: int,
        among: Ids | None,
        cancellation: Cancellation | None = None,
        **terms: Unpack[Terms],
    ) -> tuple[Nearest, State]:
        """Return up to `limit` other vertices with their exact distances, nearest first."""
        count, pair = as_count(limit), as_pair(source, source)

        def job(session: ReadSession) -> Nearest:
            wanted = session.find(among) if among and len(among.values) else None
            return session.nearest(pair, count, wanted)

        return self.read(job, count, cancellation, terms)

    def watch(self, sources: Ids, targets: Ids, **terms: Unpack[Terms]) -> Watch[State]:
        """Return a Watch whose polls tell which of these pairs have a new answer."""
        check_terms(terms, self._live)
        return Watch(
            sources,
            targets,
            lambda job, count, cancellation: self.read(job, count, cancellation, terms),
        )

    def read(
        self,
        job: Callable[[ReadSession], Result],
        answers: int,
        cancellation: Cancellation | None,
        terms: Terms,
    ) -> tuple[Result, State]:
        """Run a job on one state, and return its result and that state.

        The number of `answers` that it is to give decides whether it counts as a long read.
        """
        cancellation, holder = cancellation or Cancellation(), object()

        def begin_and_run() -> tuple[Result, State]:
            self.lock.begin_read(holder, is_long=answers > _ANSWERS_OF_A_SHORT_READ)
            self._long_calls.add(cancellation)
            state = self._state  # the job may give up the lock
            return job(
                ReadSession(self._live, self._searchers, terms, cancellation, make_way)
            ), state

        def make_way(table: EdgeTable | None) -> tuple[View, EdgeTable | None]:
            copies = self._copier.run(lambda: self._copies(table))
            end()
            return copies

        def end() -> None:
            self._long_calls.discard(cancellation)
            self.lock.end_read(holder)

        return with_cleanup(begin_and_run, end)

    @property
    def has_brief_answers(self) -> bool:
        """Whether searchers answer from memory, so that `try_searcher` fails only in a write."""
        return not self._live.on_disk

    def try_searcher(self, job: Callable[[Searcher, State], None]) -> bool:
        """Give a short job a searcher and its state. Return False if that would mean a wait."""
        if not self.lock.try_read():
            return False
        try:
            if is_brief := self.has_brief_answers:
                searcher = self._searchers.take(self._live.names, self._live.view)
                job(searcher, self._state)
                self._searchers.give_back(searcher)
            return is_brief
        finally:
            self.lock.end_read()

    def try_answer(
        self, source: Id, target: Id, mode: int, *, with_path: bool, max_distance: float = math.inf
    ) -> tuple[Answer, State] | None:
        """Return what `answer` does, or None if that may mean a wait, a disk read or much work.

        It repeats the steps of `try_searcher`, since a further call would slow every single query.
        """
        limit = max_distance if max_distance is math.inf else as_limit(max_distance)
        lock, holder = self.lock, object()
        try:  # this is `with_cleanup`, whose closures would add a fifth to the cost of a call
            try:
                if not lock.try_read(holder) or (live := self._live).on_disk:
                    return None
                searcher = self._searchers.take(live.names, live.view)
                answer = searcher.ask(source, target, mode, limit, BRIEF_ARCS, with_path=with_path)
                self._searchers.give_back(searcher)
                return answer and (answer, self._state)
            except InvalidInputError:  # a bad id, found before any scratch space was touched
                self._searchers.give_back(searcher)
                raise
            finally:
                lock.end_read(holder)
        except BaseException:
            lock.end_read(holder)
            raise

    def _copies(self, table: EdgeTable | None) -> tuple[View, EdgeTable | None]:
        self._copy = self._copy or self._live.copy_view(self._live.size, 0)
        if table:
            self._table_copy = self._table_copy or copy_table(table, self._copy.graph, 0)
        return self._copy, table and self._table_copy

    def _while_nobody_reads(self, change: Callable[[], Result], patience_seconds: float) -> Result:
        """Make a change with the write lock. Readers that outlast our patience move to a copy."""

        def begin_and_change() -> Result:
            self.lock.begin_write(patience_seconds, self._hurry_readers)
            self._copy = self._table_copy = None
            return change()

        return with_cleanup(begin_and_change, self.lock.end_write)

    def _hurry_readers(self) -> None:
        for cancellation in self._long_calls.copy():
            cancellation.halt()
