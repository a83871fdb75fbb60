import errno
import json
import mmap
import os
import stat
import threading

import numpy as np
import pytest
import xxhash

from livepath_oracle.errors import StoreError
from livepath_oracle.memory.arrays import Snapshot
from livepath_oracle.store import Store, read_newest, series
from livepath_oracle.store import generation as generation_file
from livepath_oracle.store.disk import Disk


def snapshot(value):
    return Snapshot({"values": np.full(3, value)}, {"value": value})


def publish(root, *values):
    with Store(root) as store:
        return [store.publish(snapshot(value), {"note": value}).number for value in values]


def generations(root):
    return sorted(root.glob("generation-*"))


def forge_manifest(root, change):
    publish(root, 1)
    (path,) = generations(root)
    whole = path.read_bytes()
    start = whole.index(b'{"format"')
    text = change(whole[start:-16])
    content = whole[:start] + text + len(text).to_bytes(8, "little")
    path.write_bytes(content + xxhash.xxh3_64_digest(content))


def test_arrays_come_back_equal_read_only_and_on_page_boundaries(tmp_path):
    rng = np.random.default_rng(0)
    arrays = {
        "none": np.zeros((0, 64), np.uint8),
        "flags": rng.random(5) < 0.5,
        "rows": rng.integers(0, 255, (50_000, 64), np.uint8),
        "weights": rng.random(1001),
        "last": np.zeros(0, np.int32),
    }
    with Store(tmp_path / "new" / "folder") as store:
        assert store.newest() is None
        store.publish(Snapshot(arrays, {"directed": True}), {"position": {"0": 7}})
    number, found, note = read_newest(tmp_path / "new" / "folder")
    assert (number, found.facts, note) == (1, {"directed": True}, {"position": {"0": 7}})
    for name, array in arrays.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)
        assert not found.arrays[name].flags.writeable
        assert not array.size or found.arrays[name].ctypes.data % min(mmap.PAGESIZE, 4096) == 0


def test_two_generations_are_kept_and_a_removed_one_stays_mapped(tmp_path):
    publish(tmp_path, 10)
    first = read_newest(tmp_path)
    assert publish(tmp_path, 20, 30, 40) == [2, 3, 4]
    assert [path.name[-1] for path in generations(tmp_path)] == ["3", "4"]
    assert first.snapshot.arrays["values"].tolist() == [10] * 3


def test_any_flipped_bit_or_cut_falls_back_to_the_generation_before(tmp_path, monkeypatch):
    monkeypatch.setattr(generation_file, "PAGE_BYTES", 64)
    publish(tmp_path, 1, 2)
    path = generations(tmp_path)[-1]
    whole = path.read_bytes()
    for at in range(len(whole)):
        flipped = bytearray(whole)
        flipped[at] ^= 1 << at % 8
        for content in (flipped, whole[:at]):
            path.write_bytes(content)
            assert read_newest(tmp_path).number == 1


def test_a_missing_generation_is_noticed_and_its_number_is_not_used_again(tmp_path):
    publish(tmp_path, 1, 2)
    generations(tmp_path)[-1].unlink()
    with Store(tmp_path) as store:
        assert store.newest().number == 1
        assert store.damage == [f"{tmp_path}/generation-000000000002 is missing"]
        assert store.publish(snapshot(3), {}).number == 3


def test_the_generation_kept_to_fall_back_on_is_a_good_one(tmp_path):
    publish(tmp_path, 1, 2)
    generations(tmp_path)[-1].write_bytes(b"")
    with Store(tmp_path) as store:
        store.newest()
        store.publish(snapshot(3), {})
    assert [path.name[-1] for path in generations(tmp_path)] == ["1", "3"]


def test_a_generation_under_another_number_is_not_believed(tmp_path):
    publish(tmp_path, 1, 2)
    older, newer = generations(tmp_path)
    newer.write_bytes(older.read_bytes())
    assert read_newest(tmp_path).number == 1


def test_a_folder_that_lost_every_generation_is_not_taken_for_a_new_one(tmp_path):
    publish(tmp_path, 1, 2)
    for path in generations(tmp_path):
        path.unlink()
    with Store(tmp_path) as store, pytest.raises(StoreError, match=r"2 is missing.*backup"):
        store.newest()


