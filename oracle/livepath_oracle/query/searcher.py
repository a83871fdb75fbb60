"""The Python side of a query: a searcher for each thread, and its calls into the kernels."""

import numba
import numpy as np

from livepath_oracle.answers import Answer, Answers, Mode, Outcome, Step
from livepath_oracle.graph.adjacency import DEGREE
from livepath_oracle.graph.columns import MAX_ID_BYTES, Id, Ids, as_pair
from livepath_oracle.graph.names import Names
from livepath_oracle.memory.arrays import BoolArray, Int64Array, Uint32Array, is_on_disk
from livepath_oracle.query.pairs import (
    FOUND,
    NO_ANSWER,
    AnswerPair,
    answer_pair_for,
    answer_pairs,
    find_pair,
)
from livepath_oracle.query.restricted_pairs import FEW_HOPS, Task, answer_restricted
from livepath_oracle.query.restriction import ANY_HOPS, Restriction
from livepath_oracle.query.view import (
    AVOIDED,
    BARRED,
    UNLIMITED,
    PackedQuery,
    Questions,
    View,
    empty_scratch,
    pack,
)
from livepath_oracle.roads.hierarchy import ON

BATCH_PAIRS = 64
_BATCH_PATH_VERTICES = 255  # of a longer path, a batch gives only the size
# The index answers so many restricted pairs at a time, and their paths share so many places.
_OFFERED_PAIRS, _OFFERED_VERTICES = 1024, 1 << 18
_LONG_PATH_VERTICES = 24  # the ids of a longer path are quicker to look up all at once
_NO_VERTICES = np.zeros(0, np.int64)
_NO_TRAILS = np.zeros((0, 1), np.uint32)
_OUTCOMES, _STEPS = {int(o): o for o in Outcome}, tuple(Step)
_NUMBERS = frozenset((int, np.int64, np.int32))
_new_tuple = tuple.__new__  # half the cost of a named tuple's own constructor


class HaltedError(Exception):
    """A kernel has seen the flag that ends its work."""


