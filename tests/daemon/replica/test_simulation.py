from collections import Counter

import pytest

from livepath_oracle.graph.edge_model import PLAIN
from tests.support.attributed import EVERYTHING
from tests.support.simulation import FAULTS, Simulation

NO_FAULT = (-1, "kill")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_every_step_in_turn_loses_nothing(fault, tmp_path):
    for step in range(Simulation(1, tmp_path, NO_FAULT).run().exposed_steps):
        Simulation(1, tmp_path, (step, fault)).run()


@pytest.mark.parametrize("model", [PLAIN, EVERYTHING])
def test_many_faults_together_lose_nothing(model, tmp_path):
    seen = set()
    for seed in range(50):
        seen |= set(Simulation(seed, tmp_path, model=model).run().seen)
    assert seen >= {*FAULTS, "acknowledged", "damaged generation", "LogFullError", "RebuildError"}


@pytest.mark.parametrize("model", [PLAIN, EVERYTHING])
def test_many_faults_together_lose_no_cycle(model, tmp_path):
    runs = (Simulation(seed, tmp_path, model=model, cycles=True).run() for seed in range(15))
    seen = sum((run.seen for run in runs), Counter())
    assert seen.keys() >= {*FAULTS, "cycle", "cycle sent again", "damaged generation"}


def test_a_seed_replays_its_run(tmp_path):
    first, second = (Simulation(7, tmp_path).run() for _ in range(2))
    assert (first.steps, first.seen) == (second.steps, second.seen)


@pytest.mark.parametrize(
    "call", [("append", "sync"), ("replace", "sync"), ("replace", "sync_folder")]
)
def test_the_simulation_fails_without_one_fsync(call, tmp_path):
    def simulate():
        for seed in range(200):
            Simulation(seed, tmp_path, without_sync=call).run()

    with pytest.raises(AssertionError, match=r"seed \d+: .*(lost|gone|moved|LogError|StoreError)"):
        simulate()
