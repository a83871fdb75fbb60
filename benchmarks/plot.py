"""The one plot of docs/performance.md."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from benchmarks.queries import MODES, Result

_STYLES = {"exact": ("#1b4f9c", "o"), "fast": ("#d9822b", "s"), "estimate": ("#6b7280", "^")}


def draw(found: dict[str, dict[str, Result]], path: Path) -> None:
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "livepath"})
    figure = Figure(figsize=(8, 1.4 + 0.5 * len(found)), layout="constrained")
    axes = figure.subplots()
    for offset, mode in zip((-0.25, 0, 0.25), MODES, strict=True):
        color, marker = _STYLES[mode]
        results = [modes[mode] for modes in found.values()]
        places = [row + offset for row in range(len(found))]
        speedups = [result.speedup for result in results]
        axes.scatter(speedups, places, color=color, marker=marker, label=mode.upper())
        for result, place in zip(results, places, strict=True):
            text = (
                f"{result.speedup:.1f}x" if mode == "exact" else f"{result.exact_share:.1%} exact"
            )
            axes.text(result.speedup * 1.12, place, text, color=color, size=8, va="center")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="times faster than a tuned bidirectional search, random pairs")
    axes.set_xlim(right=axes.get_xlim()[1] * 2)
    axes.set_yticks(range(len(found)), found)
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(MODES))
    figure.savefig(
        path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None
    )
