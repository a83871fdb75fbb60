"""Turn nested NamedTuples into the flat names that a generation stores, and back.

A value's name is the path of fields that leads to it, such as "view.graph.vertex". The live index
and the static oracles are both stored this way, so renaming one of their fields changes the format.
"""

from collections.abc import Iterator
from typing import Any, get_origin

import numpy as np

from livepath_oracle.graph.adjacency import GRAPH_SCALARS, Graph
from livepath_oracle.graph.edge_table import TABLE_SCALARS, EdgeTable
from livepath_oracle.graph.names import NAMES_SCALARS, Names
from livepath_oracle.roads.hierarchy import ROADS_SCALARS, Roads
from livepath_oracle.sketches.sketch import UPKEEP_SCALARS, Upkeep
from livepath_oracle.trees.depths import TREES_SCALARS, Trees

_SCALARS = {
    EdgeTable: TABLE_SCALARS,
    Graph: GRAPH_SCALARS,
    Names: NAMES_SCALARS,
    Roads: ROADS_SCALARS,
    Trees: TREES_SCALARS,
    Upkeep: UPKEEP_SCALARS,
}
_STORED_SCALARS = "facts"  # the stored name of each field `scalars`, which is plain int64s there


def flatten(bundle: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each array or plain value within a NamedTuple or a dict, with its name."""
    for name, part in (bundle if isinstance(bundle, dict) else bundle._asdict()).items():
        if isinstance(part, tuple | dict):
            yield from flatten(part, f"{prefix}{name}.")
        elif name == "scalars":
            yield prefix + _STORED_SCALARS, part.view(np.int64)
        else:
            yield prefix + name, part


def unflatten(kind: Any, named: dict[str, Any], prefix: str = "") -> Any:
    """Return the NamedTuple of this kind that `flatten` took apart. No array is copied."""

    def part(name: str, hint: Any) -> Any:
        if hasattr(hint, "_fields"):
            return unflatten(hint, named, f"{name}.")
        if get_origin(hint) is dict:
            within = (key for key in named if key.startswith(f"{name}."))
            return {key.removeprefix(f"{name}."): named[key] for key in within}
        if name == f"{prefix}scalars":
            return named[prefix + _STORED_SCALARS].view(_SCALARS[kind])
        return named[name]

    return kind._make(part(prefix + name, hint) for name, hint in kind.__annotations__.items())
