"""Oracle, the public interface for programs that embed the engine."""

import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypedDict, Unpack

import numpy as np

from livepath_oracle.answers import Answer, Answers, Changed, Cycle, Direction, Mode, Nearest, Paths
from livepath_oracle.cycles.finder import SEARCH_STEPS, CycleFinder
from livepath_oracle.engine.cleanup import with_cleanup
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.engine.terms import Terms
from livepath_oracle.engine.warm_up import compiling_pairs_meanwhile
from livepath_oracle.errors import InvalidInputError, StoreError
from livepath_oracle.files.options import Options
from livepath_oracle.graph.assemble import EdgeList
from livepath_oracle.graph.columns import (
    Column,
    Edges,
    Events,
    Id,
    as_edges,
    as_events,
    as_ids,
    as_pairs,
)
from livepath_oracle.graph.edge_model import (
    MAX_AHEAD_MS,
    MAX_TYPE_BYTES,
    NO_TIME,
    Attributes,
    EdgeModel,
    as_duration_ms,
    as_texts,
    as_time_ms,
    as_times_ms,
)
from livepath_oracle.memory.arrays import Int64Array, Snapshot
from livepath_oracle.store import Store, read_newest

ModeName = Literal["exact", "fast", "estimate"]

_MODES = {mode.name.lower(): mode.value for mode in Mode}
_EVENTS_PER_SLICE = 1000


class QueryOptions(TypedDict, total=False):
    """The keywords that every query takes."""

    max_distance: float  # report no longer path
    avoid: Column  # use no path through these ids; its two ends are exempt
    types: Sequence[str]  # use only edges of these types; none means all
    direction: Direction  # follow an edge "out", "in" or "any" way
    max_hops: int | None  # use no path of more edges
    with_edges: bool  # give the `edges` of each path, beside its vertices


class ModelOptions(TypedDict, total=False):
    """The keywords of a constructor that say what an edge has."""

    typed: bool  # a type, which queries can choose by
    parallel: bool  # a key, which tells apart edges of one type between two vertices
    window: str | timedelta | None  # a time, and it expires so long after, as in "30d"


