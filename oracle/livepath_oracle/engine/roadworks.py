"""Decide when new roads come so fast that the road labels are not worth their rebuilds.

A few dozen new roads can use up the labels' spare ranks. Each rebuild that this causes is a debt,
which passing time pays off. When the debt is large, the graph gets trees until all of it is paid.
"""

import time

_SECONDS_OWED_FOR_EACH = 10  # so that in the long run such rebuilds take a tenth of the time
_REBUILDS_ON_CREDIT = 8


class Roadworks:
    def __init__(self) -> None:
        self.paused_until = self._paid_at = float("-inf")  # by time.monotonic

    def charge(self, seconds: float) -> None:
        """Note a rebuild of this duration, which the labels needed as they were outgrown."""
        now, owed = time.monotonic(), _SECONDS_OWED_FOR_EACH * seconds
        self._paid_at = max(self._paid_at, now) + owed
        if self._paid_at > now + _REBUILDS_ON_CREDIT * owed:
            self.paused_until = self._paid_at

    @property
    def are_labels_paused(self) -> bool:
        return time.monotonic() < self.paused_until
