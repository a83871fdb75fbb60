"""Compile the kernels that most tests need: python -m tests.support.kernels hops, or lengths."""

import sys

from livepath_oracle.engine.warm_up import Kind, warm_up
from livepath_oracle.graph.edge_model import EdgeModel

_TABLE = EdgeModel(typed=True, parallel=True, window_ms=1000)
KINDS = {
    "hops": [Kind(), Kind(directed=True, model=_TABLE)],
    "lengths": [Kind(weighted=True), Kind(road_like=True, road_labels=True)],
}

if __name__ == "__main__":
    for kind in KINDS[sys.argv[1]]:
        warm_up(kind)
