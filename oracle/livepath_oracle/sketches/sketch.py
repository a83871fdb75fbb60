"""A sketch: the top of a vertex's shortest-path tree in the core (a PSPT), and how it is grown.

Invariant: a sketch holds every vertex of the core that is nearer than its radius, and some at the
radius, each with its true distance and its parent. Entries are in order of distance, the owner
first. A radius of 0 means that the sketch is switched off, and its entries say nothing. A leaf
has none: it borrows its anchor's.

A sketch grows until it holds its quota of boundary vertices, or is full. Without weights it takes
all the owner's neighbours that fit, since expansions walk those. Lists begin with the neighbours of
highest degree, which are on the boundary, so next to a hub a sketch fills at once. Weights give no
such order: there a sketch ends at the first hub that it meets.

Each entry is in one of three tiers, by what a change at its vertex can do to the sketch. The
inverses keep the tiers apart, so that a change looks only at sketches that it may concern.
"""

import math
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import SIZE, Lists, all_entries, check_lists, slots, weights_of
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import (
    LANES,
    as_int64,
    blend,
    equal,
    far,
    first_lane,
    load,
    prefetch,
    spread,
    store,
)
from livepath_oracle.memory.arrays import (
    CACHE_LINE_BYTES,
    AnyArray,
    BoolArray,
    ByteArray,
    Int64Array,
    Resize,
    Scalars,
    Uint32Array,
    resized,
    scalar_fields,
)

MAX_ENTRIES = LANES["uint32"]  # so that one comparison finds a vertex
NOBODY = 2**32 - 1
# An arc from a SLACK entry can bring a vertex inside the radius. An arc from an INNER one cannot,
# but may be in the tree. An entry on the RIM is at the radius, and has no children.
SLACK, INNER, RIM, TIERS = 0, 1, 2, 3
TIER_SHIFT, PARENT_MASK = 6, 63
_MAX_WEIGHTED_DEGREE = 256
# A hub is on the rim of a large part of all sketches, and to keep that list sorted would cost more
# than all other repair. So a RIM list of more owners is abandoned: it is neither changed nor read.
MAX_RIM_OWNERS = 4096
UPKEEP_SCALARS = scalar_fields(
    "quota",  # the boundary vertices at which a sketch stops growing
    "queue_size",
)


class Sketches(NamedTuple):
    """What queries read."""

    members: Uint32Array  # row, entry -> vertex; NOBODY past the last
    distances: AnyArray  # row, entry -> from the owner (FORWARD) or to it (BACKWARD)
    links: ByteArray  # row, entry -> its tier << TIER_SHIFT | the entry of its parent
    size: ByteArray  # row -> entries
    near: ByteArray  # row -> the entries that are one hop away; 0 while switched off
    radius: AnyArray  # row -> distance; the type's greatest if it holds all that it can reach

    def copy(self, rows: int, resize: Resize = resized) -> "Sketches":
        return Sketches(*(resize(array, rows) for array in self))


class Upkeep(NamedTuple):
    """What only repair reads."""

    inverses: Lists  # a vertex's row * TIERS + tier -> the owners of the sketches that hold it
    boundary: BoolArray  # vertex -> whether it was sampled
    queued: BoolArray  # row -> whether it waits to be grown again
    queue: Uint32Array  # those rows
    scalars: Scalars

    @property
    def queue_size(self) -> int:
        """The number of sketches that wait to be grown again."""
        return int(self.scalars["queue_size"][0])

    def copy(self, vertices: int, rows: int, spare: float, resize: Resize = resized) -> "Upkeep":
        return Upkeep(
            self.inverses.copy(rows * TIERS, spare, resize),
            resize(self.boundary, vertices),
            resize(self.queued, rows),
            resize(self.queue, rows),
            self.scalars.copy(),
        )


def sample_boundary(hashes: Int64Array, degrees: AnyArray, vertices: int, edges: int) -> BoolArray:
    """Return which vertices are on the boundary, with their hashes standing in for chance.

    They are sampled by degree as in the paper, with alpha = 3 n^(1/4).
    """
    vertices = max(vertices, 2)
    shares = np.ceil(degrees * (vertices * math.log2(vertices) / max(2 * edges, 1)))
    sampled: BoolArray = (hashes & 0xFFFFFFFF) / 2**32 < shares / (3 * vertices**0.25)
    return sampled


