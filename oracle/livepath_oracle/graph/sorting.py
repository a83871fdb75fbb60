"""Turn arcs in any order into sorted lists, with the memory of one piece.

Each piece is sorted into a run, and the runs lie one after another in an allocated array, which is
a file under a tight budget. A sample of the runs cuts them into ranges of keys that fit a piece
again. Every pass over the runs and the lists is sequential.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.lists import SIZE, SLACK_DIVISOR, START, Lists, append, new_lists
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.memory import arrays
from livepath_oracle.memory.arrays import FloatArray, Int64Array, allocate

_SAMPLES_PER_PIECE = 1024


class Arcs(NamedTuple):
    keys: Int64Array  # row << 32 | item
    weights: FloatArray  # empty if every weight is 1

    def part(self, begin: int, end: int) -> "Arcs":
        return Arcs(self.keys[begin:end], self.weights[begin:end])


def sorted_lists(
    rows: int,
    pieces: Iterable[Arcs],
    most: int,
    report: Callable[[float], None] = lambda share: None,
    *,
    weighted: bool,
) -> Lists:
    """Return the lists of at most `most` arcs. Of repeated arcs, the lightest stays.

    `report` is told the share that is done.
    """
    room, runs, count = Arcs(allocate(most, np.int64), allocate(most * weighted, float)), [], 0
    for keys, weights in map(_sorted, pieces):
        run = room.part(count, count + len(keys))
        run.keys[:], run.weights[:] = keys, weights
        runs.append(run)
        count += len(keys)
        report(count / max(2 * most, 1))
    lists = new_lists(rows, count + count // SLACK_DIVISOR, weighted=weighted)
    filled = 0
    for arcs in _merged(runs):
        _fill(lists, *arcs)
        filled += len(arcs.keys)
        report((count + filled) / max(2 * count, 1))
    end = lists.used[0] + 1
    return lists._replace(items=lists.items[:end], weights=lists.weights[:end])


def _sorted(arcs: Arcs) -> Arcs:
    keys, weights = arcs
    if len(weights):
        order = keys.argsort()
        keys, weights = keys[order], weights[order]
    else:
        keys.sort()
    first = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    if first.all():
        return Arcs(keys, weights)
    lightest = np.minimum.reduceat(weights, np.flatnonzero(first)) if len(weights) else weights
    return Arcs(keys[first], lightest)


def _merged(runs: list[Arcs]) -> Iterator[Arcs]:
    if not runs:
        return
    step = max(1, arrays.PIECE // _SAMPLES_PER_PIECE)
    sample = np.sort(np.concatenate([run.keys[::step] for run in runs]))
    bounds = np.append(sample[:: arrays.PIECE // step], np.iinfo(np.int64).max)
    cuts = np.stack([run.keys.searchsorted(bounds) for run in runs], axis=1)
    for begins, ends in itertools.pairwise(cuts):
        parts = map(Arcs.part, runs, begins, ends)
        yield _sorted(Arcs._make(map(np.concatenate, zip(*parts, strict=True))))


@lean_kernel
def _fill(lists: Lists, keys: Int64Array, weights: FloatArray) -> None:
    """The row that is being filled is the slab's last, so it can grow in place."""
    for at in range(len(keys)):
        row = keys[at] >> 32
        if not lists.span[row, SIZE]:
            lists.span[row, START] = lists.used[0]
        slot = append(lists, row, keys[at] & 0xFFFFFFFF)
        if len(weights):
            lists.weights[slot] = weights[at]
        lists.room[row] = lists.span[row, SIZE] + lists.span[row, SIZE] // SLACK_DIVISOR
        lists.used[0] = lists.span[row, START] + lists.room[row]
