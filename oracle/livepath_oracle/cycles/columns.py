"""Cycles by column, with their own copy of every id, type and key."""

from typing import NamedTuple

import numpy as np

from livepath_oracle.answers import Cycle, Edge
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.edge_model import NO_TIME, Texts
from livepath_oracle.graph.names import no_names
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.memory.arrays import AnyArray, BoolArray, ByteArray, FloatArray, Int64Array

Spans = tuple[AnyArray, AnyArray, ByteArray]  # as in Ids and Texts: starts, sizes and their text


class Cycles(NamedTuple):
    """The cycles of some events, in order. A search that was cut off counts as one of one edge."""

    # By cycle.
    events: Int64Array
    ends: Int64Array  # the place after its last edge
    # By edge.
    sources: Ids
    targets: Ids
    weights: FloatArray
    types: Texts
    keys: Texts
    times_ms: Int64Array

    @property
    def cut_off(self) -> BoolArray:
        """For each, whether its search was cut off."""
        flags: BoolArray = np.diff(self.ends, prepend=0) == 1
        return flags

    def listed(self, first_event: int) -> list[Cycle]:
        """Return them as objects, whose events are numbered from `first_event`."""
        every, names = np.arange(len(self.weights)), no_names()
        columns = (
            names._replace(ids=self.sources).ids_of(every),
            names._replace(ids=self.targets).ids_of(every),
            self.weights.tolist(),
            *(t.strings() if len(t.text) else [""] * len(every) for t in (self.types, self.keys)),
            [None if time_ms == NO_TIME else time_ms for time_ms in self.times_ms.tolist()],
        )
        edges, ends = list(map(Edge._make, zip(*columns, strict=True))), self.ends.tolist()
        return [
            Cycle(first_event + event, edges[begin:end], cut_off=end - begin == 1)
            for event, begin, end in zip(self.events.tolist(), [0, *ends], ends, strict=False)
        ]


def merged(is_first: BoolArray, first: Spans, second: Spans) -> Spans:
    """Return a column that takes its next value from `first` or `second`, as `is_first` says."""
    values, sizes = np.empty(len(is_first), np.int64), np.empty(len(is_first), np.int64)
    text, at = np.empty(int(first[1].sum() + second[1].sum()), np.uint8), 0
    for rows, (own_values, own_sizes, own_text) in ((is_first, first), (~is_first, second)):
        copied = own_values.astype(np.int64), own_sizes.astype(np.int64)
        at = _copy_texts(*copied, read_only(own_text), text, at)
        values[rows], sizes[rows] = copied
    return values, sizes, text


def read_only(text: ByteArray) -> ByteArray:
    """Return one type of array for the kernels, whoever made the text."""
    view = text.view()
    view.flags.writeable = False
    return view


@lean_kernel
def _copy_texts(
    values: Int64Array, sizes: Int64Array, text: ByteArray, copy: ByteArray, at: int
) -> int:
    """Copy each text from `at` on, point its value there, and return the place after the last."""
    for row in range(len(values)):
        if sizes[row]:
            for byte in range(sizes[row]):
                copy[at + byte] = text[values[row] + byte]
            values[row], at = at, at + sizes[row]
    return at
