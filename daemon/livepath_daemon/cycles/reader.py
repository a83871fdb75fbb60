"""One reader's way through the stored cycles. It holds nothing up, so it may fall behind them."""

from typing import Self

from livepath.positions import includes, latest
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.cycles.entries import Entry, Place
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.log.protocol import Position


class CyclesGoneError(Exception):
    """Some of the cycles that a reader needs next are not kept."""


class CycleReader:
    """Makes the responses after a position. An empty one means the oldest cycles that are kept."""

    def __init__(self, store: CycleStore, after: Position) -> None:
        self._store, self._position = store, dict(after)
        self._from_oldest = not after
        self._shown = store.shown
        self._at_start = store.shown.entry
        self._previous: Entry | None = None
        self._has_responded = False
        self._place: Place | None = None

    @classmethod
    async def from_now(cls, store: CycleStore, position: Position) -> Self:
        """Return a reader that begins at the graph's position, once a crash cannot undo that."""
        while not includes(store.shown.entry.through, position):
            await store.wait_past(store.shown.end)
        return cls(store, position)

    @property
    def reads_files(self) -> bool:
        """Whether `responses` may have to wait for the disk."""
        return self._place is None or self._place < self._shown.begin

    async def wait(self) -> None:
        """Wait until there is more to read. Call this before each call of `responses`."""
        if self._place is not None and self._has_responded:
            await self._store.wait_past(self._place)
        self._shown = self._store.shown

    def first_response(self) -> bytes:
        """Return a response that tells where the reader begins."""
        return self._response([])

    def responses(self) -> list[bytes]:
        """Return the next responses, which may be none. Raises CyclesGoneError and OSError."""
        place = self._store.seek(self._is_passed) if self._place is None else self._place
        entries, self._place = self._store.read(place, self._shown)
        responses: list[bytes] = []
        bodies: list[bytes] = []
        for entry in entries:
            if self._is_passed(entry):
                continue
            if entry.epoch > self._at_start.epoch or not includes(self._position, entry.after):
                if bodies:  # the next call tells of the gap, after these have been sent
                    self._place = None
                    break
                self._pass_gap(entry)
                responses.append(self._response([]))
            bodies.append(self._unread_cycles(entry))
            self._position, self._previous = latest(self._position, entry.through), entry
        if bodies or (not self._has_responded and self._place and self._place >= self._shown.end):
            responses.append(self._response(bodies))
        return responses

    def _is_passed(self, entry: Entry) -> bool:
        if entry.epoch != self._at_start.epoch:
            return entry.epoch < self._at_start.epoch
        return includes(self._position, entry.through)

    def _pass_gap(self, entry: Entry) -> None:
        if entry.epoch > self._at_start.epoch:
            raise CyclesGoneError(
                "the log has lost records and uses their offsets again, so earlier positions mean "
                "nothing; begin anew, with the oldest cycles that are kept"
            )
        is_old_gap = entry.follows_gap and includes(self._at_start.through, entry.through)
        has_begun = self._has_responded or self._previous is not None
        if not self._from_oldest or (has_begun and not is_old_gap):
            raise CyclesGoneError(
                f"some cycles after {self._position} are gone: they made room for newer ones, or "
                f"--cycles was off. Go on after {entry.after}, or with the oldest that are kept"
            )
        self._position = latest(self._position, entry.after)

    def _unread_cycles(self, entry: Entry) -> bytes:
        if not entry.count or includes(
            self._previous.through if self._previous else entry.after, self._position
        ):
            return entry.body
        whole, position = pb.CyclesResponse.FromString(entry.body), self._position
        cycles, cut_off = (
            [cycle for cycle in some if cycle.offset > position.get(cycle.partition, -1)]
            for some in (whole.cycles, whole.cut_off)
        )
        return pb.CyclesResponse(cycles=cycles, cut_off=cut_off).SerializeToString()

    def _response(self, bodies: list[bytes]) -> bytes:
        self._has_responded = True
        position = pb.CyclesResponse(position=pb.Position(offsets=self._position))
        return b"".join([*bodies, position.SerializeToString()])
