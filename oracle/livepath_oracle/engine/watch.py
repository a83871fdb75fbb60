"""Pairs whose exact distances are asked again and again, at the cost of those that may differ.

Under a restriction, any slice may have changed any pair: the graph hears nothing of an edge that is
not its pair's lightest, and the index's bounds say nothing of an edge that is followed backward.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from livepath_oracle.answers import Answers, Changed, Mode
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.read_session import ReadSession
from livepath_oracle.graph.columns import Ids
from livepath_oracle.memory.arrays import AnyArray, Int64Array
from livepath_oracle.query.affected_pairs import find_touched
from livepath_oracle.query.searcher import (
    Searcher,
    blur_unreachable,
    empty_answers,
    put_answers,
    questions_of,
)
from livepath_oracle.query.view import ROUNDING, Questions

State = TypeVar("State")

_TRAIL_VERTICES = 31  # a pair with a longer path is answered again after every change


class Watch(Generic[State]):
    """A watch is for one thread at a time, and holds nothing of the engine's between polls."""

    def __init__(
        self,
        sources: Ids,
        targets: Ids,
        read: Callable[
            [Callable[[ReadSession], Changed], int, Cancellation | None],
            tuple[Changed, State],
        ],
    ) -> None:
        self._ids, self._read, count = (sources, targets), read, len(sources.values)
        self._answers = Answers._make(np.zeros_like(column) for column in empty_answers(count))
        self._trails = np.zeros((count, _TRAIL_VERTICES + 1), np.uint32)
        self._version = self._slices = -1

    def poll(self, cancellation: Cancellation | None = None) -> tuple[Changed, State]:
        """Return every pair the first time, and then those whose answer has changed."""
        told = self._answers
        try:
            return self._read(self._find_changed, len(self._trails), cancellation)
        except BaseException:  # the caller was told nothing, so the next poll looks at every pair
            self._answers, self._version = told, -1
            raise

    def _find_changed(self, session: ReadSession) -> Changed:
        version, slices = session.live.version, session.live.slices if session.is_restricted else 0
        if (version, slices) == (self._version, self._slices):
            return Changed(np.zeros(0, np.int64), empty_answers(0))
        pairs = session.find_pairs(*self._ids)
        lighter = None if session.is_restricted else session.live.lighter_since(self._version)

        def answer_touched(searcher: Searcher) -> tuple[Int64Array, Questions]:
            touched = np.ones(pairs.shape[1], np.bool_)
            if searcher.reads_road_labels:  # an answer costs less than a look at its path
                paths = np.full_like(self._trails, _TRAIL_VERTICES + 1)
                return np.flatnonzero(touched), answer(searcher, pairs)._replace(trails=paths)
            if lighter:
                packed = searcher.pack(Questions(pairs, self._answers, self._trails))
                find_touched(packed, lighter, searcher.limit, touched)
            places = np.flatnonzero(touched)
            return places, answer(searcher, pairs[:, places], self._trails[places])

        def answer(searcher: Searcher, *asked: AnyArray) -> Questions:
            questions = questions_of(*asked)
            searcher.answer_all(questions, Mode.EXACT.value)
            if searcher.is_limited:  # a watch does not follow what happens past its limits
                blur_unreachable(questions.answers, searcher.limit)
            return questions

        places, (_, answers, trails) = session.run(answer_touched)
        same = np.isclose(answers.distances, self._answers.distances[places], ROUNDING, 0)
        differs = ~same | (answers.outcomes != self._answers.outcomes[places])
        changed = Changed(places[differs], Answers._make(column[differs] for column in answers))
        self._answers = Answers._make(column.copy() for column in self._answers)
        put_answers(self._answers, changed.pairs, changed.answers)
        self._trails[places], self._version, self._slices = trails, version, slices
        return changed
