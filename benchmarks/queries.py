"""Each mode of the embedded oracle beside the baseline."""

import functools
from collections.abc import Callable, Iterator
from statistics import geometric_mean, mean
from typing import NamedTuple

import numpy as np

from benchmarks import baseline
from benchmarks.graphs import Case, near_pairs
from benchmarks.report import Report, figure, micros, require
from benchmarks.timing import side_by_side, timed
from livepath_oracle import Answer, Answers
from livepath_oracle.memory.arrays import AnyArray, FloatArray
from livepath_oracle.oracle import ModeName

MODES: tuple[ModeName, ...] = ("exact", "fast", "estimate")
_SINGLE_CALLS = 3000


class Result(NamedTuple):
    seconds: float  # a pair, in a batch
    speedup: float
    exact_share: float
    p99_seconds: float  # of single calls from Python


def check(answers: Answers, truth: FloatArray, mode: str, name: str) -> float:
    """Returns the share that is exact."""
    exact = np.isclose(answers.distances, truth, rtol=1e-12, atol=0)
    bounded = (answers.lower_bounds <= truth) & (truth <= answers.distances)
    require((exact if mode == "exact" else exact | bounded).all(), f"{mode} on {name}")
    return float(exact.mean())


def measure(case: Case, pairs: AnyArray) -> tuple[float, dict[str, Result]]:
    """The baseline's seconds a pair, and each mode."""
    ids, count = case.graph.ids[pairs], pairs.shape[1]
    works = {mode: functools.partial(case.oracle.distances, *ids, mode) for mode in MODES}
    times = side_by_side({"baseline": lambda: baseline.distances(case.graph, *pairs), **works})
    base, truth = times["baseline"]
    results: dict[str, Result] = {}
    for mode in MODES:
        seconds, answers = times[mode]
        singles = [
            timed(functools.partial(case.oracle.distance, source, target, mode)).seconds
            for source, target in ids.T[:_SINGLE_CALLS].tolist()
        ]
        share, p99 = check(answers, truth, mode, case.name), float(np.quantile(singles, 0.99))
        results[mode] = Result(seconds / count, base / seconds, share, p99)
    return base / count, results


def run(cases: list[Case], report: Report) -> dict[str, dict[str, Result]]:
    """Returns the results on random pairs, by graph and mode."""
    found: dict[str, dict[str, Result]] = {}

    def rows(hops: int) -> Iterator[list[str]]:
        for case in cases:
            if hops:
                pairs = near_pairs(case.graph, 20_000, hops)
            else:
                pairs = baseline.random_pairs(case.graph, case.pair_count)
            base, results = measure(case, pairs)
            found.setdefault(case.name, results)
            yield [case.name, micros(base), *(_cell(*item) for item in results.items())]

    for hops, title in ((0, "Random pairs"), (2, "Pairs 2 hops apart"), (3, "Pairs 3 hops apart")):
        report.table(title, ("Graph", "Baseline µs", "EXACT", "FAST", "ESTIMATE"), rows(hops))
    _judge(cases, found, report)
    single_calls(cases[0], report)
    return found


def single_calls(case: Case, report: Report) -> None:
    """Time a loop of calls from Python, each for one random pair, beside the baseline's batch."""
    pairs = baseline.random_pairs(case.graph, case.pair_count)
    ids, count = case.graph.ids[pairs].T.tolist(), pairs.shape[1]

    def ask_each(call: Callable[[int, int, ModeName], Answer], mode: ModeName) -> list[float]:
        return [call(source, target, mode).distance for source, target in ids]

    calls = {"distance": case.oracle.distance, "path": case.oracle.path}
    works = {
        f"{name} {mode}": functools.partial(ask_each, call, mode)
        for name, call in calls.items()
        for mode in MODES
    }
    times = side_by_side({"baseline": lambda: baseline.distances(case.graph, *pairs), **works})
    base, truth = times["baseline"]
    for name in works:
        found = np.array(times[name].result)
        is_right = np.isclose(found, truth) | (found > truth) * (not name.endswith("exact"))
        require(is_right.all(), f"{name} on {case.name}")
    report.table(
        f"A loop of single calls from Python, {case.name}, µs",
        ("Call", "EXACT", "FAST", "ESTIMATE"),
        (
            [name, *(micros(times[f"{name} {mode}"].seconds / count) for mode in MODES)]
            for name in calls
        ),
    )
    share = times["distance estimate"].seconds / base
    report.target(
        f"One call from Python in ESTIMATE, {case.name}",
        "0.25 of a baseline query",
        figure(share),
        share <= 0.25,
    )


def _cell(mode: str, result: Result) -> str:
    share = "" if mode == "exact" else f", {result.exact_share:.1%}"
    speed = f"{micros(result.seconds)} ({figure(result.speedup)}x)"
    return f"{speed}{share}, p99 {result.p99_seconds * 1e6:,.0f}"


def _judge(cases: list[Case], found: dict[str, dict[str, Result]], report: Report) -> None:
    """The targets are for real graphs, if there are any."""
    cases = [case for case in cases if not case.generated] or cases
    for kind, social, goal, floor in (("social", True, 5, 2), ("other", False, 4, 1)):
        gains = [found[case.name]["exact"].speedup for case in cases if case.social == social]
        if gains:
            report.target(
                f"EXACT, {kind} graphs",
                f"mean {goal}x the baseline, none under {floor}x",
                f"mean {figure(geometric_mean(gains))}x, least {figure(min(gains))}x",
                geometric_mean(gains) >= goal and min(gains) >= floor,
            )
    if socials := [found[case.name] for case in cases if case.social]:
        shares = [results["fast"].exact_share for results in socials]
        lead = min(results["exact"].seconds / results["fast"].seconds for results in socials)
        report.target(
            "FAST, social graphs",
            "99% exact, none under 98%, faster than EXACT",
            f"{mean(shares):.1%}, least {min(shares):.1%}, at least {figure(lead)}x EXACT",
            mean(shares) >= 0.99 and min(shares) >= 0.98 and lead > 1,
        )
    gain = found[cases[0].name]["estimate"].speedup
    report.target(
        f"ESTIMATE, {cases[0].name}", "100x the baseline", f"{figure(gain)}x", gain >= 100
    )