@pytest.mark.parametrize("content", [None, b"", b'{"format": 9, "newest": 2}\n0123\n'])
def test_a_lost_or_damaged_witness_costs_nothing(tmp_path, content):
    publish(tmp_path, 1, 2)
    (tmp_path / "current").unlink()
    if content is not None:
        (tmp_path / "current").write_bytes(content)
    assert publish(tmp_path, 3) == [3]


def test_a_newer_format_is_refused_and_left_as_it_is(tmp_path, monkeypatch):
    publish(tmp_path, 1)
    with monkeypatch.context() as later_release:
        later_release.setattr(series, "FORMAT", 3)
        later_release.setattr(series, "PLAIN_FORMAT", 3)
        later_release.setattr(generation_file, "PLAIN_FORMAT", 3)
        publish(tmp_path, 2)
    (tmp_path / "generation-000000000003.draft").touch()
    before = sorted(tmp_path.iterdir())
    with pytest.raises(StoreError, match=r"has format 3.*Upgrade"):
        Store(tmp_path)
    assert sorted(tmp_path.iterdir()) == before
    (tmp_path / "current").unlink()
    with pytest.raises(StoreError, match="has format 3"):
        read_newest(tmp_path)


@pytest.mark.parametrize(
    "place",
    [
        {"dtype": "|O"},
        {"dtype": ">i8"},
        {"dtype": "(,"},
        {"shape": [10**6]},
        {"shape": [-1]},
        {"shape": [10**30]},
        {"start": 8},
        {"start": 4096 * 10**30},
    ],
)
def test_a_manifest_that_points_anywhere_else_is_damage(tmp_path, place):
    def move(text):
        manifest = json.loads(text)
        manifest["arrays"]["values"].update(place)
        return json.dumps(manifest).encode()

    forge_manifest(tmp_path, move)
    with pytest.raises(StoreError, match="makes no sense"):
        read_newest(tmp_path)


def test_a_manifest_nested_without_end_is_damage(tmp_path):
    forge_manifest(tmp_path, lambda text: b"[" * 100_000)
    with pytest.raises(StoreError, match="makes no sense"):
        read_newest(tmp_path)


def test_a_folder_has_one_writer_at_a_time(tmp_path):
    with Store(tmp_path), pytest.raises(StoreError, match="in use by another livepath"):
        Store(tmp_path)
    Store(tmp_path).close()


def test_what_is_no_data_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match=r"cannot use .*file as a data folder"):
        Store(tmp_path / "file")
    with pytest.raises(StoreError, match="holds no graph"):
        read_newest(tmp_path)
    with pytest.raises(StoreError, match="cannot read the data folder"):
        read_newest(tmp_path / "absent")


def test_drafts_of_a_killed_process_are_removed_and_nothing_else(tmp_path):
    for name in ("generation-000000000001.draft", "letter.draft"):
        (tmp_path / name).touch()
    Store(tmp_path).close()
    assert sorted(os.listdir(tmp_path)) == ["letter.draft", "lock"]


@pytest.mark.parametrize("fails", [stat.S_ISREG, stat.S_ISDIR])
def test_a_failed_fsync_fails_the_publish(tmp_path, monkeypatch, fails):
    def fsync(descriptor):
        if fails(os.fstat(descriptor).st_mode):
            raise OSError(errno.EIO, "no")

    publish(tmp_path, 1)
    with Store(tmp_path) as store:
        with monkeypatch.context() as failing:
            failing.setattr(os, "fsync", fsync)
            with pytest.raises(OSError, match="no"):
                store.publish(snapshot(2), {})
        assert not list(tmp_path.glob("*.draft"))
        assert store.publish(snapshot(3), {}).number == 2
    assert read_newest(tmp_path).snapshot.facts == {"value": 3}


def test_a_long_file_is_synced_as_it_grows(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr("livepath_oracle.store.disk._UNSYNCED_BYTES", 30)
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    Disk().replace(tmp_path / "long", [bytes(10)] * 8)
    assert sizes[:-1] == [30, 60, 80]  # the last sync is the folder's


def test_a_reader_needs_no_lock_while_generations_come_and_go(tmp_path):
    publish(tmp_path, 1)
    publisher = threading.Thread(target=publish, args=(tmp_path, *range(2, 40)))
    publisher.start()
    while publisher.is_alive():
        number, found, _ = read_newest(tmp_path)
        assert found.arrays["values"][0] == number
