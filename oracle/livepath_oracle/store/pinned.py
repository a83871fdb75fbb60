"""A data folder as it was at one moment, for a reader beside a running daemon.

Its files are held open, so they stay readable after the daemon has removed them. Only the last
segment of each folder can still change, and those are read at once, in the order of the folders.
"""

import mmap
import os
import re
from pathlib import Path
from typing import Self

from livepath_oracle.errors import StoreError
from livepath_oracle.store.disk import Disk

_STORED = re.compile(r"current|(generation|segment)-[0-9]+")
_ATTEMPTS = 1000


class Pinned(Disk):
    """A disk for reading only. `folders` are a data folder and those in it; any may be absent."""

    def __init__(self, *folders: Path) -> None:
        self._files: dict[Path, int] = {}
        self._held: dict[Path, bytes] = {}
        try:
            if not any(self._pin(folders) for _ in range(_ATTEMPTS)):
                raise StoreError(f"the files of {folders[0]} change too fast to be read")
        except BaseException:
            self.close()
            raise

    def names(self, folder: Path) -> list[str]:
        return [path.name for path in self._files if path.parent == folder]

    def size(self, path: Path) -> int:
        return len(self._held[path]) if path in self._held else os.fstat(self._file(path)).st_size

    def read(self, path: Path, at: int, size_bytes: int) -> bytes:
        if path in self._held:
            return self._held[path][at : at + size_bytes]
        return os.pread(self._file(path), size_bytes, at)

    def map(self, path: Path) -> memoryview:
        return memoryview(mmap.mmap(self._file(path), 0, access=mmap.ACCESS_READ))

    def close(self) -> None:
        self._held.clear()
        while self._files:
            os.close(self._files.popitem()[1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pin(self, folders: tuple[Path, ...]) -> bool:
        """Open every stored file. Return False if a file came or went meanwhile."""
        self.close()
        paths = _stored(folders)
        try:
            for path in paths:
                self._files[path] = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            if paths == _stored(folders):  # a link that leads nowhere
                raise
            return False
        for folder in folders:
            for last in [p for p in paths if p.parent == folder and p.name.startswith("segment")][
                -1:
            ]:
                self._held[last] = self.read(last, 0, self.size(last))
        return paths == _stored(folders)

    def _file(self, path: Path) -> int:
        if path not in self._files:
            raise FileNotFoundError(path)
        return self._files[path]


def _stored(folders: tuple[Path, ...]) -> list[Path]:
    paths = (path for folder in folders if folder.is_dir() for path in folder.iterdir())
    stored = (path for path in paths if _STORED.fullmatch(path.name))
    return sorted(stored, key=lambda path: (len(path.name), path))
