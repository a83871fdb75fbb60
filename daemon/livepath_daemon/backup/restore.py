"""Fill a data folder from a backup.

The folder may be a mount point, so it cannot appear by one rename. But its generation does, and
until then its witness names a generation that is missing: no daemon starts on half a restore.
"""

import contextlib
import os
import shutil
from pathlib import Path

from livepath_daemon.backup.manifest import (
    BACKUP_NAME,
    MANIFEST,
    Manifest,
    read_checked,
    read_manifest,
)
from livepath_daemon.backup.places import Place
from livepath_daemon.cycles.entries import FOLDER as CYCLES_FOLDER
from livepath_daemon.log.embedded.segments import segments_in
from livepath_oracle.errors import StoreError
from livepath_oracle.memory.arrays import Progress
from livepath_oracle.store import REAL_DISK, Disk, Store
from livepath_oracle.store.disk import with_progress
from livepath_oracle.store.generation import DamageError, generations_in, read_generation

# The generation on its way. It also tells an interrupted restore from a folder that was used.
_UNFINISHED = "restoring"


def find_backup(place: Place) -> tuple[str, Manifest]:
    """Return the name and manifest of the newest whole backup. Raises StoreError if none is.

    The name ends in a slash, or is empty if the place itself is a backup.
    """
    try:
        names = place.names()
    except FileNotFoundError:
        raise StoreError(f"there is no {place.shown()}") from None
    backups = [f"{name}/" for name in sorted(names, reverse=True) if BACKUP_NAME.fullmatch(name)]
    for name in backups or [""]:
        with contextlib.suppress(FileNotFoundError):
            return name, read_manifest(place, name + MANIFEST)
    raise StoreError(
        f"{place.shown()} holds no whole backup; give what `livepath backup` was given or printed"
    )


def restore_backup(
    place: Place, data: Path, progress: Progress, disk: Disk = REAL_DISK
) -> tuple[str, Manifest]:
    """Fill an unused folder from the newest backup, and return that one's name and manifest.

    A crash between any two steps leaves a folder that this can fill again, or a whole one. Raises
    StoreError if the folder has been used or the backup is damaged.
    """
    _refuse_used(data)
    name, manifest = find_backup(place)
    generations, log = generations_in(data, disk), segments_in(data / "log", disk)
    generation, unfinished = generations.path(manifest.generation), data / _UNFINISHED
    if generation.name not in manifest.files:
        raise StoreError(f"{place.shown(name + MANIFEST)} lists no {generation.name}")

    with Store(data, disk):
        _refuse_used(data)  # again, now that no daemon can start
        disk.replace(unfinished, [])
        generations.witness(manifest.generation)
        for folder in (log.folder, data / CYCLES_FOLDER):
            if folder.exists():
                shutil.rmtree(folder)
        for file, digest in manifest.files.items():
            path = unfinished if file == generation.name else data / file
            disk.make_folder(path.parent)
            pieces = read_checked(place, name + file, digest)
            disk.replace(
                path, with_progress(pieces, progress, f"copying {file}", digest.size_bytes)
            )
        if log.folder.exists():
            log.witness(max(log.numbers()))
        progress("verifying the generation", 0, 0)
        try:
            read_generation(disk, unfinished, manifest.generation)
        except DamageError as error:
            raise StoreError(f"the copy of {place.shown(name + generation.name)} {error}") from None
        disk.rename(unfinished, generation)
        disk.sync_folder(data)
    return name, manifest


def _refuse_used(data: Path) -> None:
    names = os.listdir(data) if data.is_dir() else []
    signs = () if _UNFINISHED in names else ("current", "log", CYCLES_FOLDER)
    used = [name for name in names if name in signs or name.startswith("generation-")]
    if used:
        raise StoreError(
            f"{data} has been used (it holds {min(used)}), and a restore overwrites nothing. "
            "Give an empty folder, or move this one away."
        )
