"""The cycles that the daemon has found."""

from collections import deque

from livepath.v1 import livepath_pb2 as pb

_LATEST_CYCLES = 100


class CycleStore:
    """Keeps cycles for their readers."""

    def __init__(self) -> None:
        self._latest: deque[pb.Cycle] = deque(maxlen=_LATEST_CYCLES)

    def latest(self, count: int) -> list[pb.Cycle]:
        """Return up to `count` of the newest cycles, the newest first. This reads no file."""
        return list(reversed(self._latest))[:count]
