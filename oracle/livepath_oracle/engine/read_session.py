"""A call that may take long, and its hold on the one state that it describes.

It reads the live graph while it holds the read lock. When that keeps the writer waiting for longer
than a copy of the graph would take, it is halted, gives up the lock, and starts again on such a
copy. Ids are looked up first, so they need no copy.

A query against the direction of the edges is a plain one with its ends swapped. The session swaps
them, and turns the results round again.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from livepath_oracle.answers import Answer, Answers, Edge, Nearest, Paths, Route
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.cleanup import with_cleanup
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.engine.terms import Terms, as_rules
from livepath_oracle.errors import StoppedError
from livepath_oracle.graph.adjacency import BACKWARD, FORWARD
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.edge_table import EdgeTable
from livepath_oracle.graph.names import find_all
from livepath_oracle.memory.arrays import Int64Array
from livepath_oracle.query.k_shortest_paths import find_paths
from livepath_oracle.query.matrix import find_matrix
from livepath_oracle.query.nearest import find_nearest
from livepath_oracle.query.path_edges import edges_on
from livepath_oracle.query.read_ahead import fetch_ids, fetch_records, stretches_of
from livepath_oracle.query.searcher import HaltedError, Searcher, SearcherPool, questions_of
from livepath_oracle.query.view import View

Result = TypeVar("Result")
WithPath = TypeVar("WithPath", Answer, Route)

__all__ = ["ReadSession", "Terms"]

_PAIRS_PER_PART = 2048


class ReadSession:
    """`live` does not change until `make_way`, which gives up the lock.

    That returns a copy of the view, and one of the table if it is given the table.
    """

    def __init__(
        self,
        live: LiveGraph,
        searchers: SearcherPool,
        terms: Terms,
        cancellation: Cancellation,
        make_way: Callable[[EdgeTable | None], tuple[View, EdgeTable | None]],
    ) -> None:
        self.live = live
        self.limit, self.is_inward, self._restriction, self._with_edges = as_rules(terms, live)
        self.is_restricted = self._restriction.changes_search
        self._names = live.names
        self._live_view = self._view = live.view
        self._searchers, self._cancellation, self._make_way = searchers, cancellation, make_way
        avoided = self.find(avoid) if (avoid := terms.get("avoid")) else np.zeros(0, np.int64)
        self._avoided = avoided[avoided >= 0]

    def find(self, ids: Ids) -> Int64Array:
        """Return the index of each id, or a negative number if it is unknown."""
        indices = np.empty(len(ids.values), np.int64)
        if not self.live.on_disk:
            find_all(self._names, ids, indices)
            return indices
        for part in stretches_of(len(indices)):
            some = ids.part(part.start, part.stop)
            fetch_ids(self._names, some)
            find_all(self._names, some, indices[part.start : part.stop])
        return indices

    def find_pairs(self, sources: Ids, targets: Ids) -> Int64Array:
        """Return a row of the vertices at which the searches begin, and one at which they end."""
        return np.stack((self.find(sources), self.find(targets))[:: -1 if self.is_inward else 1])

    def run(
        self, job: Callable[[Searcher], Result], pair: tuple[bytes, bytes] | None = None
    ) -> Result:
        """Return the result of a job on a searcher that has found `pair`. A halt restarts it."""

        def find_and_run(searcher: Searcher) -> Result:
            if pair:
                searcher.find(*pair[:: -1 if self.is_inward else 1])
            return self._until_done(lambda: self._run_on(searcher, job))

        return self._lend_searcher(find_and_run)

    def answer(self, pair: tuple[bytes, bytes], mode: int, *, with_path: bool) -> Answer:
        def job(searcher: Searcher) -> Answer:
            answer = searcher.answer(mode, with_path=with_path)
            if self._with_edges and answer.vertices:
                return answer.with_edges(self._edges_on(searcher.path))
            return answer

        return self._as_asked(self.run(job, pair))

    def paths(
        self, pair: tuple[bytes, bytes], mode: int, limit: int, *, shortest_only: bool
    ) -> Paths:
        terms = mode, limit, self._edges_on if self._with_edges else None
        answer, routes = self.run(
            lambda searcher: find_paths(searcher, *terms, shortest_only=shortest_only), pair
        )
        return Paths(self._as_asked(answer), [self._as_asked(route) for route in routes])

    def matrix(self, sources: Int64Array, targets: Int64Array, mode: int) -> Answers:
        if not self.is_inward:
            return self.run(lambda searcher: find_matrix(searcher, sources, targets, mode))
        turned = self.run(lambda searcher: find_matrix(searcher, targets, sources, mode))
        return Answers._make(part.reshape(len(targets), len(sources)).T.ravel() for part in turned)

    def nearest(self, pair: tuple[bytes, bytes], limit: int, among: Int64Array | None) -> Nearest:
        side = BACKWARD if self.is_inward else FORWARD
        return self.run(lambda searcher: find_nearest(searcher, limit, among, side), pair)

    def answers(self, pairs: Int64Array, mode: int, threads: int) -> Answers:
        questions = questions_of(pairs)

        def answer_part(part: range) -> None:
            job = functools.partial(Searcher.answer_all, questions=questions, mode=mode, part=part)
            self._lend_searcher(lambda searcher: self._run_on(searcher, job))

        def answer_all(whole: range) -> None:
            if self.live.on_disk:
                fetch_records(self._view, pairs[:, whole.start : whole.stop].ravel())
            if threads == 1:
                return answer_part(whole)
            parts = (whole[at:][:_PAIRS_PER_PART] for at in range(0, len(whole), _PAIRS_PER_PART))
            executor = ThreadPoolExecutor(threads)
            with_cleanup(  # no thread may go on reading after the lock is given back
                lambda: list(executor.map(answer_part, parts)),
                lambda: executor.shutdown(cancel_futures=True),
            )

        count = pairs.shape[1]
        for whole in stretches_of(count) if self.live.on_disk else [range(count)]:
            self._until_done(functools.partial(answer_all, whole))
        return questions.answers

    def _edges_on(self, path: list[int]) -> list[Edge]:
        return edges_on(self._names, self._view.graph, self._restriction, path)

    def _as_asked(self, found: WithPath) -> WithPath:
        """Turn a path round, if its ends were swapped."""
        if not self.is_inward:
            return found
        turned = found._replace(vertices=found.vertices[::-1])
        return turned.with_edges(found.edges[::-1]) if found.edges else turned

    def _lend_searcher(self, job: Callable[[Searcher], Result]) -> Result:
        """A searcher whose job fails is not used again, since its scratch space may be dirty."""
        searcher = self._searchers.take(self._names, self._live_view)
        try:
            result = job(searcher)
        except (HaltedError, StoppedError):  # a kernel that is halted cleans up first
            self._searchers.give_back(searcher)
            raise
        self._searchers.give_back(searcher)
        return result

    def _run_on(self, searcher: Searcher, job: Callable[[Searcher], Result]) -> Result:
        searcher.begin(
            self._view, self.limit, self._avoided, self._restriction if self.is_restricted else None
        )
        self._cancellation.attach(searcher.scratch.halt)
        try:
            return job(searcher)
        finally:
            self._cancellation.detach(searcher.scratch.halt)
            searcher.end(self._live_view)

    def _until_done(self, work: Callable[[], Result]) -> Result:
        while True:
            try:
                return work()
            except HaltedError:  # to stop, or else to make way for the writer
                self._cancellation.check()
            if self._view is self._live_view:
                self._move_to_copy()
            self._cancellation.resume()

    def _move_to_copy(self) -> None:
        reads_table = self._with_edges or len(self._restriction.types.admits)
        self._view, table = self._make_way(self._restriction.table if reads_table else None)
        if table:
            self._restriction = self._restriction._replace(table=table)
