"""Things that are put together must belong together: labels, regions, columns and weights."""

import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.cli.main import main
from daskxi.errors import recorded_warnings

EDGES = [10, 20, 30]


def sky_table(size, seed, ra=100):
    rng = np.random.default_rng(seed)
    columns = {"RA": rng.uniform(ra, ra + 20, size), "DEC": rng.uniform(-10, 10, size)}
    return Table(columns | {"Z": rng.uniform(0.1, 0.2, size), "W": rng.uniform(0.5, 1.5, size)})


def test_a_catalogues_arrays_keep_the_order_of_its_input():
    rng = np.random.default_rng(0)
    points, weights, labels = rng.random((3000, 3)) + 1, rng.random(3000), np.arange(3000)
    catalog = dx.Catalog.from_arrays(points, weights, labels=labels, chunk_size=100)
    assert len(catalog.chunks().index) > 1
    for found, given in ((catalog.positions, points), (catalog.weights, weights)):
        np.testing.assert_array_equal(found, given)
    np.testing.assert_array_equal(catalog.on_sky.labels, labels)
    np.testing.assert_array_equal(
        catalog.subset(lambda r: r[:, 3] > 0.5).labels, labels[weights > 0.5]
    )


def labelled(size, seed, label):
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(100, 120, size), np.degrees(np.arcsin(rng.uniform(0, 0.3, size)))
    r = np.cbrt(rng.uniform(400**3, 600**3, size))
    return dx.Catalog.from_sky(ra, dec, distance=r, labels=label((ra - 100) // 5, r))


SURVEY = dx.Survey(
    dx.SkyRectangle((100, 120), (0, np.degrees(np.arcsin(0.3)))),
    dx.RadialSelection.constant(distances=(400, 600)),
)
LABELS = {
    "sky": lambda stripe, r: stripe,
    "sky and distance": lambda stripe, r: 2 * stripe + (r > 520),
    "one stripe halved": lambda stripe, r: np.where((stripe == 1) & (r > 520), 4, stripe),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("geometry", ["window", "randoms"])
def test_labels_are_copied_in_as_many_dimensions_as_they_divide(kind, geometry):
    galaxies, randoms = labelled(5000, 0, LABELS[kind]), labelled(15_000, 1, LABELS[kind])
    unlabelled = {"window": SURVEY, "randoms": dx.Catalog.from_arrays(randoms.positions)}
    true, found = (
        dx.correlate(galaxies, bins=EDGES, jackknife="labels", tolerance=0.02, **given).compute().rr
        for given in ({"randoms": randoms}, {geometry: unlabelled[geometry]})
    )
    inside = [rr.region_counts[0].sum(axis=1) / rr.counts.sum() for rr in (found, true)]
    np.testing.assert_allclose(*inside, rtol=0.2)


def test_labels_that_a_window_cannot_follow():
    options = {"window": SURVEY, "jackknife": "labels", "tolerance": 0.1}
    radial = labelled(2000, 0, LABELS["sky and distance"])
    with pytest.warns(dx.DaskxiWarning, match="labels divide in distance"):
        dx.correlate(radial, bins=dx.ThetaBins([0.5, 1]), **options).compute()
    dealt = labelled(2000, 0, lambda stripe, r: np.arange(2000) % 3)
    with pytest.warns(dx.DaskxiWarning, match="no clear regions"):
        dx.correlate(dealt, bins=EDGES, **options).compute()


def region(tmp_path, name, ra, in_memory=False, **options):
    catalogs = []
    for kind, size in (("g", 1500), ("r", 3000)):
        sky_table(size, size + ra, ra).write(
            path := tmp_path / f"{name}{kind}.fits", overwrite=True
        )
        read = dx.read_catalog(path, cosmology=0.31, **options)
        kept = dx.Catalog.of_rows(np.array(read._as_array()), read.layout) if in_memory else read
        catalogs.append(kept)
    return dx.correlate(catalogs[0], randoms=catalogs[1], bins=EDGES).compute()


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize(
    ("north", "south", "message"),
    [
        ({}, {"weight": "W"}, "weights"),
        ({"weight": "W"}, {"weight": "W / 10.0"}, "weights"),
        ({}, {"redshifts": (0.13, 0.2)}, "cuts in redshift"),
        ({}, {"where": "Z < 0.17"}, "cuts in redshift"),
    ],
)
def test_combine_warns_of_unlike_samples(tmp_path, north, south, message, in_memory):
    parts = (
        region(tmp_path, "n", 100, in_memory, **north),
        region(tmp_path, "s", 300, in_memory, **south),
    )
    parts[0].save(tmp_path / "north.npz")
    with pytest.warns(dx.DaskxiWarning, match=message):
        dx.combine([dx.load(tmp_path / "north.npz"), parts[1]])


def test_combine_refuses_shared_galaxies_but_takes_two_regions_of_one_file(tmp_path):
    west, east = (region(tmp_path, "n", 100, where=cut) for cut in ("RA < 110", "RA >= 110"))
    both = dx.combine([west, east])
    assert both.info["galaxies"] == [1500]
    copy = region(tmp_path, "copy", 100, where="RA > 107")
    for parts in ([west, copy], [both, copy]):
        with pytest.raises(dx.InputError, match="share galaxies"):
            dx.combine(parts)


def test_shifted_randoms_have_columns_of_their_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    plain = [rng.uniform(0, 100, (size, 3)) for size in (500, 1500)]
    moved = [points + 3 * np.sin(points / 8) for points in plain]
    for name, before, after in zip("gr", plain, moved, strict=True):
        Table({"pos": before, "rec": after}).write(f"{name}.fits")
    flags = (
        "xi g.fits --xyz rec --shifted r.fits --randoms r.fits --bins 5,15 --overwrite -o xi.npz"
    )
    for more, warning in (("", "SS is RR"), ("--randoms-xyz pos", "has the galaxies' too")):
        assert main(f"{flags} {more}".split()) == 0
        assert warning in capsys.readouterr().err
    assert main(f"{flags} --randoms-xyz pos --shifted-xyz rec".split()) == 0
    assert "warning" not in capsys.readouterr().err
    expected = dx.correlate(moved[0], shifted=moved[1], randoms=plain[1], bins=[5, 15]).compute()
    np.testing.assert_allclose(dx.load("xi.npz").xi, expected.xi)


@pytest.fixture
def desi(tmp_path):
    table, rng = sky_table(2000, 0), np.random.default_rng(1)
    runs = rng.random((2000, 128)) < rng.uniform(0.3, 1, (2000, 1))
    table["BITWEIGHTS"] = np.packbits(runs, axis=1).view(np.int64)
    table["PROB_OBS"], table["WEIGHT_COMP"] = runs.mean(axis=1), 129 / (1 + runs.sum(axis=1))
    table["WEIGHT"] = table["W"] * table["WEIGHT_COMP"]
    table.write(tmp_path / "desi.fits")
    return table, tmp_path / "desi.fits"


@pytest.mark.parametrize(
    ("weight", "bitweights", "message"),
    [
        ("WEIGHT", None, None),
        ("W", None, None),
        ("WEIGHT / WEIGHT_COMP", "BITWEIGHTS", None),
        ("WEIGHT / (1 + W * 3)", "BITWEIGHTS", "count twice"),
        ("W * 129 / (1 + 128 * PROB_OBS)", "BITWEIGHTS", "count twice"),
        (["WEIGHT", "WEIGHT_COMP"], None, "count twice"),
        ("WEIGHT / WEIGHT_COMP", None, "not made up for"),
        ("PROB_OBS", "BITWEIGHTS", "not made up for"),
        ("BITWEIGHTS[0]", None, "look like bitweights"),
    ],
)
def test_fibres_are_corrected_for_once(desi, weight, bitweights, message):
    with recorded_warnings(silent=True) as said:
        dx.read_catalog(desi[1], cosmology=0.31, weight=weight, bitweights=bitweights)
    assert [message in text for text in said] == [True] * bool(message)


def test_arrays_of_weights_and_bitweights_that_are_mixed_up(desi):
    table = desi[0]

    def count(weights, bits):
        sky = table["RA"], table["DEC"]
        catalog = dx.Catalog.from_sky(*sky, weights=weights, bitweights=bits)
        dx.count_pairs(catalog, bins=dx.ThetaBins([0.1, 0.2])).compute()

    count(table["W"], table["BITWEIGHTS"])
    widened = np.array(table["BITWEIGHTS"]).view(np.int32).astype(np.int64)
    for weights, bits, message in [
        (table["WEIGHT"], table["BITWEIGHTS"], "count twice"),
        (table["PROB_OBS"], table["BITWEIGHTS"], "not made up for"),
        (table["BITWEIGHTS"][:, 0], None, "look like bitweights"),
        (None, widened, "too many bits set"),
    ]:
        with pytest.warns(dx.DaskxiWarning, match=message):
            count(weights, bits)
