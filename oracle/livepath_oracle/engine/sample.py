"""Draw vertices at random, for someone who does not know the graph's ids."""

import numpy as np

from livepath_oracle.engine.read_session import ReadSession
from livepath_oracle.graph.adjacency import DEGREE

_DRAWS_PER_VERTEX = 16


def random_ids(session: ReadSession, count: int) -> list[int | str]:
    """Return the ids of `count` different vertices, or of all if there are fewer."""
    live, random = session.live, np.random.default_rng()
    degrees = live.view.graph.vertex[: live.size, DEGREE]
    drawn = random.choice(live.size, min(live.size, _DRAWS_PER_VERTEX * count), replace=False)
    present = drawn[degrees[drawn] > 0]
    if len(present) < count:  # the graph is small, or nearly all its ids have lost their edges
        present = random.permutation(np.flatnonzero(degrees))
    return live.names.ids_of(present[:count])
