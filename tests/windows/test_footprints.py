import gzip

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix

import daskxi as dx
from daskxi import kernels, sky
from daskxi.windows.polygons import PolygonFootprint

rng = np.random.default_rng(0)
RA, DEC = rng.uniform(0, 360, 20_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 20_000)))
WHOLE_SKY = 360**2 / np.pi


def pixels(nside, order="nested", ra=RA, dec=DEC):
    return HEALPix(nside, order=order).lonlat_to_healpix(ra * u.deg, dec * u.deg)


def write_table(path, columns, **header):
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(name, form, array=values) for name, form, values in columns]
    )
    hdu.header.update(header)
    hdu.writeto(path)
    return path


def assert_bounded(footprint):
    axis, chord = footprint.bounding_cap
    inside = sky.unit_vectors(RA, DEC)[footprint.weight(RA, DEC) > 0]
    assert chord - 0.2 < np.linalg.norm(inside - axis, axis=1).max() <= chord


def test_a_moc_of_32_bit_ranges_in_the_galactic_frame(tmp_path):
    path = write_table(
        tmp_path / "moc", [("RANGE", "J", [5 << 24, 6 << 24])], ORDERING="RANGE", COORDSYS="G"
    )
    assert dx.read_footprint(path).area == pytest.approx(WHOLE_SKY / 48)
    assert_bounded(dx.read_footprint(path))


def test_pixels_are_those_of_astropy(variant):
    ra, dec = np.r_[RA, 10, 100, 359.99999], np.r_[DEC, 89.9999, -89.9999, 0.001]
    vectors = sky.unit_vectors(ra, dec).T.copy()
    found = kernels.sampling().to_pixels(vectors)
    np.testing.assert_array_equal(found >> 2 * (29 - 14), pixels(2**14, ra=ra, dec=dec))
    np.testing.assert_allclose(kernels.sampling().to_vectors(found), vectors, atol=3e-9)


def test_directions_on_the_seams_of_healpix_stay_in_place(variant):
    ra, dec = np.meshgrid(
        np.arange(0, 361, 22.5), np.r_[-90, 90, 0, np.degrees(np.arcsin([2 / 3, -2 / 3, 1 / 3]))]
    )
    vectors = sky.unit_vectors(ra.ravel(), dec.ravel()).T.copy()
    np.testing.assert_allclose(
        kernels.sampling().to_vectors(kernels.sampling().to_pixels(vectors)), vectors, atol=1e-8
    )


@pytest.mark.parametrize("frame", ["C", "G"])
@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("order", ["ring", "nested"])
def test_healpix_maps(tmp_path, order, partial, frame):
    values = np.random.default_rng(1).random(12 * 16**2)
    values[::3], values[1::7], values[2::11] = 0, np.nan, -1.6375e30
    kept = np.flatnonzero(values > 0)[::-1]
    columns = (
        [("PIXEL", "K", kept), ("SIGNAL", "D", values[kept])]
        if partial
        else [("T", "1024D", values.reshape(-1, 1024))]
    )
    footprint = dx.read_footprint(
        write_table(tmp_path / "map", columns, ORDERING=order.upper(), NSIDE=16, COORDSYS=frame)
    )
    place = (
        SkyCoord(RA, DEC, unit="deg").transform_to("icrs" if frame == "C" else "galactic").spherical
    )
    expected = np.where(values > 0, values, 0)[pixels(16, order, place.lon.deg, place.lat.deg)]
    np.testing.assert_array_equal(footprint.weight(RA, DEC), expected)
    assert_bounded(footprint)
    assert footprint.area == pytest.approx(len(kept) / len(values) * WHOLE_SKY)
    drawn = footprint.weigh(footprint.from_square(*np.random.default_rng(2).random((2, 50_000)))[0])
    assert drawn.mean() == pytest.approx((values[kept] ** 2).sum() / values[kept].sum(), rel=0.01)


def test_an_unmarked_frame_is_reported_and_can_be_set(tmp_path):
    path = write_table(
        tmp_path / "map.fits", [("T", "E", np.arange(12) < 4)], ORDERING="RING", NSIDE=1
    )
    with pytest.warns(dx.DaskxiWarning, match="taken as equatorial"):
        assert dx.read_footprint(path).weight(193, -10) == 0
    assert dx.read_footprint(path, frame="galactic").weight(193, -10) == 1