class Oracle:
    """Distances and paths on a graph that changes. Any number of threads may use one at once.

    Ids are whole numbers or strings, and 42 is "42". Make one with a `from_` method or `open`.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._engine = Engine(snapshot, None, take_over=True)
        self._finder: CycleFinder | None = None  # the last one, for its scratch space

    @classmethod
    def from_edges(
        cls,
        sources: Column,
        targets: Column,
        weights: Column | None = None,
        directed: bool = False,
        *,
        types: Column | None = None,
        keys: Column | None = None,
        times: Column | None = None,
        **options: Unpack[ModelOptions],
    ) -> Self:
        """Return an oracle with an edge from the i-th source to the i-th target, for every i.

        Without `weights`, every edge has length 1. Self-loops are ignored. Of rows that name the
        same edge the latest stays, and of those the lightest. `types` needs `typed=True`, `keys`
        needs `parallel=True`, and `times` needs a `window`. An edge without a time never expires.

        Raises InvalidInputError for a bad value, or columns of unequal length.
        """
        edges, model = as_edges(sources, targets, weights), as_model(**options)
        attributes = _as_attributes(model, len(edges.sources.values), types, keys, times)
        edges = edges._replace(attributes=attributes)
        return cls(_build(edges, directed=bool(directed), model=model))

    # The readers are imported on use: they load pyarrow, which an oracle does not otherwise need.

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        directed: bool | None = None,
        weighted: bool | None = None,
        *,
        typed: bool = False,
        parallel: bool = False,
        window: str | timedelta | None = None,
        **options: Any,
    ) -> Self:
        """Return an oracle for a graph file, which is read as `livepath serve --graph` does.

        Each flag of that command for reading files is a keyword, as in `columns=["a", "b"]`. What
        may have been misread is reported with `warnings.warn`. Raises InvalidInputError, with the
        cause and the line, if the file cannot be read.
        """
        from livepath_oracle.files.read import read_graph

        model = as_model(typed=typed, parallel=parallel, window=window)
        asked = Options(directed=directed, weighted=weighted, model=model, **options)
        file = read_graph(Path(path), asked)
        for warning in file.warnings:
            warnings.warn(f"{path}: {warning}", stacklevel=2)
        return cls(_build(file.edges, directed=bool(directed), model=model))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        directed: bool = False,
        weighted: bool = False,
        columns: Sequence[str | int] | None = None,
        *,
        type_column: str | int | None = None,
        key_column: str | int | None = None,
        time_column: str | int | None = None,
        **options: Unpack[ModelOptions],
    ) -> Self:
        """Return an oracle with an edge for each row of a data frame or an Arrow table.

        `columns` names the source, the target and perhaps the weight; without it, they are chosen
        as those of a file are. So are the columns of types, keys and times, with `typed`,
        `parallel` and `window`, and `warnings.warn` reports one that is missing. Raises
        InvalidInputError if the choice is not clear, or for a bad value.
        """
        from livepath_oracle.files.objects import frame_edges
        from livepath_oracle.files.tables.doubts import missing_attributes

        weighted = weighted or len(columns or ()) == 3
        asked = Options(
            directed=bool(directed),
            weighted=weighted,
            columns=columns,
            model=as_model(**options),
            type_column=type_column,
            key_column=key_column,
            time_column=time_column,
        )
        edges = frame_edges(frame, asked)
        for warning in missing_attributes(edges, asked):
            warnings.warn(f"the frame: {warning}", stacklevel=2)
        return cls(_build(edges, directed=bool(directed), model=asked.model))

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        weight: str | None = None,
        *,
        type: str = "type",
        key: str = "key",
        time: str = "time",
        **options: Unpack[ModelOptions],
    ) -> Self:
        """Return an oracle for a NetworkX graph, which is directed if that graph is.

        `weight` names the attribute that holds the weights. With `typed`, `parallel` and `window`,
        the other keywords name those that hold the types, keys and times. In a multigraph, "key" is
        an edge's own key.

        Raises InvalidInputError if an edge has no valid weight, for any other bad attribute or one
        that no edge has, or if a node is neither a whole number nor a string.
        """
        from livepath_oracle.files.objects import networkx_edges

        model, names = as_model(**options), {"type": type, "key": key, "time": time}
        parts = {part: names[part] for part in Options(model=model).parts}
        edges = networkx_edges(graph, weight, parts)
        return cls(_build(edges, directed=graph.is_directed(), model=model))

    @classmethod
    def from_scipy(
        cls,
        matrix: Any,
        directed: bool = True,
        weighted: bool = True,
        **options: Unpack[ModelOptions],
    ) -> Self:
        """Return an oracle in which each stored entry of a sparse matrix is an edge.

        It leads from the row to the column, as in scipy.sparse.csgraph. Raises InvalidInputError if
        the matrix is not sparse and square, or for a bad weight.
        """
        from livepath_oracle.files.objects import matrix_edges

        edges = matrix_edges(matrix, weighted=weighted)
        return cls(_build(edges, directed=bool(directed), model=as_model(**options)))

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Self:
        """Return the oracle that `save` wrote, or the newest generation of a data folder.

        Nothing is written, so a daemon may be running there. Raises StoreError if the folder holds
        no usable graph.
        """
        return cls(read_newest(Path(folder)).snapshot)

    @property
    def directed(self) -> bool:
        """Whether an edge leads only from its source to its target."""
        return self._engine.directed

    @property
    def weighted(self) -> bool:
        """Whether edges have weights. If not, a distance is a number of edges."""
        return self._engine.weighted

    @property
    def typed(self) -> bool:
        """Whether edges have types."""
        return self._engine.model.typed

    @property
    def parallel(self) -> bool:
        """Whether edges have keys, so that two vertices may have many of one type."""
        return self._engine.model.parallel

    @property
    def window_ms(self) -> int | None:
        """How long an edge lives, in milliseconds, or None if there is no window."""
        return self._engine.model.window_ms

    @property
    def clock_ms(self) -> int | None:
        """The latest time so far, in milliseconds since 1970, or None if there has been none."""
        return self._engine.stats().clock_ms

    @property
    def types(self) -> list[str]:
        """The types that edges have now, sorted. It lists at most 10,000."""
        return list(self._engine.stats().types)

    @property
    def vertex_count(self) -> int:
        """The number of vertices that have an edge."""
        return self._engine.stats().vertices

    @property
    def edge_count(self) -> int:
        """The number of edges. An undirected edge counts once, and parallel ones each."""
        return self._engine.stats().edges

    def apply(
        self,
        sources: Column,
        targets: Column,
        inserts: Column,
        weights: Column | None = None,
        *,
        types: Column | None = None,
        keys: Column | None = None,
        times: Column | None = None,
    ) -> None:
        """Insert or delete edges in order, and return once the index is repaired.

        The i-th edge is inserted if `inserts[i]` is True, and else deleted. Queries on other
        threads may meanwhile see only the first changes.

        An edge is named by its ends, its type and its key. With a window, an event without a time
        happens now, and one that is more than a day ahead of now is invalid.

        Raises InvalidInputError if any event is invalid, and then applies none. Any other
        exception, Ctrl-C too, leaves some first part of them applied, and it is safe to apply them
        all again. Answers stay right, but the index may be off until the next `apply` or `rebuild`.
        """
        self._apply(self._as_events(sources, targets, inserts, weights, types, keys, times))

    def apply_with_cycles(
        self,
        sources: Column,
        targets: Column,
        inserts: Column,
        weights: Column | None = None,
        *,
        max_edges: int,
        cycle_types: Sequence[str] = (),
        search_steps: int = SEARCH_STEPS,
        types: Column | None = None,
        keys: Column | None = None,
        times: Column | None = None,
    ) -> list[Cycle]:
        """Do as `apply` does, and return a Cycle for each insert that closes one, in order.

        Each insert is judged in the graph as it stands just after it. A cycle has at most
        `max_edges` edges, from 2 to 12. With `cycle_types`, they are all of those types. A search
        that would follow more than `search_steps` edges gives a Cycle that is `cut_off`.

        Raises InvalidInputError for a bad argument, and then applies nothing. After any other
        exception, the cycles of the events that were applied are not told.
        """
        finder = CycleFinder(self._engine.model, max_edges, cycle_types, search_steps, self._finder)
        events = self._as_events(sources, targets, inserts, weights, types, keys, times)
        self._finder, cycles = finder, []

        def apply_slice(begin: int, some: Events, *, repair: bool) -> None:
            look = partial(finder.find, events=some)
            if found := self._engine.inspect_and_apply(look, some, None, repair=repair):
                cycles.extend(found.listed(begin))

        self._apply(events, apply_slice)
        return cycles

    def tick(self, time: float | str | datetime | None = None) -> None:
        """Move the clock on to this time, or else to now, and end the edges that expire.

        An earlier time changes nothing. Raises InvalidInputError if there is no window, or if the
        time cannot be read or is more than a day ahead.
        """
        if not self.window_ms:
            raise InvalidInputError("tick needs an oracle that was made with a window")
        times_ms = _not_ahead(np.array([_now_ms() if time is None else as_time_ms(time)]))
        tick = as_events([0], [0], [False], None, weighted=False)
        self._apply(
            tick._replace(attributes=Attributes(None, None, times_ms, np.ones(1, np.bool_)))
        )

    def remove_vertices(self, vertices: Column) -> int:
        """Delete every edge that these vertices have, and return how many that was.

        The clock does not move. Raises InvalidInputError for a bad id.
        """
        deletes = self._engine.edges_of(as_ids(vertices, "vertices"))
        self._apply(deletes)
        return len(deletes.inserts)

    def distance(
        self, source: Id, target: Id, mode: ModeName = "exact", **options: Unpack[QueryOptions]
    ) -> Answer:
        """Return an Answer that says how far the target is from the source.

        An id that is not in the graph, or a pair without a path, is no error: the answer's
        `outcome` says so. The modes "fast" and "estimate" do less work, and may give only bounds.

        The options rule paths out. None is longer than `max_distance`, has more edges than
        `max_hops`, or passes through an id in `avoid`, though it may begin or end at one. It uses
        only edges of these `types`, and follows them in this `direction`: "out", "in" or "any".

        Raises InvalidInputError for a bad argument, or for `types` if the edges have none.
        """
        code = _MODES.get(mode) or as_mode(mode)
        brief = None if options else self._engine.try_answer(source, target, code, with_path=False)
        return brief[0] if brief else self._answer(source, target, code, options, with_path=False)

    def path(
        self, source: Id, target: Id, mode: ModeName = "exact", **options: Unpack[QueryOptions]
    ) -> Answer:
        """Return an Answer as `distance` does, whose `vertices` lead from source to target.

        An id that is a number comes as an int. The options are those of `distance`, and
        `with_edges` fills in the answer's `edges`. Raises InvalidInputError for a bad argument.
        """
        code = _MODES.get(mode) or as_mode(mode)
        brief = None if options else self._engine.try_answer(source, target, code, with_path=True)
        return brief[0] if brief else self._answer(source, target, code, options, with_path=True)

    def distances(
        self,
        sources: Column,
        targets: Column,
        mode: ModeName = "exact",
        threads: int = 1,
        **options: Unpack[QueryOptions],
    ) -> Answers:
        """Return Answers with the distance from the i-th source to the i-th target.

        The work is shared among so many `threads`. The options are those of `distance`. Raises
        InvalidInputError for a bad argument.
        """
        if not isinstance(threads, int) or threads < 1:
            raise InvalidInputError(f"threads must be a whole number of 1 or more, not {threads!r}")
        pairs = as_pairs(sources, targets)
        return self._engine.answers(*pairs, as_mode(mode), None, threads, **as_terms(**options))[0]

    def matrix(
        self,
        sources: Column,
        targets: Column,
        mode: ModeName = "exact",
        **options: Unpack[QueryOptions],
    ) -> Answers:
        """Return Answers whose arrays have a row for each source and a column for each target.

        The options are those of `distance`. Raises InvalidInputError for a bad argument.
        """
        ends = as_ids(sources, "sources"), as_ids(targets, "targets")
        flat, _ = self._engine.matrix(*ends, as_mode(mode), **as_terms(**options))
        return Answers._make(np.reshape(column, (len(sources), len(targets))) for column in flat)

    def paths(
        self,
        source: Id,
        target: Id,
        limit: int = 10,
        *,
        shortest_only: bool = False,
        mode: ModeName = "exact",
        **options: Unpack[QueryOptions],
    ) -> Paths:
        """Return Paths with up to `limit` routes that repeat no vertex, shortest first.

        With `shortest_only`, only those that tie for shortest are given. The options are those of
        `path`. Raises InvalidInputError for a bad argument.
        """
        question = source, target, as_mode(mode), limit
        return self._engine.paths(*question, shortest_only=shortest_only, **as_terms(**options))[0]

    def nearest(
        self,
        source: Id,
        limit: int = 10,
        *,
        among: Column | None = None,
        **options: Unpack[QueryOptions],
    ) -> Nearest:
        """Return Nearest with up to `limit` other vertices and their distances, nearest first.

        They are chosen from `among` if it is given, and else from all vertices. The options are
        those of `distance`. Raises InvalidInputError for a bad argument.
        """
        wanted = None if among is None else as_ids(among, "among")
        if wanted and not len(wanted.values):  # to the engine, as in the proto, that would be all
            wanted = as_ids([source], "source")
        return self._engine.nearest(source, limit, wanted, **as_terms(**options))[0]

    def watch(
        self, sources: Column, targets: Column, **options: Unpack[QueryOptions]
    ) -> Callable[[], Changed]:
        """Return a function that tells which of these pairs have a new exact answer.

        Its first call returns Changed with every pair, and each later one with those that changed
        since the call before. It is for one thread at a time. The options are those of `distance`.
        Raises InvalidInputError for a bad argument.
        """
        watch = self._engine.watch(*as_pairs(sources, targets), **as_terms(**options))
        return lambda: watch.poll()[0]

    def rebuild(self) -> None:
        """Build the index afresh, which makes queries faster after much has changed.

        Other threads may go on meanwhile. If it raises, as for lack of memory, answers stay right.
        """
        self._engine.rebuild(lambda snapshot, _: snapshot)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Rebuild the index, and write it with the graph to this folder for `open`.

        A crash leaves what was there before. Raises StoreError if the folder is in use, unusable,
        or a daemon's data folder, and OSError if the disk fails.
        """
        stores: list[Store] = []

        def open_and_publish() -> None:
            stores.append(Store(Path(folder)))
            newest = stores[0].newest()
            if newest and "log" in newest.note:
                raise StoreError(f"{folder} is a daemon's data folder; save to another one")
            self._engine.rebuild(lambda snapshot, _: stores[0].publish(snapshot, {}).snapshot)

        def close() -> None:
            for store in stores:
                store.close()

        with_cleanup(open_and_publish, close)

    def _as_events(
        self,
        sources: Column,
        targets: Column,
        inserts: Column,
        weights: Column | None,
        *columns: Column | None,
    ) -> Events:
        """Return validated events. The columns are those of types, keys and times."""
        events = as_events(sources, targets, inserts, weights, weighted=self.weighted)
        count = len(events.inserts)
        attributes = _as_attributes(self._engine.model, count, *columns)
        if attributes and self.window_ms:
            given_ms = attributes.times_ms
            times_ms = np.full(count, NO_TIME) if given_ms is None else given_ms
            times_ms = np.where(times_ms == NO_TIME, _now_ms(), times_ms)
            attributes = attributes._replace(times_ms=times_ms)
        return events._replace(attributes=attributes)

    def _apply(self, events: Events, apply_slice: Callable[..., None] | None = None) -> None:
        count = len(events.inserts)
        repair = count <= self._engine.most_events_to_repair(_EVENTS_PER_SLICE)
        for begin in range(0, count, _EVENTS_PER_SLICE):
            some = events.part(begin, begin + _EVENTS_PER_SLICE)
            if apply_slice:
                apply_slice(begin, some, repair=repair)
            else:
                self._engine.apply(some, None, repair=repair)
        if self._engine.stats().needs_rebuild or self._engine.stats().trees_off:
            self.rebuild()
        self._engine.catch_up()
        while self._engine.stats().sketches_off and not self._engine.stats().needs_rebuild:
            self._engine.apply(events.part(0, 0), None)

    def _answer(
        self, source: Id, target: Id, mode: int, options: QueryOptions, *, with_path: bool
    ) -> Answer:
        question, brief = (source, target, mode), None
        if options.keys() == {"max_distance"}:
            brief = self._engine.try_answer(
                *question, with_path=with_path, max_distance=options["max_distance"]
            )
        answer, _ = brief or self._engine.answer(
            *question, with_path=with_path, **as_terms(**options)
        )
        return answer


