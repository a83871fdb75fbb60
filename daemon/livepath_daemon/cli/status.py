"""`livepath status`, which prints a daemon's status once, or as a line every second."""

import contextlib
import dataclasses
import itertools
import time
from typing import Annotated

import typer

from livepath import Client, LivepathError
from livepath.results import Status
from livepath.times import time_as_text
from livepath_daemon.cli.flags.connection import connected
from livepath_daemon.cli.flags.declare import AsJson
from livepath_daemon.cli.wording import (
    duration_in_words,
    id_in_words,
    position_in_words,
    print_json,
)
from livepath_daemon.console.failure import report

_WATCH_SECONDS = 1
_ROWS_PER_HEADING = 20
_SHOWN_TYPES = 20
_ROW = "{:<8} {:>9} {:>10} {:>10} {:>8} {:>12} {:>10}  {}"
_HEADING = ("time", "records/s", "lag", "buffered", "rejected", "edges", "generation", "index")


@connected
def status(
    client: Client,
    *,
    watch: Annotated[
        bool, typer.Option("--watch", help="Print a line a second, until interrupted.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print what the graph holds, how far it is behind the log, and the health of its index."""
    found = client.status()
    if watch:
        with contextlib.suppress(KeyboardInterrupt):
            _watch(client, found, as_json=as_json)
    elif as_json:
        print_json(**dataclasses.asdict(found))
    else:
        _print_once(found)


def _print_once(found: Status) -> None:
    direction = "directed" if found.directed else "undirected"
    for name, value in {
        "graph": f"{direction}, {'with' if found.weighted else 'without'} weights",
        **_edge_model_in_words(found),
        **({"cycles": _cycles_in_words(found)} if found.cycle_edges else {}),
        "vertices": f"{found.vertices:,}",
        "edges": f"{found.edges:,}",
        "position": position_in_words(found.position),
        "lag": "unknown: the log is out of reach" if found.lag is None else f"{found.lag:,}",
        "generation": found.generation,
        "buffered events": f"{found.buffered_events:,}",
        "rejected records": f"{found.rejected_records:,}",
        "index": _index_in_words(found),
    }.items():
        print(f"{name:<18}{value}")
    if found.road_labels or found.road_labels_off:
        state = "on" if found.road_labels else f"off, as {found.road_labels_off}"
        print(f"{'road labels':<18}{state}")
    if found.static_oracle:
        print(f"{'static':<18}{found.static_oracle} {'is off' if found.static_off else 'answers'}")


def _edge_model_in_words(found: Status) -> dict[str, str]:
    """Return a line for each of --typed, --parallel and --window that the graph has."""
    lines = {}
    if found.typed:
        more = len(found.types) - _SHOWN_TYPES
        listed = ", ".join(id_in_words(name) or "''" for name in found.types[:_SHOWN_TYPES])
        lines["types"] = (listed or "none yet") + f" and {more:,} more" * (more > 0)
    if found.parallel:
        lines["parallel edges"] = "told apart by their keys"
    if found.window_ms is not None:
        lines["window"] = duration_in_words(found.window_ms)
        lines["clock"] = "not set yet" if found.clock_ms is None else time_as_text(found.clock_ms)
    return lines


def _cycles_in_words(found: Status) -> str:
    types = ", ".join(id_in_words(name) or "''" for name in found.cycle_types)
    return f"of at most {found.cycle_edges} edges" + f", of the types {types}" * bool(types)


def _watch(client: Client, found: Status, *, as_json: bool) -> None:
    """Print a line a second. A daemon that stops answering is waited for, as in a restart."""
    seen_at, rate = time.monotonic(), None
    for row in itertools.count():
        if as_json:
            print_json(**dataclasses.asdict(found), records_per_second=rate)
        else:
            if row % _ROWS_PER_HEADING == 0:
                print(_ROW.format(*_HEADING))
            print(_row(found, rate), flush=True)
        before, seen_before = found.position, seen_at
        found, seen_at = _next_status(client), time.monotonic()
        passed = sum(max(0, offset - before.get(p, -1)) for p, offset in found.position.items())
        rate = passed / (seen_at - seen_before)


def _next_status(client: Client) -> Status:
    while True:
        time.sleep(_WATCH_SECONDS)
        try:
            return client.status()
        except LivepathError as error:
            report(error)


def _row(found: Status, rate: float | None) -> str:
    return _ROW.format(
        time.strftime("%H:%M:%S"),
        "" if rate is None else f"{rate:,.0f}",
        "unknown" if found.lag is None else f"{found.lag:,}",
        *(f"{n:,}" for n in (found.buffered_events, found.rejected_records, found.edges)),
        found.generation,
        _index_in_words(found),
    )


def _index_in_words(found: Status) -> str:
    off = []
    if found.trees_off:
        off.append(f"{found.trees_off} of {found.trees} trees")
    if found.sketches_off:
        off.append(f"{found.sketches_off:,} sketches")
    if found.road_labels_off:
        off.append("road labels")
    return f"off: {', '.join(off)}" if off else "all on"
