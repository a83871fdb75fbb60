"""The flags of `serve` that make it look for cycles."""

from typing import Annotated

from livepath_daemon.cli.flags.declare import flag
from livepath_daemon.settings import CycleSettings


def cycle_flags(
    *,
    cycles: Annotated[
        int | None, flag("EDGES", "Tell of inserts that close a cycle of at most so many, 2 to 12.")
    ] = None,
    cycles_type: Annotated[
        list[str] | None, flag("TYPE", "Cycles use only edges of this type. Repeat it for more.")
    ] = None,
    cycles_topic: Annotated[
        str | None, flag("NAME", "Send each cycle to this topic too, on the brokers of --kafka.")
    ] = None,
    cycles_keep: Annotated[
        str | None, flag("SIZE", "How much of DIR the newest cycles may take. By default 1GiB.")
    ] = None,
    cycles_search_steps: Annotated[
        int | None,
        flag("EDGES", "Cut a search off after following so many. By default 10,000,000.", min=1),
    ] = None,
) -> CycleSettings | None:
    """Return what these flags say, or None without --cycles. Raises ValueError for a bad one."""
    others = {
        "type": cycles_type or None,
        "topic": cycles_topic,
        "keep": cycles_keep,
        "search-steps": cycles_search_steps,
    }
    if cycles is None:
        for name in (name for name, value in others.items() if value is not None):
            raise ValueError(f"--cycles-{name} needs --cycles")
        return None
    from livepath_daemon import limits  # these load numba
    from livepath_daemon.runtime.sizing import parse_size, spell_size
    from livepath_oracle.cycles.finder import MIN_CYCLE_EDGES, SEARCH_STEPS
    from livepath_oracle.graph.edge_model import text_fault

    if not MIN_CYCLE_EDGES <= cycles <= limits.MAX_CYCLE_EDGES:
        raise ValueError(
            f"--cycles takes the most edges of a cycle, from {MIN_CYCLE_EDGES} to "
            f"{limits.MAX_CYCLE_EDGES}, not {cycles}"
        )
    for name in cycles_type or ():
        if fault := text_fault(name, limits.MAX_TYPE_BYTES):
            raise ValueError(f"a --cycles-type {fault}")
    if cycles_topic == "":
        raise ValueError("--cycles-topic needs the name of a topic")
    keep_bytes = parse_size(cycles_keep or "1GiB", "--cycles-keep")
    if not 1 << 20 <= keep_bytes <= limits.MAX_KEPT_CYCLE_BYTES:
        most = spell_size(limits.MAX_KEPT_CYCLE_BYTES)
        raise ValueError(f"--cycles-keep takes from 1MiB to {most}, not {cycles_keep}")
    return CycleSettings(
        max_edges=cycles,
        types=tuple(cycles_type or ()),
        topic=cycles_topic,
        keep_bytes=keep_bytes,
        search_steps=min(cycles_search_steps or SEARCH_STEPS, 2**62),
    )
