"""What is too large is refused from its stated size, or after unpacking no more than the limit."""

import gzip
import struct
import tracemalloc
import zlib

import pytest
from formats.samples import CHANNELS, TABLE, WALKS, save

from mmcell import InputError, Scenario, read_paths
from mmcell.formats import _reading, read_walks
from mmcell.storage.files import MAX_FILE_BYTES, read_bytes

MIB = 1 << 20


def peak_bytes_of_refusal(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_file_over_the_limit_is_not_read(tmp_path):
    file = save(tmp_path, {"paths.csv": TABLE})
    with file.open("r+b") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)  # sparse, so it takes no room
    assert peak_bytes_of_refusal(lambda: read_paths(file), "paths.csv: larger than the limit of 1024 MiB") < 16 * MIB


@pytest.mark.parametrize("tail", [b"", gzip.compress(b"0")], ids=["size stated", "size hidden by a second member"])
def test_the_limit_counts_after_decompression(tmp_path, tail):
    file = save(tmp_path, {"paths.csv.gz": gzip.compress(bytes(16 * MIB), 1) + tail})
    assert peak_bytes_of_refusal(lambda: read_bytes(file, MIB), "limit of 1 MiB, which counts after") < 4 * MIB


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_at_the_limit_is_read(tmp_path, pack):
    file = save(tmp_path, {"file": pack(b"x" * 1000)})
    assert read_bytes(file, 1000) == b"x" * 1000
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(file, 999)


def test_a_matlab_variable_is_refused_from_its_announced_size(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, MAX_FILE_BYTES + 1))
    content = CHANNELS["nyusim-mat"]["DirPDPInfo.mat"][:128] + struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(InputError, match="unpacks to more than the limit of 1024 MiB"):
        read_paths(save(tmp_path, {"DirPDPInfo.mat": content}))


@pytest.mark.parametrize("name", ["parquet", "deepmimo-v3-packed", "deepmimo-v4-npz"])
def test_containers_count_unpacked(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_reading, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_paths(save(tmp_path, CHANNELS[name]))


@pytest.mark.parametrize("name", CHANNELS | WALKS)
def test_every_format_has_a_limit_on_rows(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_reading, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=r"more than the limit of 2$"):
        (read_paths if name in CHANNELS else read_walks)(save(tmp_path, (CHANNELS | WALKS)[name]))


@pytest.mark.parametrize(
    ("key", "most", "too_many", "limit"),
    [
        ("users.count", 2048, 2049, "2,?048"),
        ("cell.antennas", 4096, 4097, "4,?096"),
        ("cell.antennas", [64, 64], [64, 65], "4,?096"),
        ("duration_s", 10_000, 10_001, "10,000,000"),
    ],
)
def test_users_antennas_and_frames_are_limited_before_a_run(key, most, too_many, limit):
    scenario = Scenario().set({key: most})
    with pytest.raises(InputError, match=limit):
        scenario.set({key: too_many})