def as_terms(
    *,
    max_distance: float = math.inf,
    avoid: Column | None = None,
    types: Sequence[str] = (),
    direction: Direction = "out",
    max_hops: int | None = None,
    with_edges: bool = False,
) -> Terms:
    return Terms(
        max_distance=max_distance,
        avoid=None if avoid is None else as_ids(avoid, "avoid"),
        types=types,
        direction=direction,
        max_hops=max_hops,
        with_edges=with_edges,
    )


def as_model(
    *, typed: bool = False, parallel: bool = False, window: str | timedelta | None = None
) -> EdgeModel:
    return EdgeModel(
        bool(typed), bool(parallel), None if window is None else as_duration_ms(window)
    )


def _build(edges: Edges | EdgeList, *, directed: bool, model: EdgeModel) -> Snapshot:
    with compiling_pairs_meanwhile(weighted=edges.weights is not None):
        return build_snapshot(edges, directed=directed, model=model)


def _as_attributes(
    model: EdgeModel, count: int, types: Column | None, keys: Column | None, times: Column | None
) -> Attributes | None:
    """Return validated columns for so many edges. One that the model lacks is refused."""
    attributes = Attributes(
        None if types is None else as_texts(types, "types", MAX_TYPE_BYTES),
        None if keys is None else as_texts(keys, "keys"),
        None if times is None else _not_ahead(as_times_ms(times)),
    )
    for name, column, is_allowed, keyword in (
        ("types", types, model.typed, "typed=True"),
        ("keys", keys, model.parallel, "parallel=True"),
        ("times", times, model.window_ms, 'a window, such as window="30d"'),
    ):
        if column is not None and not is_allowed:
            raise InvalidInputError(f"{name} need an oracle that was made with {keyword}")
        if column is not None and len(column) != count:
            raise InvalidInputError(f"there are {count} sources but {len(column)} {name}")
    return None if model.is_plain else attributes


def _not_ahead(times_ms: Int64Array) -> Int64Array:
    if (latest_ms := int(times_ms.max(initial=NO_TIME))) > _now_ms() + MAX_AHEAD_MS:
        raise InvalidInputError(
            f"the time {np.datetime64(latest_ms, 'ms')}Z is more than a day ahead, and would make "
            "the other edges expire"
        )
    return times_ms


def _now_ms() -> int:
    return time.time_ns() // 1_000_000


def as_mode(name: str) -> int:
    if name not in _MODES:
        raise InvalidInputError(f'mode must be "exact", "fast" or "estimate", not {name!r}')
    return _MODES[name]
