import hashlib
import tracemalloc
import zipfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import bnm_bempp as bnm
from bnm_bempp.storage.archive import read_archive, write_archive

# `long` is more than zipfile reads ahead, so that a damaged shape would stop a reader short of the CRC.
ARRAYS = {
    "long": np.arange(1999.0),
    "turned": np.eye(3, 2, dtype=complex).T,
    "names": ["é", ""],
    "last": True,
}


def contents(path, kind, names):
    """None if it is refused."""
    try:
        with read_archive(path, kind) as archive:
            return {name: archive.entry(name) for name in names if name in archive}
    except bnm.BnmError:
        return None


def assert_refused_or_whole(original, path, kind, places):
    data, random = original.read_bytes(), np.random.default_rng(0)
    with np.load(original) as arrays:
        expected = {name: arrays[name][()] for name in arrays}
    np.testing.assert_equal(contents(original, kind, expected), expected)
    for place in places:
        damaged = bytearray(data)
        damaged[place] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        if (found := contents(path, kind, expected)) is not None:
            np.testing.assert_equal(found, expected, err_msg=f"byte {place}")


def test_no_damaged_byte_gives_other_values(tmp_path):
    write_archive(path := tmp_path / "a.npz", "test", ARRAYS)
    data = path.read_bytes()
    bulk = data.index(ARRAYS["long"].tobytes())
    places = [*range(bulk + 8), *range(bulk + ARRAYS["long"].nbytes - 8, len(data))]
    assert_refused_or_whole(path, tmp_path / "b.npz", "test", places[::7])


@pytest.mark.parametrize("fault", ["name", "comment", "shape"])
def test_damage_that_numpy_overlooks_is_found_without_checksums(tmp_path, fault):
    np.savez(path := tmp_path / "a.npz", format="bnm_bempp test", version=1, **ARRAYS)
    data = bytearray(path.read_bytes())
    place, value = {
        "name": (data.rindex(b"last.npy"), ord("m")),
        "comment": (data.rindex(b"names.npy") - 13, 1),  # Its length now covers the rest of the directory.
        "shape": (data.index(b"(1999,)") + 1, ord(" ")),
    }[fault]
    data[place] = value
    path.write_bytes(data)
    with np.load(path) as arrays:
        assert "last" not in arrays or len(arrays["long"]) == 999
    assert contents(path, "test", ARRAYS) is None


@pytest.mark.parametrize("change", [{"long": np.arange(1.0, 2000)}, {"turned": np.eye(2, 3)}, {"last": None}])
def test_a_sound_zip_file_with_other_entries_is_refused(tmp_path, change):
    write_archive(path := tmp_path / "a.npz", "test", ARRAYS)
    with np.load(path) as arrays:
        saved = dict(arrays)
    np.savez_compressed(path, note="mine", **saved)
    np.testing.assert_equal(contents(path, "test", ARRAYS), {name: saved[name] for name in ARRAYS})
    np.savez(path, **{name: value for name, value in (saved | change).items() if value is not None})
    with pytest.raises(bnm.BnmError, match=f"{next(iter(change))} does not match its checksum"):  # noqa: SIM117
        with read_archive(path, "test"):
            pass


def test_the_checksums_are_as_the_manual_says(tmp_path):
    write_archive(tmp_path / "a.npz", "test", {"values": np.array([[1, 2]], "<i2")})
    with np.load(tmp_path / "a.npz") as arrays:
        listed = dict(arrays["sha256"].astype(str))
    assert listed.keys() == {"format", "version", "values"}
    assert listed["values"] == hashlib.sha256(b"<i2 [1, 2] \1\0\2\0").hexdigest()


def with_member(path, descr, shape, size):
    """An archive with one more array, whose header is followed by `size` zero bytes."""
    write_archive(path, "test", ARRAYS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as members, members.open("more.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": descr, "fortran_order": False, "shape": shape})
        member.write(bytes(size))
    return path


@pytest.mark.parametrize(("descr", "shape"), [("<f8", (10**12,)), ("<U0", (10**9,)), ("<f8", (2**70, 0))])
def test_a_huge_count_in_a_header_is_refused(tmp_path, descr, shape):
    path = with_member(tmp_path / "a.npz", descr, shape, 0)
    with pytest.raises(bnm.BnmError, match="a.npz.*states the shape"), read_archive(path, "test"):
        pass


@pytest.mark.parametrize("is_understated", [False, True])
def test_an_archive_is_not_inflated_past_the_free_memory(tmp_path, monkeypatch, is_understated):
    path = with_member(tmp_path / "a.npz", "|u1", (20_000_000,), 20_000_000)
    if is_understated:
        data = bytearray(path.read_bytes())
        stated = data.rindex(b"PK\1\2") + 24  # The last member's size, in the zip file's directory.
        data[stated : stated + 4] = (1000).to_bytes(4, "little")
        path.write_bytes(data)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e7))
    tracemalloc.start()
    try:
        with pytest.raises(bnm.BnmError, match="damaged" if is_understated else "Reading .* needs about"):  # noqa: SIM117
            with read_archive(path, "test"):
                pass
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
