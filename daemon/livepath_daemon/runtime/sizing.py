"""Read or choose the daemon's memory budget, and describe the index that fits it."""

import logging
import math
import re
from typing import Any

from livepath_oracle.engine.engine import Stats
from livepath_oracle.memory import budget
from livepath_oracle.memory.budget import LEAST_BYTES, MIB

# The rest is for the page cache, which counts against a container's limit too.
_DEFAULT_PART = 0.8
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", re.IGNORECASE | re.ASCII)

logger = logging.getLogger(__name__)


def parse_size(text: str, flag: str = "--memory") -> int:
    """Return the bytes in a size: 2G and 2GB are decimal, 2Gi and 2GiB binary.

    Raises ValueError for any other text.
    """
    found = _SIZE.fullmatch(text.strip())
    if not found or len(found[1]) > 20:
        raise ValueError(f"{flag} takes a size such as 2GiB or 1500MB, not {text!r}")
    number, prefix, binary = found.groups("")
    power = " kmgt".index(prefix.lower() or " ")
    return int(float(number) * (1024 if binary else 1000) ** power)


def spell_size(size_bytes: float) -> str:
    """Return a size as `--memory` takes it, rounded up."""
    if size_bytes < 1024 * MIB:
        return f"{math.ceil(size_bytes / MIB)}MiB"
    return f"{math.ceil(size_bytes / MIB / 102.4 - 1e-9) / 10:g}GiB"


def choose_budget(given: str | None, host_bytes: int) -> int:
    """Return the bytes of --memory, or a share of the host's. Raises ValueError if too few."""
    least = f"{spell_size(LEAST_BYTES)} would do, with the graph on disk"
    if given is None:
        if host_bytes < LEAST_BYTES:
            raise ValueError(
                f"this machine or container has {spell_size(host_bytes)} of memory; {least}"
            )
        return max(int(_DEFAULT_PART * host_bytes) // MIB * MIB, LEAST_BYTES)
    if (size_bytes := parse_size(given)) < LEAST_BYTES:
        raise ValueError(f"livepath cannot work within --memory {given}; {least}")
    return size_bytes


def warn_of_excess(budget_bytes: int, host_bytes: int) -> None:
    """Log a warning if the budget is more than the machine or container has."""
    if budget_bytes > host_bytes:
        logger.warning(
            "--memory is more than the %s of this machine or container, so the system may kill "
            "livepath before it keeps to that budget",
            spell_size(host_bytes),
        )


def describe_index(stats: Stats[Any]) -> str:
    """Return a line for the log that says where the graph is kept and what index it has."""
    limit_bytes = budget.current.limit_bytes
    within = f"within {spell_size(limit_bytes)}, " if limit_bytes < math.inf else ""
    index = "trees and sketches" if stats.sketched else "trees but no sketches"
    if stats.has_lists_by_weight:
        index = "trees and lists by weight"
    if stats.has_road_labels:
        index = f"road labels of {spell_size(stats.size_bytes['roads'])}"
    elif stats.why_no_road_labels:
        index += f", and no road labels as {stats.why_no_road_labels}"
    line = f"{within}the graph is served from {'disk' if stats.on_disk else 'memory'}, with {index}"
    is_whole = stats.sketched or stats.has_lists_by_weight
    if stats.whole_budget_bytes <= limit_bytes or (is_whole and not stats.on_disk):
        return line
    return f"{line}; --memory {spell_size(stats.whole_budget_bytes)} would hold it all in memory"
