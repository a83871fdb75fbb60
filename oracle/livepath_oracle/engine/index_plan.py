"""Decide what index a graph gets under the memory budget, and whether it lies in memory."""

from typing import NamedTuple

from livepath_oracle.memory import budget, host

# Of the share, for each byte of a live graph: its spare room must fit its part of the share too.
_RESERVED_PER_BYTE = 1.9
_ROUNDING_BYTES = 64 * budget.MIB  # each large array is rounded up to whole huge pages
# Of 100 million sketches. The inverses of many more would not fit the 2**32 slots of their lists.
_MOST_SKETCH_BYTES = 32 * 10**9


class Plan(NamedTuple):
    sketches: bool
    interleaved: bool  # a vertex's depths and labels form one record, for a single read


class Sizes(NamedTuple):
    """The bytes of each part of a graph and its index."""

    graph_and_trees: int
    sketches: int
    search_lists: int  # transit lists or lists by weight, which come and go with the sketches
    labels: int

    @property
    def written(self) -> int:
        """The bytes of the arrays that repair writes to."""
        return self.graph_and_trees + self.sketches + self.search_lists

    def with_table(self, table_bytes: int) -> "Sizes":
        """Return these sizes with a table of edges, which counts as part of the graph."""
        return self._replace(graph_and_trees=self.graph_and_trees + table_bytes)


def estimate_sizes(
    vertices: int,
    edges: int,
    *,
    directed: bool,
    weighted: bool,
    float_depths: bool,
    road_like: bool = False,
) -> Sizes:
    """Estimate from measured graphs. Weighted and road-like graphs have `float_depths`."""
    rows = vertices << directed
    sketches, lists = rows * 320, vertices * 5 + rows * 12 + edges * 8
    if road_like:
        sketches, lists = rows * 540, 0
    elif weighted:
        sketches, lists = 0, rows * 12 + edges * 27
    return Sizes(
        vertices * 76 + rows * (140 if float_depths else 76) + edges * (27 if weighted else 9),
        sketches,
        lists,
        0 if directed else vertices * (608 if float_depths else 208),
    )


def fits_memory(written_bytes: int) -> bool:
    """Return whether a live graph can hold a copy of the arrays that repair writes to."""
    return _RESERVED_PER_BYTE * written_bytes <= budget.current.share_bytes


def fits_beside(sizes: Sizes, road_bytes: int) -> bool:
    """Return whether road labels of this size fit beside the graph, and also without a budget."""
    written_bytes = sizes.graph_and_trees + road_bytes
    return fits_memory(written_bytes) and _RESERVED_PER_BYTE * written_bytes <= host.memory_bytes()


def least_budget_in_memory(written_bytes: int) -> int:
    return budget.limit_for(int(_RESERVED_PER_BYTE * written_bytes) + _ROUNDING_BYTES)


def plan_for(sizes: Sizes) -> Plan:
    """Memory goes to the graph and its trees first. On disk, sketches would slow every event."""
    sketches = fits_memory(sizes.written) and sizes.sketches <= _MOST_SKETCH_BYTES
    return Plan(sketches, not fits_memory(sizes.graph_and_trees))
