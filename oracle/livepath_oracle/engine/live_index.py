"""What a live graph asks of its index, which is either trees (tree_index.py) or road labels.

The arrays that queries read are in the live graph's view, which each method is given. An index
holds those that only its repair reads.
"""

from abc import ABC, abstractmethod
from typing import Self

from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.by_weight import no_lists
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.graph.names import Names
from livepath_oracle.graph.transit import no_transit
from livepath_oracle.memory.arrays import AnyArray, Resize, blank
from livepath_oracle.query.view import View

# Made now, as an index must switch off even when memory has run out.
_NO_LISTS, _NO_TRANSIT = no_lists(), no_transit()


class LiveIndex(ABC):
    sketched = has_lists_by_weight = has_road_labels = False

    @abstractmethod
    def copy_view(self, view: View, graph: Graph, spare: float, resize: Resize) -> View:
        """Return a view of `graph`, with copies of the index's arrays that are as long as its."""

    @abstractmethod
    def with_room(self, view: View, resize: Resize) -> Self:
        """Return an index for a view that `copy_view` has made. This one stays as it is."""

    @abstractmethod
    def set_up_vertices(self, view: View, names: Names, begin: int, end: int) -> None:
        """Take in these new indices, which have no edge yet."""

    @abstractmethod
    def follow(
        self, view: View, changes: Changes, events: int, *, repair: bool
    ) -> tuple[View, int]:
        """Take account of changes that the graph has. If this raises, call `switch_off`.

        Returns the view, whose arrays may have grown, and how many sketches were grown again.
        """

    @abstractmethod
    def switch_off(self, view: View) -> View:
        """Return a view whose index says nothing until the next rebuild. It allocates nothing."""

    @abstractmethod
    def needs_rebuild(self, view: View) -> bool:
        """Return whether too much of the index is off or used up."""

    @abstractmethod
    def size_bytes(self, view: View, size: int) -> dict[str, int]:
        """Return the bytes in use of each of its parts, when `size` indices are."""

    def sketches_off(self, view: View, size: int) -> int:
        return 0


def without_search_lists(view: View) -> View:
    """Return the view without lists by weight or transit lists."""
    return view._replace(by_weight=_NO_LISTS, transit=_NO_TRANSIT)


def switched_off(array: AnyArray, rows: int) -> AnyArray:
    """Return zeros that cost no memory. It is the `Resize` of a part that an index lacks."""
    return blank((rows, *array.shape[1:]), array.dtype)
