"""Masks in the formats beyond plain maps, each against the same mask made another way."""

from argparse import Namespace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import HEALPix

import daskxi as dx
from daskxi.cli.geometry import _footprint

rng = np.random.default_rng(0)
RA, DEC = rng.uniform(0, 360, 20_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 20_000)))


def pixels_of(nside, order):
    import astropy.units as u

    return HEALPix(nside, order).lonlat_to_healpix(RA * u.deg, DEC * u.deg)


@pytest.mark.parametrize("kind", ["float", "integer", "bits", "wide", "table", "compressed"])
def test_healsparse(tmp_path, kind):
    full = np.zeros(12 * 16**2)
    full[5 * 64 : 6 * 64], full[2 * 64 : 3 * 64] = rng.integers(0, 3, (2, 64))
    coverage = -64 * np.arange(48)
    coverage[[5, 2]] += [64, 128]
    sparse = np.concatenate([np.zeros(64), full[5 * 64 : 6 * 64], full[2 * 64 : 3 * 64]])
    unseen = np.where(sparse > 0, sparse, -1.6375e30)
    hdu, header = {
        "float": (fits.ImageHDU(unseen.astype("f4")), {}),
        "integer": (fits.ImageHDU(np.where(sparse, sparse, -9).astype("i2")), {"SENTINEL": -9}),
        "bits": (fits.ImageHDU(np.packbits(sparse > 0, bitorder="little")), {"BITPACK": True}),
        "wide": (
            fits.ImageHDU(np.outer(sparse, [0, 4]).astype("u1").ravel()),
            {"WIDEMASK": True, "WWIDTH": 2},
        ),
        "table": (fits.BinTableHDU(Table({"a": sparse + 9, "b": unseen})), {"PRIMARY": "b"}),
        "compressed": (fits.CompImageHDU(sparse.astype("i4")), {"SENTINEL": 0}),
    }[kind]
    first = fits.PrimaryHDU(coverage)
    first.header.update(PIXTYPE="HEALSPARSE", NSIDE=2)
    hdu.header.update(PIXTYPE="HEALSPARSE", NSIDE=16, **header)
    fits.HDUList([first, hdu]).writeto(tmp_path / "m")
    expected = np.sign(full) if kind in ("bits", "wide") else full
    found = dx.read_footprint(tmp_path / "m").weight(RA, DEC)
    np.testing.assert_array_equal(found, expected[pixels_of(16, "nested")])


@pytest.mark.parametrize(("header", "order"), [({"NEST": 0}, "ring"), ({"NEST": True}, "nested")])
def test_a_list_of_pixels(tmp_path, header, order):
    listed = rng.permutation(12 * 8**2)[:300]
    table = Table({"FRACGOOD": listed / 1000, "HPIX": listed}, meta={"NSIDE": 8, **header})
    table.write(tmp_path / "m.fits")
    found = dx.read_footprint(tmp_path / "m.fits", frame="equatorial").weight(RA, DEC)
    pixels = pixels_of(8, order)
    np.testing.assert_array_equal(found, np.isin(pixels, listed) * pixels / 1000)
    table.meta["ORDERING"] = "NESTED" if order == "ring" else "RING"
    table.write(tmp_path / "other.fits")
    with pytest.raises(dx.InputError, match="must agree"):
        dx.read_footprint(tmp_path / "other.fits", frame="equatorial")


def test_one_real_mask_as_a_list_and_as_healsparse(shared):
    folder = shared / "data/masks-sparse"
    listed = dx.read_footprint(folder / "test_dr8_mask.fit", frame="equatorial")
    sparse = dx.read_footprint(folder / "test_dr8_mask_hs.fit")
    assert listed.describe()["digest"] == sparse.describe()["digest"]
    area = fits.getheader(folder / "test_dr8_mask.fit", 1)["AREA"]
    assert sparse.mapped_mass * (180 / np.pi) ** 2 == pytest.approx(area, rel=1e-5)


def test_a_moc_whose_column_has_no_name(tmp_path):
    hdu = fits.BinTableHDU.from_columns([fits.Column("RANGE", "K", array=[0, 3 * 4**29])])
    hdu.header.update(ORDERING="RANGE", COORDSYS="C")
    hdu.writeto(path := tmp_path / "m")
    path.write_bytes(path.read_bytes().replace(b"TTYPE1  =", b"COMMENT  "))
    assert dx.read_footprint(path).area == pytest.approx(129600 / np.pi / 4)


