"""Give each vertex of the core its rank.

Most vertices of a map are dead ends and bends. These are taken out first, in rounds, and the two
neighbours of a bend are joined. They get the low ranks. What is left is cut by separators.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livepath_oracle.memory.arrays import Int64Array, Uint32Array
from livepath_oracle.roads.hierarchy import MAX_COLUMNS, SPARE_RANKS
from livepath_oracle.roads.separators import dissect

# A query climbs through at most so many low vertices at each end.
_ROUNDS = 6
_SCATTER = 0x9E3779B1  # odd, so that no two vertices get the same lot


class Ranking(NamedTuple):
    rank: Int64Array  # vertex of the core -> its rank
    depths: Uint32Array  # labelled rank -> the number of its ancestors


def rank_vertices(
    core: int, arcs: Int64Array, most_entries: float, report: Callable[[float], None]
) -> Ranking | None:
    """Return the ranks, or None if the separators are too large.

    Each of `arcs` is a tail << 32 | its head, and both arcs of each edge are there.
    """
    is_left, rounds = np.ones(core, np.bool_), []
    arcs = _distinct(arcs)
    for _ in range(_ROUNDS):
        taken, neighbours, arcs = _take_bends(core, arcs)
        is_left[taken] = False
        rounds.append((taken, neighbours))
    left, index = np.flatnonzero(is_left), np.cumsum(is_left) - 1
    first = (arcs >> 32).searchsorted(np.append(left, core))
    heads = index[arcs & 0xFFFFFFFF].astype(np.uint32)
    if not (found := dissect(first, heads, MAX_COLUMNS - SPARE_RANKS, most_entries, report)):
        return None
    order, depths = found
    # Each low vertex comes after its neighbours, and beside the others that climb to the same rank.
    exits = np.zeros(core, np.int64)
    exits[left[order]] = np.arange(len(left))
    for taken, neighbours in reversed(rounds):
        exits[taken] = exits[neighbours].max(axis=0)
    low = np.concatenate([taken for taken, _ in reversed(rounds)])
    by_rank = np.concatenate((left[order], low[exits[low].argsort(kind="stable")]))
    rank = np.empty(core, np.int64)
    rank[by_rank] = SPARE_RANKS + np.arange(core)
    return Ranking(rank, np.append(np.arange(SPARE_RANKS, dtype=np.uint32), depths + SPARE_RANKS))


def _take_bends(core: int, arcs: Int64Array) -> tuple[Int64Array, Int64Array, Int64Array]:
    """Take out vertices with one or two neighbours, of which no two are joined.

    Returns them, a row of their first neighbours and one of their last, and the arcs that are left.
    """
    tails, heads = arcs >> 32, arcs & 0xFFFFFFFF
    degrees = np.bincount(tails, minlength=core)
    lots = degrees << 32 | np.arange(len(degrees)) * _SCATTER & 0xFFFFFFFF
    is_taken = (degrees > 0) & (degrees <= 2)
    is_taken[tails[lots[heads] < lots[tails]]] = False
    taken = np.flatnonzero(is_taken)
    ends = np.cumsum(degrees)[taken]
    one, other = neighbours = heads[np.stack((ends - degrees[taken], ends - 1))]
    joins = np.concatenate((one << 32 | other, other << 32 | one))[np.tile(one != other, 2)]
    kept = arcs[~(is_taken[tails] | is_taken[heads])]
    return taken, neighbours, _distinct(np.concatenate((kept, joins)))


def _distinct(arcs: Int64Array) -> Int64Array:
    arcs.sort()  # np.unique hashes, and takes ten times longer
    return arcs[np.diff(arcs, prepend=-1) > 0]