class Searcher:
    """Scratch space for one thread at a time, and the view that it reads just now."""

    def __init__(self, names: Names, view: View) -> None:
        self.scratch = empty_scratch(
            len(view.graph.vertex), with_heap=view.trees.depth.dtype != np.uint8
        )
        self.limit = np.inf  # no longer path is reported
        self.restriction: Restriction | None = None  # `ask` ignores it
        self._text = bytearray(2 * MAX_ID_BYTES)
        text = np.frombuffer(self._text, np.uint8)
        self._asked = Ids(np.zeros(2, np.int64), np.zeros(2, np.int64), text)
        self._one = questions_of(np.zeros((2, 1), np.int64))
        self._avoided = _NO_VERTICES
        self.read(names, view)

    def read(self, names: Names, view: View) -> None:
        """Read these names and this view from now on."""
        self.names, self.view = names, view
        self.packed = self.pack(self._one)
        self._answer_pair: AnswerPair | None = None  # compiled or loaded when it is first needed
        # For a few elements, a memoryview is several times quicker than an array.
        values, sizes, text = names.ids
        self._values, self._sizes, self._path = values.data, sizes.data, self.scratch.path.data
        self._ids_on_disk = is_on_disk(values) or is_on_disk(text)
        self._packed_batches: dict[bool, PackedQuery] = {}

    def pack(self, questions: Questions) -> PackedQuery:
        """Return these questions with all that a kernel needs to answer them."""
        return pack(self.names, self.view, self.scratch, questions, self._asked)

    def packed_batch(self, *, with_paths: bool) -> PackedQuery:
        """Return a packed query with room for BATCH_PAIRS questions, for a kernel to fill in."""
        if with_paths not in self._packed_batches:
            trails = np.zeros((BATCH_PAIRS * with_paths, 1 + _BATCH_PATH_VERTICES), np.uint32)
            questions = questions_of(np.zeros((2, BATCH_PAIRS), np.int64), trails)
            self._packed_batches[with_paths] = self.pack(questions)
        return self._packed_batches[with_paths]

    def begin(
        self, view: View, limit: float, avoided: Int64Array, restriction: Restriction | None
    ) -> None:
        """Read this view on these terms, with no limit on the budget, until `end`."""
        self.limit, self._avoided, self.scratch.scalars["budget"][0] = limit, avoided, UNLIMITED
        self.restriction = restriction
        self._flag_avoided(on=True)
        if view is not self.view:
            self.read(self.names, view)

    def end(self, view: View) -> None:
        """Go back to this view, so as not to keep a private one alive."""
        self.restriction = None
        self._flag_avoided(on=False)
        if view is not self.view:
            self.read(self.names, view)

    def need_heap(self) -> None:
        """Add the scratch space of Dijkstra's algorithm, unless it is there already."""
        if not len(self.scratch.reach):
            heavy = empty_scratch(len(self.scratch.seen_by), with_heap=True)
            self.scratch = self.scratch._replace(heap=heavy.heap, reach=heavy.reach)
            self.read(self.names, self.view)

    @property
    def halted(self) -> bool:
        return bool(self.scratch.halt[0])

    @property
    def is_plain(self) -> bool:
        """Whether a path may use every vertex and every edge."""
        return not self.restriction and not self.scratch.scalars["is_avoiding"][0]

    @property
    def reads_road_labels(self) -> bool:
        """Whether road labels settle every pair, with no search."""
        return self.view.roads.state == ON and self.is_plain

    @property
    def is_limited(self) -> bool:
        """Whether a path may be left out for its length or for its number of edges."""
        hops = self.restriction.max_hops if self.restriction else ANY_HOPS
        return self.limit < np.inf or hops < ANY_HOPS

    @property
    def pair(self) -> list[int]:
        """The source and the target that `find` found."""
        return list(self._one.pairs[:, 0].tolist())

    @property
    def path(self) -> list[int]:
        """The last path traced."""
        return list(self.scratch.path[: self.scratch.scalars["path_size"][0]].tolist())

    def knows(self, vertices: Int64Array) -> BoolArray:
        """Return for each index whether it is that of a vertex with an edge."""
        known: BoolArray = (vertices >= 0) & (self.view.graph.vertex[vertices, DEGREE] > 0)
        return known

    def find(self, source: bytes, target: bytes) -> None:
        """Look up the pair that `answer` is about."""
        self._text[: len(source) + len(target)] = source + target
        find_pair(self.packed, 0, len(source), len(source), len(target))

    def ask(
        self,
        source: Id,
        target: Id,
        mode: int,
        limit: float,
        budget: int,
        size: int = 0,
        *,
        with_path: bool,
    ) -> Answer | None:
        """Answer a pair of ids. With a `size` of FOUND, answer the pair that `find` found.

        Returns None if the search ran out of budget, or was halted. Raises InvalidInputError for a
        bad id. A single call spends its time here, so this calls as little as it can.
        """
        source_bytes = target_bytes = size
        if type(source) not in _NUMBERS or type(target) not in _NUMBERS:
            first, second = as_pair(source, target)
            source_bytes, target_bytes = len(first), len(second)
            self._text[: source_bytes + target_bytes] = first + second
            source, target = 0, source_bytes
        answer_pair = self._answer_pair or self._load_kernel()
        try:
            outcome, upper, lower, step, path_size = answer_pair(
                self.packed,
                source,
                source_bytes,
                target,
                target_bytes,
                mode,
                limit,
                with_path,
                budget,
            )
        except OverflowError:  # past int64, a number is the text of its digits
            first, second = as_pair(source, target)
            return self.ask(
                first.decode(), second.decode(), mode, limit, budget, with_path=with_path
            )
        if outcome == NO_ANSWER:
            return None
        vertices = self._ids_on_path(path_size) if path_size else []
        return _new_tuple(Answer, (_OUTCOMES[outcome], upper, lower, _STEPS[step], vertices))

    def answer(self, mode: int, *, with_path: bool) -> Answer:
        """Return the answer for the pair that `find` found. Raises HaltedError if halted."""
        if not self.restriction:
            if answer := self.ask(0, 0, mode, self.limit, UNLIMITED, FOUND, with_path=with_path):
                return answer
        elif self.try_all(self._one, mode, range(1), UNLIMITED, with_path=with_path):
            outcome, upper, lower, step = (column.tolist()[0] for column in self._one.answers)
            size = self.scratch.scalars["path_size"][0] if with_path and upper < np.inf else 0
            return Answer(_OUTCOMES[outcome], upper, lower, _STEPS[step], self._ids_on_path(size))
        raise HaltedError

    def answer_all(self, questions: Questions, mode: int, part: range | None = None) -> Answers:
        """Answer the questions in `part`, or all, and return their column of answers.

        Raises HaltedError if it is halted.
        """
        part = range(questions.pairs.shape[1]) if part is None else part
        if not self.try_all(questions, mode, part, UNLIMITED, with_path=len(questions.trails) > 0):
            raise HaltedError
        return questions.answers

    def try_all(
        self, questions: Questions, mode: int, part: range, budget: int, *, with_path: bool = False
    ) -> bool:
        """Answer the questions in `part`. Return False if out of budget, or halted.

        Under a restriction, the questions' trails are not filled in.
        """
        if not (restriction := self.restriction):
            terms = mode, self.limit, with_path, budget
            return answer_pairs(self.pack(questions), *terms, part.start, part.stop)
        self.scratch.scalars["budget"][0] = budget
        for begin in part[::_OFFERED_PAIRS]:
            some = slice(begin, min(begin + _OFFERED_PAIRS, part.stop))
            pairs = np.ascontiguousarray(questions.pairs[:, some])
            if not (offers := self._offers(restriction, pairs, mode)):
                return False
            answers = Answers._make(column[some] for column in questions.answers)
            asked = Questions(pairs, answers, _NO_TRAILS)
            task = Task(asked, offers, _NO_VERTICES, int(mode), self.limit, with_path)
            if not answer_restricted(self.view.graph, self.scratch, restriction, task):
                return False
        return True

    def _offers(self, restriction: Restriction, pairs: Int64Array, mode: int) -> Questions | None:
        """Return the index's answers without the restriction, or None if it gave up."""
        only_limits_hops = not restriction.either_way and not len(restriction.types.admits)
        if mode == Mode.EXACT and not (only_limits_hops and restriction.max_hops > FEW_HOPS):
            return questions_of(pairs[:, :0])  # they would spare the search little
        if restriction.either_way:
            pairs = np.hstack((pairs, pairs[::-1]))
        count = pairs.shape[1]
        offers = questions_of(pairs, np.empty((count, _OFFERED_VERTICES // count), np.uint32))
        budget = self.scratch.scalars["budget"][0] if mode == Mode.EXACT else UNLIMITED
        is_done = answer_pairs(self.pack(offers), int(mode), self.limit, True, budget, 0, count)
        return offers if is_done else None

    def _load_kernel(self) -> AnswerPair:
        self._answer_pair = answer_pair_for(numba.typeof(self.packed))
        return self._answer_pair

    def _ids_on_path(self, size: int) -> list[int | str]:
        if self._ids_on_disk or size > _LONG_PATH_VERTICES:
            return self.names.ids_of(self.scratch.path[:size])
        values, sizes, text = self._values, self._sizes, self.names.ids.text
        return [
            str(text.data[values[at] : values[at] + sizes[at]], "utf-8")
            if sizes[at]
            else values[at]
            for at in self._path[:size]
        ]

    def _flag_avoided(self, *, on: bool) -> None:
        if len(self._avoided):
            self.scratch.flags[self._avoided] = AVOIDED * on
            self.scratch.seen_by[self._avoided] = BARRED * on
            self.scratch.scalars["is_avoiding"][0] = on


class SearcherPool:
    """Keeps searchers for the next query, since making one costs the size of the graph."""

    def __init__(self) -> None:
        self._free: list[Searcher] = []
        self.give_back = self._free.append

    def take(self, names: Names, view: View) -> Searcher:
        """Return a free searcher, or a new one, that reads this view."""
        try:
            searcher = self._free.pop()
        except IndexError:
            return Searcher(names, view)
        if searcher.view is not view or searcher.names is not names:
            if len(searcher.scratch.seen_by) < len(view.graph.vertex):
                return Searcher(names, view)
            searcher.read(names, view)
        return searcher


def empty_answers(count: int) -> Answers:
    return Answers(
        np.empty(count, np.uint8), np.empty(count), np.empty(count), np.empty(count, np.uint8)
    )


def put_answers(into: Answers, places: Int64Array, answers: Answers) -> None:
    into.outcomes[places], into.distances[places], into.lower_bounds[places], into.steps[places] = (
        answers
    )


def blur_unreachable(answers: Answers, limit: float) -> None:
    """Turn each UNREACHABLE into BEYOND_LIMIT, for a caller that has not looked past its limits."""
    unreachable = answers.outcomes == Outcome.UNREACHABLE
    answers.outcomes[unreachable] = Outcome.BEYOND_LIMIT
    answers.lower_bounds[unreachable] = np.nextafter(limit, np.inf) if limit < np.inf else 0


def questions_of(pairs: Int64Array, trails: Uint32Array = _NO_TRAILS) -> Questions:
    return Questions(np.ascontiguousarray(pairs), empty_answers(pairs.shape[1]), trails)
