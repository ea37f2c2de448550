import h5py
import numpy as np
import pytest

import daskxi as dx

POINTS = np.random.default_rng(0).random((200, 3)) * 100


def read(path, **options):
    return dx.read_catalog(path, **options).positions.compute()


def test_integers_of_48_bits_alone_and_in_a_compound(tmp_path):
    short = h5py.h5t.STD_U64LE.copy()
    short.set_size(6)
    compound = h5py.h5t.create(h5py.h5t.COMPOUND, 30)
    compound.insert(b"id", 0, short)
    compound.insert(b"pos", 6, h5py.h5t.array_create(h5py.h5t.IEEE_F64LE, (3,)))
    rows = np.zeros(200, [("id", "u8"), ("pos", "f8", 3)])
    rows["id"], rows["pos"] = 2**40 + np.arange(200), POINTS
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        space = h5py.h5s.create_simple((200,))
        h5py.h5d.create(file.id, b"unused", short, space)
        h5py.h5d.create(file.id, b"halos", compound, space).write(h5py.h5s.ALL, h5py.h5s.ALL, rows)
    np.testing.assert_array_equal(read(path, where=f"id < {2**40 + 20}"), POINTS[:20])


def test_links_and_names(tmp_path):
    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file["a, b"] = POINTS.T
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file["PartType1/Coordinates"] = POINTS * 1000
        file["DMParticles"] = h5py.SoftLink("/PartType1")
        file["PartType1/loop"] = h5py.SoftLink("/")
        file["far, away"] = h5py.ExternalLink("outside.h5", "a, b")
        file["lost"] = h5py.ExternalLink("nowhere.h5", "x")
    for name in (None, "Coordinates", "/DMParticles/coordinates"):
        found = read(path, xyz=name, units={"Coordinates": "kpc/h"})
        np.testing.assert_allclose(found, POINTS, rtol=1e-14)
    np.testing.assert_array_equal(read(path, xyz="far, away"), POINTS)
    with pytest.raises(dx.InputError, match="link lost leads to a file or dataset that is missing"):
        read(path, xyz="lost")


@pytest.mark.parametrize("fault", [None, "file", "dataset", "unmapped"])
def test_a_virtual_dataset_must_be_whole(tmp_path, fault):
    layout = h5py.VirtualLayout(POINTS.shape, "f8")
    for k in range(2 - (fault == "unmapped")):
        layout[100 * k : 100 * k + 100] = h5py.VirtualSource(f"{k}.h5", "pos", (100, 3))
        if not (k and fault == "file"):
            with h5py.File(tmp_path / f"{k}.h5", "w") as file:
                file["other" if k and fault == "dataset" else "pos"] = POINTS[100 * k :][:100]
    with h5py.File(path := tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("pos", layout)
    if fault is None:
        np.testing.assert_array_equal(read(path), POINTS)
    else:
        with pytest.raises(dx.InputError, match=r"1\.h5 is missing|never written"):
            read(path)


@pytest.mark.parametrize("chunks", [None, (50, 3)])
def test_rows_that_were_never_written_are_not_zeros(tmp_path, chunks):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        dataset = file.create_dataset("pos", POINTS.shape, "f8", chunks=chunks)
        if chunks:
            dataset[:150] = POINTS[:150]
    with pytest.raises(dx.InputError, match="never written"):
        read(path)


def test_packed_integers_with_a_fill_value(tmp_path):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file["pos"] = np.array([[1, 2, 3], [-1, 2, 3]], "i2")
        file["pos"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-1)
    with pytest.warns(dx.DaskxiWarning, match="Dropped 1 of 2"):
        assert read(path, invalid="drop").tolist() == [[10.5, 11, 11.5]]


def test_a_simulation_in_pieces(tmp_path):
    for k, rows in enumerate([POINTS[:120], None, POINTS[120:]]):
        with h5py.File(tmp_path / f"groups.{k}.hdf5", "w") as file:
            file.create_group("Header").attrs.update(NumFiles=3, UnitLength_in_cm=3.085678e21)
            file["Group/GroupPos"] = POINTS
            if rows is not None:
                file["Subhalo/SubhaloPos"] = rows
    options = {"xyz": "SubhaloPos", "units": {"SubhaloPos": "kpc/h"}}
    np.testing.assert_allclose(read(tmp_path / "groups.*", **options), POINTS / 1000)
    with pytest.warns(dx.DaskxiWarning, match="one of 3 pieces, and only 2"):
        read(tmp_path / "groups.[01].hdf5", **options)
    with pytest.warns(dx.DaskxiWarning, match='units={"Subhalo/SubhaloPos": "kpc/h"}'):
        read(tmp_path / "groups.*", xyz="SubhaloPos")
    with pytest.raises(dx.InputError, match="no column 'Typo'"):
        read(tmp_path / "groups.*", xyz="Typo")


def test_a_piece_of_a_gadget4_catalogue(shared):
    path = shared / "data/gadget4/fof_subhalo_tab_264.19.hdf5"
    with pytest.warns(dx.DaskxiWarning, match="one of 20 pieces"), h5py.File(path) as file:
        np.testing.assert_array_equal(read(path, xyz="SubhaloPos"), file["Subhalo/SubhaloPos"])
