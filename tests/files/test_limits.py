import gzip

import numpy as np
import pytest

import daskxi as dx


@pytest.mark.parametrize("rows_before", [0, 1000])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_line_past_the_limit(tmp_path, rows_before, pack):
    (path := tmp_path / "t").write_bytes(pack(b"1 2 3\n" * rows_before + b"0.5 " * 2**19))
    with pytest.raises(dx.InputError, match="line longer than the limit of 1,048,576"):
        dx.read_catalog(path, xyz=(0, 1, 2))
    with pytest.raises(dx.InputError, match="line longer"):
        dx.read_footprint(path)


def test_a_header_past_the_limit(tmp_path):
    (path := tmp_path / "t").write_bytes(b"\n#\n" * 2**18 + b"1 2 3\n")
    with pytest.raises(dx.InputError, match="limit of 16 MiB of comments"):
        dx.read_catalog(path)


@pytest.mark.parametrize("save", [np.save, np.savetxt])
def test_a_compressed_file_past_the_limit(tmp_path, monkeypatch, save):
    with gzip.open(path := tmp_path / "t", "wb") as file:
        save(file, np.ones((50_000, 3)))
    assert len(dx.read_catalog(path, xyz=(0, 1, 2))) == 50_000
    monkeypatch.setattr("daskxi.files.limits.MAX_UNPACKED", 10**6)
    with pytest.raises(dx.InputError, match=r"limit of 1 MB .* Decompress it"):
        dx.read_catalog(path, xyz=(0, 1, 2))


def test_edges_past_the_limit_are_never_made():
    with pytest.raises(dx.InputError, match="past the limit of 100,000 on one axis"):
        dx.count_pairs(np.ones((2, 3)), bins=range(10**12))


def test_a_sound_file_is_not_called_damaged(tmp_path):
    np.save(path := tmp_path / "t.npy", np.ones((3, 3), object))
    with pytest.raises(dx.InputError, match=r"cannot be read: .*objects") as caught:
        dx.read_catalog(path)
    assert "damaged" not in str(caught.value).replace(str(path), "")