@pytest.mark.parametrize(
    ("form", "blank", "header"), [("B", 255, {"TNULL1": 255}), ("E", 1e30, {"BAD_DATA": 1e30})]
)
def test_null_pixels_are_outside(tmp_path, form, blank, header):
    columns = [("T", form, np.repeat([1, blank], 6))]
    path = write_table(tmp_path / "map", columns, ORDERING="RING", NSIDE=1, COORDSYS="C", **header)
    assert dx.read_footprint(path).area == pytest.approx(WHOLE_SKY / 2)


@pytest.mark.parametrize("keyword", ["MOCDIM", "MOC"])
def test_a_moc_of_time_is_refused(tmp_path, keyword):
    header = {"ORDERING": "NUNIQ", "COORDSYS": "C", keyword: "TIME"}
    with pytest.raises(dx.InputError, match="MOC of TIME"):
        dx.read_footprint(write_table(tmp_path / "moc", [("UNIQ", "K", [20, 21])], **header))


def test_mocs_of_both_versions(tmp_path):
    fine = np.unique(pixels(2**13)[:3000])
    uniq = np.r_[4 * 4**1 + 5, 4 * 4**3 + 700, 4 * 4**13 + fine]
    begins, shifts = np.r_[5, 700, fine], 2 * (29 - np.r_[1, 3, [13] * len(fine)])
    ranges = np.column_stack([begins << shifts, (begins + 1) << shifts]).ravel()
    expected = (pixels(2) == 5) | (pixels(8) == 700) | np.isin(pixels(2**13), fine)
    for name, form, numbers in (("NUNIQ", "UNIQ", uniq), ("RANGE", "RANGE", ranges)):
        path = write_table(tmp_path / name, [(form, "K", numbers)], ORDERING=name, COORDSYS="C")
        np.testing.assert_array_equal(dx.read_footprint(path).weight(RA, DEC), expected)


@pytest.mark.parametrize(
    ("ra", "dec", "inside"),
    [
        ((350, 10), (-5, 20), lambda: (np.abs(RA - 180) > 170) & (DEC > -5) & (DEC < 20)),
        ((-10, 10), (-5, 20), lambda: (np.abs(RA - 180) > 170) & (DEC > -5) & (DEC < 20)),
        ((30, 300), (-90, 0), lambda: (RA > 30) & (RA < 300) & (DEC < 0)),
        ((0, 360), (60, 90), lambda: DEC > 60),
    ],
)
def test_rectangles(ra, dec, inside):
    rectangle = dx.SkyRectangle(ra=ra, dec=dec)
    np.testing.assert_array_equal(rectangle.weight(RA, DEC), inside())
    assert rectangle.area / WHOLE_SKY == pytest.approx(inside().mean(), abs=0.006)
    assert rectangle.weight(ra, dec).all()
    assert_bounded(rectangle)


POLYGONS = """3 polygons
pixelization 6s
polygon 0 ( 1 caps, 0.5 weight, 0 pixel, 1.0 str):
 0 0 1 0.5
polygon 1 ( 2 caps, 0.25 weight, 0 pixel, 1.0 str):
 1 0 0 1.0D0
 0 0 1 -0.1
polygon 7 ( 1 cap, 0 weight):
 0 1 0 0.3
"""


def test_polygons_overlap_with_the_last_on_top(tmp_path):
    (tmp_path / "mask").write_bytes(gzip.compress(POLYGONS.replace("\n", "\r\n").encode()))
    x, y, z = sky.unit_vectors(RA, DEC).T
    expected = np.where(y > 0.7, 0, np.where((x > 0) & (z < 0.9), 0.25, np.where(z > 0.5, 0.5, 0)))
    footprint = dx.read_footprint(tmp_path / "mask")
    np.testing.assert_array_equal(footprint.weight(RA, DEC), expected)
    np.testing.assert_array_equal(
        dx.read_footprint(tmp_path / "mask", binary=True).weight(RA, DEC), expected > 0
    )
    band = dx.SkyRectangle(dec=(0, 50))
    in_band = (DEC > 0) & (DEC < 50)
    np.testing.assert_array_equal((footprint & band).weight(RA, DEC), expected * in_band)
    np.testing.assert_array_equal((band - footprint).weight(RA, DEC), in_band & (expected == 0))
    assert (footprint & band).area + (band - footprint).area == pytest.approx(band.area, rel=2e-4)


