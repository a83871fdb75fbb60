"""Have the kernels ready: those of the first calls before the daemon answers, and the rest behind.

The engine's steps are in engine/warm_up.py. `_preparation_for` adds the daemon's own.
"""

import asyncio
import logging
import time
from contextlib import AbstractContextManager

from livepath_daemon.codec import scan, single_calls
from livepath_daemon.runtime.metrics import Metrics
from livepath_oracle.engine.warm_up import FIRST, LATER, Kind, jobs_of
from livepath_oracle.kernels.preparation import Preparation
from livepath_oracle.memory import budget
from livepath_oracle.memory.arrays import Progress

# With a helper, the two processes take up to this much more than the budget's PROCESS_BYTES.
_HELPER_BYTES = 96 * budget.MIB

logger = logging.getLogger(__name__)
_start_logger = logger.getChild("start")  # which --log-level does not silence


def _preparation_for(kind: Kind) -> Preparation:
    *others, longest = FIRST
    first = [*others, scan.warm_up, single_calls.warm_up, longest]
    return Preparation(
        jobs_of(first, kind), jobs_of(LATER, kind), lambda: budget.current.has_room(_HELPER_BYTES)
    )


class Kernels:
    """The kernels of one replica. The methods that are not `async` block, and are for a thread."""

    def __init__(self, metrics: Metrics) -> None:
        self._preparations: dict[Kind, Preparation] = {}
        self._prepared: set[Kind] = set()  # or left to `finish`
        self._unfinished: Preparation | None = None
        self._finished = asyncio.Event()
        self._compiled_functions = 0
        metrics.kernels_ready.set_function(self._finished.is_set)

    def helped(self, kind: Kind) -> AbstractContextManager[None]:
        """Return a context in which a helper compiles for this kind, once anything is compiled.

        It is for the first build, which alone can tell whether the graph is road-like.
        """
        return self._preparation(kind).helped(self._count)

    def prepare_first(self, kind: Kind, progress: Progress | None) -> None:
        """Prepare what the first calls need, and all else too unless a helper can compile it."""

        def report() -> None:
            self._count()
            if progress:
                progress("compiling functions", self._compiled_functions, 0)

        for guessed, preparation in self._preparations.items():
            if guessed.has_float_depths != kind.has_float_depths:
                preparation.close()
        with (preparation := self._preparation(kind)).helped(report):
            preparation.run_first()
            self._unfinished = None if preparation.try_all() else preparation
        self._prepared.add(kind)

    def prepare_all(self, kind: Kind) -> None:
        """Prepare all that a graph needs if it has become another kind, while calls go on."""
        if kind in self._prepared:
            return
        if not (preparation := self._preparation(kind)).try_all():
            logger.info("compiling kernels for the graph's new shape; queries go on")
            preparation.finish()
        self._prepared.add(kind)

    async def finish(self) -> None:
        """Prepare what `prepare_first` has left."""
        if self._unfinished:
            began = time.monotonic()
            await asyncio.to_thread(self._unfinished.finish)
            logger.info("compiled the remaining kernels in %.0f s", time.monotonic() - began)
        self._finished.set()

    async def wait_for_all(self) -> None:
        """Wait until `finish` has ended. A call that needs a later kernel must do so first.

        Were it to compile that itself, it would keep the read lock, and so hold up all others.
        """
        await self._finished.wait()

    def close(self) -> None:
        """End every helper."""
        for preparation in list(self._preparations.values()):
            preparation.close()

    def _preparation(self, kind: Kind) -> Preparation:
        if kind not in self._preparations:
            self._preparations[kind] = _preparation_for(kind)
        return self._preparations[kind]

    def _count(self) -> None:
        self._compiled_functions += 1
        if self._compiled_functions == 1:
            _start_logger.info("compiling kernels for the first time; later starts load them")