def polygons(tmp_path, text):
    (tmp_path / "m.ply").write_text(text)
    return dx.read_footprint(tmp_path / "m.ply")


@pytest.mark.parametrize("facts", [", 0.25 ", ", 0.25 weight, 7 pixel, 3.1 str", " 2.5D-1 7 3.1"])
def test_a_polygons_weight_with_or_without_its_word(tmp_path, facts):
    assert polygons(tmp_path, f"polygon 1 ( 1 caps{facts}):\n0 0 1 0.5\n").weight(0, 80) == 0.25


def test_other_mangle_shapes_are_not_skipped(tmp_path):
    with pytest.raises(dx.InputError, match=r"line 1: 'circle 0 1 1' .*poly2poly"):
        polygons(tmp_path, "circle 0 1 1\n0 -90 60\npolygon 1 ( 1 caps ):\n0 0 1 0.5\n")


def test_polygons_in_fits(tmp_path):
    axes = [[[0, 0, 1.0], [1, 0, 0], [0, 1, 0]]]
    columns = {"XCAPS": axes, "CMCAPS": [[0.5, 1, -1]], "NCAPS": [3], "USE_CAPS": [5]}
    Table({**columns, "WEIGHT": [0.8]}).write(tmp_path / "m.fits")
    found = dx.read_footprint(tmp_path / "m.fits").weight(RA, DEC)
    np.testing.assert_array_equal(found, 0.8 * ((DEC > 30) & (RA > 180)))


def test_a_file_of_holes(tmp_path):
    holes = polygons(tmp_path, "polygon 0 ( 1 caps, 0 weight ):\n0 0 1 0.5\n")
    north = dx.SkyRectangle(dec=(0, 90))
    for footprint in (north - holes, north & holes, holes & north):
        np.testing.assert_array_equal(footprint.weight(RA, DEC), (DEC > 0) & (DEC < 30))
    with pytest.raises(dx.InputError, match="mask - holes"):
        dx.Survey(holes)


def test_a_polygon_of_a_few_arcseconds(tmp_path):
    size = 2 * np.sin(np.radians(10 / 3600) / 2) ** 2
    field = polygons(tmp_path, f"polygon 0 ( 1 caps ):\n0.6 0 0.8 {size}\n")
    assert field.area == pytest.approx(np.pi * (10 / 3600) ** 2, rel=1e-3)


def test_a_union_takes_the_larger_weight_and_fills_evenly(tmp_path):
    cap = polygons(tmp_path, "polygon 0 ( 1 caps, 0.5 weight ):\n0 0 1 0.5\n")
    union = cap | dx.SkyRectangle((0, 90), (0, 90))
    expected = np.maximum(0.5 * (DEC > 30), (RA < 90) & (DEC > 0))
    np.testing.assert_array_equal(union.weight(RA, DEC), expected)
    assert union.area == pytest.approx(129600 / np.pi * (1 / 4 + 1 / 16), rel=1e-3)
    points = dx.Survey(union).sample(50_000)
    above = points.positions.compute()[:, 2] > 0.5
    assert np.average(above, weights=points.weights.compute()) == pytest.approx(5 / 7, abs=2e-3)


def test_a_healsparse_maps_frame_is_heeded(tmp_path):
    coverage = -4 * np.arange(12)
    coverage[0] += 4
    header = fits.Header({"PIXTYPE": "HEALSPARSE", "NSIDE": 1})
    hdus = [fits.PrimaryHDU(coverage, header), fits.ImageHDU(np.repeat([0.0, 1], 4), header)]
    hdus[1].header["NSIDE"] = 2
    fits.HDUList(hdus).writeto(path := tmp_path / "m")
    # The middle of the first base pixel, if that is Galactic.
    place = SkyCoord(45, 42, unit="deg", frame="galactic").icrs
    places = [45, place.ra.deg], [42, place.dec.deg]
    assert dx.read_footprint(path).weight(*places).tolist() == [1, 0]
    flags = Namespace(binary=False, mask_column=None, frame="galactic", union=False, veto=[])
    flags.ra = flags.dec = None
    assert _footprint(flags, [str(path)]).weight(*places).tolist() == [0, 1]
    fits.setval(path, "COORDSYS", value="G", ext=1)
    assert dx.read_footprint(path).weight(*places).tolist() == [0, 1]
