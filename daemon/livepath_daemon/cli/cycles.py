"""`livepath cycles`, which prints the cycles that inserts close."""

import dataclasses
import re
from typing import Annotated

import typer

from livepath import Client, Cycle
from livepath.positions import Position
from livepath_daemon.cli.flags.connection import connected
from livepath_daemon.cli.flags.declare import AsJson, flag
from livepath_daemon.cli.flags.query import WithEdges
from livepath_daemon.cli.wording import edge_in_words, print_json, route_in_words


@connected
def cycles(
    client: Client,
    *,
    after: Annotated[
        str | None, flag("POSITION", "Begin after these partitions and offsets, as in 0:17,1:42.")
    ] = None,
    oldest: Annotated[bool, flag(None, "Begin with the oldest that are kept.", "--oldest")] = False,
    follow: Annotated[
        bool, flag(None, "Wait for new ones, or end at the present.", "--follow/--no-follow")
    ] = True,
    with_edges: WithEdges = False,
    as_json: AsJson = False,
) -> None:
    """Print each cycle that an insert closes, from now on, until interrupted."""
    if oldest and after is not None:
        raise typer.BadParameter("give --after or --oldest, not both")
    start = _position_in(after) if after is not None else {} if oldest or not follow else None
    for cycle in client.cycles(start, until=None if follow else client.status().position):
        if as_json:
            print_json(**dataclasses.asdict(cycle))
            continue
        lines = [f"{cycle.partition}:{cycle.offset}\t{_in_words(cycle)}"]
        lines += [f"\t  {edge_in_words(edge)}" for edge in cycle.edges if with_edges]
        print(*lines, sep="\n", flush=True)


def _position_in(text: str) -> Position:
    places = [re.fullmatch(r" *([0-9]{1,9}):([0-9]{1,18}) *", part) for part in text.split(",")]
    if not all(places):
        raise typer.BadParameter(
            f"--after takes PARTITION:OFFSET, or several with commas between, not {text!r}"
        )
    return {int(place[1]): int(place[2]) for place in places if place}


def _in_words(cycle: Cycle) -> str:
    vertices = [cycle.edges[0].source]
    for edge in cycle.edges:  # an undirected one may be followed backward
        vertices.append(edge.target if edge.source == vertices[-1] else edge.source)
    return route_in_words(vertices) + ": the search for a way back was cut off" * cycle.cut_off