@pytest.mark.parametrize("count", [40, 600])
def test_overlapping_polygons_of_all_sizes_against_trying_every_one(count, variant):
    """They crowd around a pole of the pixels. The lowest has no caps, and is the whole sky."""
    rng = np.random.default_rng(count)

    def near_pole(size, spread):
        return sky.directions(rng.normal(size=(size, 3)) * spread + [0, 0, 1])

    starts = np.cumsum([0, 0, *rng.integers(1, 4, count - 1)])
    radii = 10 ** rng.uniform(-3.5, -1.3, starts[-1])
    caps = np.column_stack([near_pole(len(radii), 0.02), np.cos(radii)])
    # Some caps of each polygon, but never its first, are turned inside out.
    caps[np.setdiff1d(rng.choice(len(caps), count), starts)] *= -1
    weights, vectors = rng.random(count) * (np.arange(count) % 7 != 3), near_pole(50_000, 0.03)
    expected = np.zeros(len(vectors))
    for own, weight in zip(np.split(caps, starts[1:-1]), weights, strict=True):
        expected[(vectors @ own[:, :3].T >= own[:, 3]).all(axis=1)] = weight
    assert len(np.unique(expected)) > 10
    footprint = PolygonFootprint(caps, starts, weights, None, "crowded")
    np.testing.assert_array_equal(footprint.weigh(vectors.T.copy()), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (POLYGONS.replace("3 polygons", "4 polygons"), "cut short"),
        (POLYGONS[:-11], "line 8"),
        ("circle 0 0 5\n", "poly2poly"),
        (POLYGONS.replace("0.25", "-1"), "negative"),
        (POLYGONS.replace("0.25", "nan"), "weight is nan"),
        (POLYGONS.replace("0.25", "****"), "line 5"),
    ],
)
def test_bad_polygon_files(tmp_path, text, message):
    (tmp_path / "mask.ply").write_text(text)
    with pytest.raises(dx.InputError, match=message):
        dx.read_footprint(tmp_path / "mask.ply")


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("masks-mangle/DR8.SDSS.ply", 8078),
        ("masks-mangle/DR14.LRG_N.ply", 1313),
        ("masks-moc/P-SDSS9-r.fits", 0.3624 * WHOLE_SKY),
    ],
)
def test_areas_of_real_masks(shared, name, area):
    footprint = dx.read_footprint(shared / "data" / name, binary=True)
    assert footprint.area == pytest.approx(area, rel=2e-4)
    # An intersection is measured by looking up points, not from the file's own areas. Those of
    # LRG_N add up to 0.3% too much: it calls itself balkanized, but some polygons overlap.
    looked_up = area * (0.997 if "LRG_N" in name else 1)
    assert (footprint & dx.SkyRectangle()).area == pytest.approx(looked_up, rel=5e-4)


@pytest.mark.parametrize("name", ["boss_survey", "window.dr6safe0.slice", "DR14.LRG_N"])
def test_real_polygons_against_trying_every_one(shared, name):
    path = shared / f"data/masks-mangle/{name}.ply"
    footprint = dx.read_footprint(path)
    vectors = footprint.from_square(*np.random.default_rng(0).random((2, 3000)))[0]
    expected = np.zeros(3000)
    for text in path.read_text().split("\npolygon ")[1:]:
        head, *lines = text.strip().splitlines()
        caps = np.array([line.split() for line in lines], float)
        drop = 1 - caps[:, :3] @ vectors
        inside = np.where(caps[:, 3:] < 0, drop > -caps[:, 3:], drop < caps[:, 3:]).all(axis=0)
        expected[inside] = float(head.split(",")[1].split()[0])
    assert expected.any()
    np.testing.assert_array_equal(footprint.weigh(vectors), expected)
