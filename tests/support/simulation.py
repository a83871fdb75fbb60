"""Lives of one data folder: a real Replica writes, answers and rebuilds on a disk that fails.

Every write carries an edge of its own, so after a restart the graph itself says which writes the
log holds. A plain model applies those, and NetworkX judges every answer that was ever given at its
position. From the shell, the graphs of odd seeds have types, keys and a window.

With `cycles`, which the shell gives half of the seeds, a reader goes on from its position in each
life, and a topic that often fails is sent to. The reader must get every cycle of the log that
survived once, and the topic at least once.

    python -m tests.support.simulation FIRST_SEED [COUNT]
"""

import asyncio
import contextlib
import errno
import itertools
import logging
import math
import random
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import networkx as nx

from livepath.positions import includes
from livepath.v1.livepath_pb2 import EdgeEvent
from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.replica.rebuild import RebuildError
from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import Settings
from livepath_oracle.answers import Mode
from livepath_oracle.errors import StoreError
from livepath_oracle.graph.columns import as_pairs
from livepath_oracle.graph.edge_model import PLAIN
from tests.support.attributed import (
    EVERYTHING,
    WINDOW_MS,
    Expected,
    attributed_events,
    plain_event,
)
from tests.support.cycles import CycleJudge, FlakyOutlet, cycle_settings, read_until
from tests.support.faulty_disk import FaultyDisk, os_error
from tests.support.replicas import insert, random_events
from tests.support.simulated_loop import SimulatedLoop

FAULTS = ("kill", "power cut", "i/o error", "no room")
VERTICES = ["0", "1", "2", "3", "4", "ada", "bo"]
FIRST_EDGES = [("0", "1"), ("1", "2"), ("2", "ada")]
DATA = Path("/simulated")


@dataclass
class Write:
    events: list[EdgeEvent]  # the last is the edge of its own
    acknowledged: int | None = None  # the offset that the caller was told