@inner
def entry_of(sketches: Sketches, row: int, vertex: int) -> int:
    """Where a sketch holds a vertex: MAX_ENTRIES or more if it does not."""
    return int(first_lane(equal(load(sketches.members, row), spread(sketches.members, vertex))))


@inner
def grow(graph: Graph, sketches: Sketches, upkeep: Upkeep, row: int) -> None:
    """Make a sketch anew. Its inverses are the caller's to mend."""
    store(sketches.members, row, spread(sketches.members, NOBODY))
    sketches.members[row, 0] = row >> graph.directed
    sketches.distances[row, 0] = sketches.links[row, 0] = 0
    if len(graph.arcs.weights):
        size, whole = _grow_by_weight(graph, sketches, upkeep, row)
    else:
        size, whole = _grow_by_hops(graph, sketches, upkeep, row)
    radius = far(sketches.radius) if whole else sketches.distances[row, size - 1]
    least_weight = 0 if len(graph.arcs.weights) else 1
    kept = 0
    for entry in range(size):
        vertex, distance = sketches.members[row, entry], sketches.distances[row, entry]
        parent = sketches.links[row, entry]
        # Entries on the rim come last, so dropping one moves nobody's parent.
        if entry == 0 or (parent < kept and sketches.distances[row, parent] < radius):
            tier = as_int64(distance + least_weight >= radius) + as_int64(distance >= radius)
            sketches.members[row, kept], sketches.distances[row, kept] = vertex, distance
            sketches.links[row, kept] = tier << TIER_SHIFT | parent
            kept += 1
    for entry in range(kept, MAX_ENTRIES):
        sketches.members[row, entry] = NOBODY
    sketches.size[row], sketches.radius[row] = kept, radius
    sketches.near[row] = min(graph.arcs.span[row, SIZE], kept - 1) * least_weight


@inner
def _grow_by_hops(graph: Graph, sketches: Sketches, upkeep: Upkeep, row: int) -> tuple[int, bool]:
    """Breadth first. Returns the size, and whether nothing else can be reached."""
    members, distances, links = sketches.members[row], sketches.distances[row], sketches.links[row]
    size, parent, wanted = 1, 0, upkeep.scalars[0].quota
    held = load(sketches.members, row)  # a load right after a store to it would stall
    while parent < size:
        begin, end = slots(graph.arcs, row_of(graph, members[parent], row))
        for slot in range(begin, end):
            vertex = graph.arcs.items[slot]
            if not equal(held, spread(held, vertex)):
                held = blend(spread(held, vertex), 1 << size, held)
                members[size], distances[size], links[size] = vertex, distances[parent] + 1, parent
                size += 1
                wanted -= upkeep.boundary[vertex]
                if size == MAX_ENTRIES or (wanted <= 0 and parent > 0):
                    return size, False
        parent += 1
    return size, True


@inner
def _grow_by_weight(graph: Graph, sketches: Sketches, upkeep: Upkeep, row: int) -> tuple[int, bool]:
    """Dijkstra, with the sketch's own sorted entries for a queue: the farthest falls off."""
    members, distances, links = sketches.members[row], sketches.distances[row], sketches.links[row]
    size, parent, wanted = 1, 0, upkeep.scalars[0].quota + upkeep.boundary[members[0]]
    while parent < size:
        begin, end = slots(graph.arcs, row_of(graph, members[parent], row))
        wanted -= upkeep.boundary[members[parent]]
        if wanted == 0 or parent == MAX_ENTRIES - 1 or end - begin > _MAX_WEIGHTED_DEGREE:
            return parent + 1, False
        for slot in range(begin, end):
            vertex, distance = graph.arcs.items[slot], distances[parent] + graph.arcs.weights[slot]
            if size == MAX_ENTRIES and distance >= distances[size - 1]:
                continue
            at = entry_of(sketches, row, vertex)
            if at >= MAX_ENTRIES:
                size = min(size + 1, MAX_ENTRIES)
                at = size - 1
            elif distance >= distances[at]:
                continue
            while distances[at - 1] > distance:
                members[at], distances[at] = members[at - 1], distances[at - 1]
                links[at] = links[at - 1]
                at -= 1
            members[at], distances[at], links[at] = vertex, distance, parent
        parent += 1
    return size, True


