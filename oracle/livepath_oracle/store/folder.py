"""A data folder: its lock, and the two generations that it keeps."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from livepath_oracle.errors import StoreError
from livepath_oracle.memory.arrays import Progress, Snapshot
from livepath_oracle.store.disk import REAL_DISK, Disk, with_progress
from livepath_oracle.store.generation import (
    DamageError,
    Generation,
    describe_damage,
    encode_generation,
    generations_in,
    read_generation,
)
from livepath_oracle.store.series import Series

logger = logging.getLogger(__name__)


class Store:
    """A data folder, which is created if it is absent and stays locked until `close`.

    It is for one thread at a time. Opening raises StoreError if the folder is in use or unusable.
    """

    def __init__(self, folder: Path, disk: Disk = REAL_DISK) -> None:
        self.damage: list[str] = []  # a sentence for each generation that `newest` passed over
        self._series = generations_in(folder, disk)
        self._unlock: Callable[[], None] | None = None
        try:
            disk.make_folder(folder)
            self._unlock = disk.lock(folder / "lock")
            self._highest = self._fallback = max(_known_numbers(self._series), default=0)
            self._series.settle()
        except BaseException as error:
            self.close()
            if isinstance(error, BlockingIOError):
                raise StoreError(
                    f"{folder} is in use by another livepath. Stop that one, or use another folder."
                ) from None
            if isinstance(error, OSError):
                raise StoreError(f"cannot use {folder} as a data folder: {error}") from error
            raise

    def newest(self) -> Generation | None:
        """Verify and return the newest good generation, or None if there never was one.

        Raises StoreError if all are damaged or of a newer format.
        """
        self.damage = []
        generation = _newest(self._series, self.damage)
        if generation:
            self._fallback = generation.number
        return generation

    def publish(
        self, snapshot: Snapshot, note: dict[str, Any], progress: Progress | None = None
    ) -> Generation:
        """Write and return a new generation, and remove all others but the last good one.

        A crash between any two steps leaves the old generation or the new one. Raises OSError if
        the disk fails, and StoreError if the file does not read back as it was written.
        """
        series, number = self._series, self._highest + 1
        path = series.path(number)
        pieces = encode_generation(Generation(number, snapshot, note))
        if progress:
            size_bytes = sum(array.nbytes for array in snapshot.arrays.values())
            pieces = with_progress(pieces, progress, "writing the generation", size_bytes)
        series.add(number, pieces)
        if progress:
            progress("verifying the generation", 0, 0)
        try:
            generation = read_generation(series.disk, path, number)
        except DamageError as error:
            raise StoreError(f"{path} {error} right after it was written; check the disk") from None
        series.drop(old for old in series.numbers() if old not in (number, self._fallback))
        self._highest = self._fallback = number
        return generation

    def close(self) -> None:
        if self._unlock:
            self._unlock()
            self._unlock = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_newest(folder: Path, disk: Disk = REAL_DISK) -> Generation:
    """Return the newest good generation. Raises StoreError if there is none.

    It takes no lock and writes nothing, so a daemon may be running.
    """
    generation = _newest(generations_in(folder, disk), [])
    if generation is None:
        raise StoreError(f"{folder} holds no graph; give a folder that livepath has written")
    return generation


def _known_numbers(series: Series) -> set[int]:
    witnessed = series.witnessed()
    return {*series.numbers(), *([witnessed] if witnessed else [])}


def _newest(series: Series, damage: list[str]) -> Generation | None:
    tried: set[int] = set()
    while True:
        try:  # anew each time: a daemon may be replacing generations under a reader with no lock
            untried = _known_numbers(series) - tried
        except OSError as error:
            raise StoreError(f"cannot read the data folder {series.folder}: {error}") from error
        if not untried:
            break
        number = max(untried)
        tried.add(number)
        path = series.path(number)
        try:
            generation = read_generation(series.disk, path, number)
        except (OSError, DamageError) as error:
            damage.append(describe_damage(path, error))
        else:
            for sentence in damage:
                logger.warning("%s; using generation %d instead", sentence, number)
            return generation
    if damage:
        raise StoreError(
            f"no generation is usable: {'; '.join(damage)}. "
            f"Restore {series.folder} from a backup, or start again with an empty folder."
        )
    return None