class Simulation:
    """`fault` is (step, one of FAULTS), for that alone. Without it, the seed chooses many."""

    def __init__(self, seed, folder, fault=None, without_sync=None, model=PLAIN, *, cycles=False):
        self.steps = 0
        self.exposed_steps = 0  # all but those of the last life, which only looks
        self.seen = Counter()  # what happened, to show that the run was no empty one
        self._name = f"seed {seed}" + (f", {fault[1]} at step {fault[0]}" if fault else "")
        self._rng = rng = random.Random(seed)
        self._fault, self._model = fault, model
        self._fault_share = 0.0
        self._failed_at = -math.inf  # the step
        self._disk = FaultyDisk(rng, without_sync)
        self._survivor = None  # the disk that the next life finds, once this one is dead
        self._has_fallback = False
        self._writes = []
        self._answers = []
        self._cycles, self._read_through = [], {}
        self._topic = FlakyOutlet(
            fails=lambda: rng.random() < 20 * self._fault_share, counts=lambda: not self._survivor
        )
        self._settings = Settings(
            data=DATA,
            graph=folder / "first.txt",
            directed=rng.random() < 0.5,
            rebuild_after=rng.choice([4, 12, 1000]),
            **model._asdict(),
            cycles=cycle_settings(keep_bytes=1 << 15, topic="cycles") if cycles else None,
        )
        self._settings.graph.write_text("".join(f"{s} {t}\n" for s, t in FIRST_EDGES))

    def run(self):
        try:
            with (
                mock.patch("livepath_daemon.cycles.parts.outlet_for", return_value=self._topic),
                asyncio.Runner(loop_factory=lambda: SimulatedLoop(self._rng)) as runner,
            ):
                runner.run(self._lives())
        except Exception as error:
            raise AssertionError(f"{self._name}: {error!r}") from error
        return self

    async def _lives(self):
        for rounds in (2, 1) if self._fault else (2, 2, 2, 2):
            if not self._fault:
                self._fault_share = self._rng.choice([0, 0.005, 0.02, 0.05])
            await self._live(rounds)
            self._disk = self._survivor or self._disk
            if not self._fault and self._has_fallback and self._rng.random() < 0.3:
                self._damage_newest_generation()
        self._fault, self._fault_share, self.exposed_steps = None, 0, self.steps
        self._disk = self._disk.after_power_cut()
        await self._live(rounds=0)

    async def _live(self, rounds):
        self._survivor, self._disk.step = None, self._step
        with self._excused(StoreError, LogError):
            replica = await Replica.open(self._settings, Metrics(), disk=self._disk)
            tasks = [
                asyncio.create_task(job) for job in (replica.run(), self._use(replica, rounds))
            ]
            if replica.cycles:
                tasks.append(asyncio.create_task(self._read_cycles(replica)))
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                next(task for task in tasks if task in done).result()
                if not self._survivor and self._rng.random() < 0.7:
                    self._die(self._rng.choice(FAULTS[:2]))
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                await replica.close()

    async def _use(self, replica, rounds):
        await replica.wait_until_current()
        if not self._survivor:
            self._judge(replica)
        for _ in range(rounds):
            jobs = [self._write(replica) for _ in range(self._rng.randint(1, 3))]
            if self._fault or self._rng.random() < 0.4:
                jobs.append(self._rebuild(replica))
            await asyncio.gather(*jobs)
        if replica.cycles and not rounds:
            await self._judge_cycles(replica)

    async def _read_cycles(self, replica):
        while True:
            await asyncio.sleep(self._rng.choice([0, 0.01, 0.3]))
            with self._excused(OSError):
                async for response in read_until(replica.cycles, self._read_through, None):
                    if not self._survivor:
                        self._cycles += response.cycles
                        self._read_through = dict(response.position.offsets)

    async def _judge_cycles(self, replica):
        store, position = replica.cycles, replica.status().position
        while not includes(self._read_through, position) or store.sent < store.last.total:
            await asyncio.sleep(0.1)
        assert self._read_through == position, "a position that a reader saw is gone"
        told = {cycle.offset: cycle for cycle in self._cycles}
        assert list(told) == [cycle.offset for cycle in self._cycles], "a cycle came twice"
        assert self._topic.cycles() == {b"0:%d" % at: cycle for at, cycle in told.items()}
        judge = CycleJudge(Expected(self._model, FIRST_EDGES, directed=self._settings.directed), 4)
        for offset, event in enumerate(e for write in self._writes for e in write.events):
            judge.check(plain_event(event), told.pop(offset).edges if offset in told else None)
        assert not told
        self.seen["cycle"] += len(self._cycles)
        self.seen["cycle sent again"] += len(self._topic.records) - len(self._cycles)

    async def _write(self, replica):
        rng = self._rng
        await asyncio.sleep(rng.choice([0, 0, 0.005, 0.2]))
        if self._survivor:
            return
        self.seen["write"] += 1
        own = insert("writes", f"write {self.seen['write']}")
        if self._model.is_plain:
            events = random_events(rng, VERTICES, rng.randint(0, 4))
        else:  # the edge of its own moves the clock, and is too young to expire
            own.time_ms = WINDOW_MS + 2 * self.seen["write"]
            events = attributed_events(rng, VERTICES[:4], rng.randint(0, 8), own.time_ms)
        write = Write([*events, own])
        self._writes.append(write)
        with self._excused(LogUnavailableError):
            position = await replica.write(write.events)
            if not self._survivor:
                write.acknowledged = position[0]
                self.seen["acknowledged"] += 1
                assert _holds(replica, write), "a write returned before it was applied"
        self._ask(replica, [rng.sample(VERTICES, 2) for _ in range(3)])

    async def _rebuild(self, replica):
        with self._excused(RebuildError):
            await replica.rebuild()
            self._has_fallback |= not self._survivor

    def _ask(self, replica, pairs):
        if not self._survivor:
            sources, targets = zip(*pairs, strict=True)
            answers, state = replica.engine.answers(*as_pairs(sources, targets), Mode.EXACT)
            offsets = itertools.repeat(state.position.get(0, -1))
            self._answers += zip(
                offsets, sources, targets, answers.distances.tolist(), strict=False
            )

    def _judge(self, replica):
        held = [write for write in self._writes if _holds(replica, write)]
        lost = [w for w in self._writes if w.acknowledged is not None and w not in held]
        assert not lost, f"the write acknowledged at offset {lost[0].acknowledged} is lost"
        self._writes = held
        self._ask(replica, itertools.permutations(VERTICES, 2))

        directed = self._settings.directed
        expected = Expected(self._model, FIRST_EDGES, directed=directed)
        offset, answers = -1, sorted(self._answers, reverse=True)
        for write in [Write([]), *held]:
            offset += len(write.events)
            expected.write(write.events)
            graph = expected.networkx()
            graph.add_nodes_from(VERTICES)
            assert write.acknowledged in (None, offset), "an acknowledged write has moved"
            while answers and answers[-1][0] <= offset:
                at, source, target, distance = answers.pop()
                if at == offset:
                    truth = nx.shortest_path_length(graph, source).get(target, math.inf)
                    assert distance == truth, f"wrong answer at offset {at}"
        assert not answers, f"offset {answers[0][0]} was shown to a reader, and is gone"
        status = replica.status()
        assert (status.position.get(0, -1), status.edges) == (offset, len(expected.edges()))
        expected.check(replica.engine)

    @contextlib.contextmanager
    def _excused(self, *errors):
        """These errors are in order only if the disk failed meanwhile."""
        began = self.steps
        try:
            yield
        except errors as error:
            if self._failed_at < began:
                raise
            self.seen[type(error).__name__] += 1

    def _step(self, name):
        step, self.steps = self.steps, self.steps + 1
        asyncio.get_running_loop().interleave()
        if self._survivor:
            return
        if self._fault:
            fault = self._fault[1] if step == self._fault[0] else None
        else:  # syncs are where it matters, and one fault brings the next
            share = self._fault_share * (3 if "sync" in name else 1)
            share = 0.4 if share and step - self._failed_at <= 2 else share
            fault = self._rng.choice(FAULTS) if self._rng.random() < share else None
        if fault in FAULTS[:2]:
            self._die(fault)
        elif fault:
            self.seen[fault] += 1
            self._failed_at = self.steps - 1
            raise os_error(errno.EIO if fault == "i/o error" else errno.ENOSPC)

    def _die(self, how):
        """The process runs on to tidy up, but nothing that it does or says counts any more."""
        self.seen[how] += 1
        self._survivor = self._disk.after_kill() if how == "kill" else self._disk.after_power_cut()

    def _damage_newest_generation(self):
        paths = [p for p in self._disk.files if p.name.startswith("generation") and not p.suffix]
        assert paths, "the generations that were published are gone"
        path = max(paths)
        content = bytearray(self._disk.files[path].seen)
        at = self._rng.randrange(len(content))
        content[at] ^= 1 << self._rng.randrange(8)
        self._disk.damage(path, self._rng.choice([content, content[:at], None]))
        self._has_fallback = False
        self.seen["damaged generation"] += 1


def _holds(replica, write):
    own = write.events[-1]
    return (
        replica.engine.answer(own.source, own.target, Mode.EXACT, with_path=False)[0].distance == 1
    )


if __name__ == "__main__":
    logging.disable()
    first, count = [*map(int, sys.argv[1:]), 1][:2]
    with tempfile.TemporaryDirectory() as scratch:
        runs = (
            Simulation(
                seed, Path(scratch), model=EVERYTHING if seed % 2 else PLAIN, cycles=seed % 4 > 1
            ).run()
            for seed in range(first, first + count)
        )
        print(dict(sum((run.seen for run in runs), Counter())))