@inner
def inverse_of(graph: Graph, sketches: Sketches, row: int, entry: int) -> int:
    """The list of the inverses that mirrors this entry."""
    tier: int = as_int64(sketches.links[row, entry]) >> TIER_SHIFT
    return row_of(graph, sketches.members[row, entry], row) * TIERS + tier


@inner
def is_abandoned(inverses: Lists, inverse: int) -> bool:
    return bool(inverses.span[inverse, SIZE] > MAX_RIM_OWNERS and inverse % TIERS == RIM)


@inner
def prefetch_sketch(sketches: Sketches, row: int) -> None:
    prefetch(sketches.members, row)
    prefetch(sketches.members, row, CACHE_LINE_BYTES)
    prefetch(sketches.distances, row)
    prefetch(sketches.links, row)


def check_sketches(graph: Graph, sketches: Sketches) -> None:
    """Raise AssertionError unless each sketch that is on is a tree of the graph, in good order."""
    is_on, by_hops = sketches.radius > 0, len(graph.arcs.weights) == 0
    neighbours = np.minimum(graph.arcs.span[:, SIZE], MAX_ENTRIES - 1)
    assert (sketches.near == neighbours * is_on * by_hops).all(), "a count of neighbours is wrong"
    on = np.flatnonzero(is_on)
    members, links = sketches.members[on].astype(np.int64), sketches.links[on]
    distances, held = sketches.distances[on], np.arange(MAX_ENTRIES) < sketches.size[on, None]
    assert ((members != NOBODY) == held).all(), "a sketch's size is wrong"
    assert (members[:, 0] == on >> graph.directed).all(), "a sketch does not begin with its owner"
    assert np.diff(np.sort(members))[held[:, 1:]].all(), "a sketch holds a vertex twice"
    radii = sketches.radius[on, None].astype(np.float64)
    radii[(sketches.radius.dtype == np.uint8) & (radii == 255)] = np.inf
    tiers = (distances + float(by_hops) >= radii).astype(np.int64) + (distances >= radii)
    assert (links >> TIER_SHIFT == tiers)[held].all(), "an entry is in the wrong tier"
    at, entries = np.nonzero(held & (np.arange(MAX_ENTRIES) > 0))
    parents, found = links[at, entries] & PARENT_MASK, distances[at, entries]
    assert (parents < entries).all(), "an entry comes before its parent"
    assert (distances[at, entries - 1] <= found).all(), "a sketch is out of order"
    tails = members[at, parents] << graph.directed | on[at] & graph.directed
    offers = distances[at, parents] + weights_of(graph.arcs, tails, members[at, entries])
    assert (offers == found).all(), "an entry is not one edge beyond its parent"


def check_inverses(graph: Graph, sketches: Sketches, upkeep: Upkeep) -> None:
    """Raise AssertionError unless the inverses mirror all sketches, also those that are off."""
    check_lists(upkeep.inverses)
    rows, entries = np.nonzero(np.arange(MAX_ENTRIES) < sketches.size[:, None])
    members = sketches.members[rows, entries].astype(np.int64)
    tiers = sketches.links[rows, entries] >> TIER_SHIFT
    lists = (members << graph.directed | rows & graph.directed) * TIERS + tiers
    held_lists, owners, _ = all_entries(upkeep.inverses)
    mirror, held = np.sort(lists << 32 | rows >> graph.directed), held_lists << 32 | owners
    is_kept = np.ones(len(upkeep.inverses.span), np.bool_)
    is_kept[RIM::TIERS] = upkeep.inverses.span[RIM::TIERS, SIZE] <= MAX_RIM_OWNERS
    mirror, held = mirror[is_kept[mirror >> 32]], held[is_kept[held_lists]]
    assert np.array_equal(held, mirror), "the inverses are no mirror"
