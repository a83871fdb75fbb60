"""A rebuild tells how far it is, often enough that its progress can be seen to move."""

import asyncio
import contextlib
import itertools
from collections import defaultdict

import pytest

from livepath_daemon.console.progress import ProgressDisplay
from livepath_daemon.runtime.metrics import Metrics
from livepath_oracle.memory import arrays
from tests.support.replicas import running


def gauge_of(metrics):
    (family,) = metrics.progress.collect()
    return {sample.labels["stage"]: sample.value for sample in family.samples}


@pytest.mark.parametrize("typed", [False, True])
def test_each_stage_of_a_rebuild_rises_in_the_gauge_which_is_empty_afterwards(
    tmp_path, monkeypatch, typed
):
    monkeypatch.setattr(arrays, "PIECE", 64)
    edges = itertools.combinations(range(30), 2)
    (file := tmp_path / "edges.txt").write_text("".join(f"{a} {b} 1\n" for a, b in edges))
    metrics, shares = Metrics(), defaultdict(list)

    @contextlib.contextmanager
    def show_progress():
        def report(stage, done, total):
            display(stage, done, total)
            assert list(gauge_of(metrics)) == [stage]
            shares[stage].append(gauge_of(metrics)[stage])

        with ProgressDisplay(metrics.progress, is_quiet=True) as display:
            yield report

    async def rebuild():
        settings = {"graph": file, "weighted": True, "typed": typed}
        async with running(tmp_path / "data", show_progress=show_progress, **settings) as replica:
            await replica.rebuild()

    asyncio.run(rebuild())
    assert gauge_of(metrics) == {}
    for stage in ("laying out the graph", "growing trees", "labelling trees"):
        assert len(set(shares[stage])) > 4
        assert shares[stage] == sorted(shares[stage])
    assert shares["growing sketches"][-1] == shares["writing the generation"][-1] == 1
