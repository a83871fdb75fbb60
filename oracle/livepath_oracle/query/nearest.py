"""Return the vertices nearest to one: by Dijkstra if many are wanted, else by a matrix's row."""

import numpy as np

from livepath_oracle.answers import Mode, Nearest, Outcome
from livepath_oracle.graph.adjacency import FORWARD
from livepath_oracle.memory.arrays import Int64Array
from livepath_oracle.query.matrix import find_matrix, meet
from livepath_oracle.query.searcher import Searcher


def find_nearest(searcher: Searcher, limit: int, among: Int64Array | None, side: int) -> Nearest:
    """Return those nearest to the searcher's source, or on the side BACKWARD those that reach it.

    Raises HaltedError if it is halted.
    """
    source, vertices = searcher.pair[FORWARD], searcher.view.graph.vertex_count
    if not searcher.knows(np.array([source]))[0]:
        return Nearest(Outcome.UNKNOWN_VERTEX, [], [])
    if among is not None:
        among = np.sort(
            among[searcher.knows(among)]
        )  # np.unique hashes, and takes ten times longer
        if not len(among):
            return Nearest(Outcome.UNKNOWN_VERTEX, [], [])
        among = among[(np.diff(among, prepend=-1) > 0) & (among != source)]
    limit = min(limit, vertices if among is None else len(among))
    # A sweep passes about limit * vertices / len(among) vertices, each a fifth of a matrix's cell.
    # From road labels, a cell costs about as much as one such vertex.
    cell_cost = 1 if searcher.reads_road_labels else 5
    if among is not None and cell_cost * len(among) ** 2 <= limit * vertices:
        one = np.array([source], np.int64)
        sources, targets = (one, among) if side == FORWARD else (among, one)
        row = find_matrix(searcher, sources, targets, Mode.EXACT.value)
        order = np.argsort(row.distances, kind="stable")[:limit]
        order = order[row.outcomes[order] == Outcome.REACHABLE]
        met, lengths, is_cut = (
            among[order],
            row.distances[order],
            Outcome.BEYOND_LIMIT in row.outcomes,
        )
    else:
        met, lengths, is_cut = meet(searcher, int(side), source, limit, among)
    if not len(met):
        is_cut = is_cut and searcher.is_limited
        return Nearest(Outcome.BEYOND_LIMIT if is_cut else Outcome.UNREACHABLE, [], [])
    distances = np.minimum(lengths, searcher.limit).tolist()
    return Nearest(Outcome.REACHABLE, searcher.names.ids_of(met), distances)
