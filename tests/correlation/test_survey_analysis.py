"""What DESI's analysis does, against pycorr's numbers and against its definitions."""

import h5py
import numpy as np
import pytest

import daskxi as dx
from daskxi.cli.main import main
from daskxi.mocks.fibres import desi_files
from daskxi.mocks.writing import write_files

pytestmark = pytest.mark.filterwarnings("ignore:xi is NaN")
PYCORR = {
    "s": np.logspace(-0.5, 1, 31),
    "smu": dx.SMuBins(np.linspace(1, 41, 41), np.linspace(-1, 1, 21)),
    "rppi": dx.RpPiBins(np.linspace(1, 41, 41), np.linspace(-20, 20, 41)),
    "theta": dx.ThetaBins(np.logspace(-2, 0, 31)),
}


@pytest.fixture(scope="module")
def reference(shared):
    return dict(np.load(shared / "reference/pycorr-survey.npz"))


def measure(reference, region="north", bitweights=None, **options):
    data, weights = reference[f"{region}.data"], reference[f"{region}.data_weights"]
    randoms = reference[f"{region}.randoms"], reference[f"{region}.randoms_weights"]
    if options.pop("shift", False):
        options["shifted"] = dx.Catalog.from_arrays(reference["north.shifted"], randoms[1])
    return dx.correlate(
        dx.Catalog.from_arrays(data, weights, bitweights=bitweights),
        randoms=dx.Catalog.from_arrays(*randoms),
        bins=dx.SMuBins(reference["s_edges"], reference["mu_edges"]),
        **options,
    ).compute()


@pytest.mark.parametrize(
    "case",
    [
        "plain",
        "theta_cut",
        "rp_cut",
        "shifted",
        "combined",
        "pip_total",
        "pip_counter",
        "pip_counter_angular",
    ],
)
def test_the_cases_of_pycorr(reference, case):
    angular = reference["angular_theta"], reference["angular_weight"]
    options = {
        "theta_cut": {"cut": dx.PairCut(theta=0.05)},
        "rp_cut": {"cut": dx.PairCut(rp=2.5)},
        "shifted": {"shift": True},
        "pip_counter": {"pair_weights": dx.PairWeights(normalization="counter")},
        "pip_counter_angular": {
            "pair_weights": dx.PairWeights(normalization="counter", angular=angular)
        },
    }.get(case, {})
    result = measure(
        reference, bitweights=reference["north.bitweights"] if "pip" in case else None, **options
    )
    if case == "combined":
        result = dx.combine([result, measure(reference, "south")])
    np.testing.assert_allclose(result.dd.normalized, reference[f"{case}.dd"], rtol=1e-7)
    np.testing.assert_allclose(result.xi, reference[f"{case}.xi"], rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(
        result.multipoles(), reference[f"{case}.poles"], rtol=1e-7, atol=1e-9
    )


@pytest.mark.parametrize(
    "weights",
    ["bitwise_weights", "individual_bitwise_weights", "individual_bitwise_angular_upweights"],
)
@pytest.mark.parametrize("kind", ["s", "smu", "rppi", "theta"])
def test_the_bitwise_tables_of_pycorr(shared, kind, weights):
    folder = shared / "data/pycorr-ref"
    weight = "individual_weight" if "individual" in weights else None
    data = dx.read_catalog(folder / "catalogs/data_1.txt", weight=weight, bitweights=[3, 4])
    randoms = dx.read_catalog(folder / "catalogs/randoms_1.txt", weight=weight)
    table = np.loadtxt(folder / "custom_angular_upweights.txt").T if "angular" in weights else None
    rules = dx.PairWeights(64, offset=0, always=1, angular=table, angular_dr=table)
    path = folder / f"twopoint_{kind}/correlation_function_auto1_{weights}.txt"
    result = dx.correlate(data, bins=PYCORR[kind], randoms=randoms, pair_weights=rules).compute()
    # pycorr interpolates in a cosine, which at 0.01 degrees has lost eight of its digits.
    slack = 1 if table is None else 1e4
    expected = np.loadtxt(path)[:, -1]
    np.testing.assert_allclose(result.xi.ravel(), expected, 1e-11 * slack, 1e-11 * slack)
    for counts, name in ((result.dd, "D1D1"), (result.dr, "D1R1")):
        path = folder / f"twopoint_{kind}/counts_{name}_{weights}.txt"
        assert counts.norm == pytest.approx(float(path.read_text().split()[2]), rel=1e-13)
        np.testing.assert_allclose(
            counts.counts.ravel(), np.loadtxt(path)[:, -1], rtol=6e-12 * slack
        )


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: found.update(
                {name: item[()] if hasattr(item, "shape") else dict(item.attrs)}
            )
        )
    return found


@pytest.mark.parametrize("case", ["plain", "shifted"])
def test_an_export_is_the_file_that_lsstypes_wrote(shared, reference, tmp_path, case):
    measure(reference, shift=case == "shifted", mean_separations=True).export(tmp_path / "xi.h5")
    ours, theirs = datasets(tmp_path / "xi.h5"), datasets(shared / f"reference/lsstypes/{case}.h5")
    assert ours.keys() == theirs.keys()
    for name, value in theirs.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(ours[name], value, rtol=1e-7, err_msg=name)
        else:
            assert np.all(ours[name] == value), name


def test_an_export_holds_the_jackknife(reference, tmp_path):
    result = measure(reference, jackknife=5)
    result.export(tmp_path / "xi.h5")
    found = datasets(tmp_path / "xi.h5")

    def part(kind, region):
        norm = found[f"DR/{kind}-{region}/norm"]
        return np.array([found[f"DR/{kind}-{region}/normalized_counts"] * norm, norm])

    total = sum(part("ii", k) + part("ij", k) for k in range(5))
    counts, norm = total - part("ii", 3) - result.jackknife_alpha * (part("ij", 3) + part("ji", 3))
    np.testing.assert_allclose(
        counts / norm, result.dr.without_each_region(result.jackknife_alpha)[3], atol=1e-16
    )


@pytest.fixture(scope="module")
def desi(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("desi"), desi_files(), False)
    return folder


def read(path, weight="WEIGHT", **options):
    weight += " / WEIGHT_COMP" * ("bitweights" in options)
    return dx.read_catalog(path, cosmology=0.31, weight=f"{weight} / (1 + NX * 1e3)", **options)


def test_bitweights_undo_fibre_collisions(desi):
    options = {
        "bins": dx.RpPiBins([0.05, 0.4, 2, 8], [0, 20]),
        "randoms": read(desi / "north_*.ran.fits"),
    }
    parent, plain, weighted = (
        dx.correlate(data, **options).compute().wp()
        for data in (
            read(desi / "north_parent.fits"),
            read(desi / "north.fits", "WEIGHT_SYS"),
            read(desi / "north.fits", bitweights="BITWEIGHTS"),
        )
    )
    assert plain[0] < 0.65 * parent[0]
    assert np.all(np.abs(weighted / parent - 1) < [0.15, 0.03, 0.02])


def test_each_jackknife_realization_is_the_measurement_without_its_region(reference):
    rng = np.random.default_rng(0)
    names, extras = (
        ("data", "shifted", "randoms"),
        {"data": {"bitweights": reference["north.bitweights"]}},
    )
    points = {name: reference[f"north.{name}"] for name in names}
    cuts = np.quantile(points["randoms"][:, 2], [0.3, 0.6])
    weights = {name: rng.uniform(1, 2, len(p)) for name, p in points.items()}

    def without(region, **options):
        catalogs = {}
        for name, own in points.items():
            labels = np.searchsorted(cuts, own[:, 2])
            columns = {"weights": weights[name], "labels": labels, **extras.get(name, {})}
            catalogs[name] = dx.Catalog.from_arrays(
                own[labels != region], **{k: v[labels != region] for k, v in columns.items()}
            )
        return dx.correlate(**catalogs, bins=[2, 10, 30], cut=dx.PairCut(rp=3), **options).compute()

    whole = without(None, jackknife="labels", jackknife_alpha=1)
    np.testing.assert_allclose(whole.realizations, [without(k).xi for k in range(3)], rtol=1e-9)


def test_shifted_randoms_take_rr_from_a_window_or_an_earlier_result(tmp_path):
    box, edges = dx.Box(100), [5, 10, 20]
    data, shifted = (
        box.sample(n, sequence="random", seed=n).positions.compute() + 1 for n in (900, 4000)
    )
    result = dx.correlate(data, bins=edges, window=box, shifted=shifted).compute()
    dd, ds, ss = (
        dx.count_pairs(*sides, bins=edges).compute().normalized
        for sides in ([data], [data, shifted], [shifted])
    )
    rr = dx.expected_rr(box, bins=edges).compute().normalized
    np.testing.assert_allclose(result.xi, (dd - 2 * ds + ss) / rr)
    np.testing.assert_allclose(result.with_estimator("peebles-hauser").xi, (dd - ss) / rr)
    assert not result.integration_error.any()
    result.save(tmp_path / "xi.npz")
    again = dx.correlate(
        data, bins=edges, shifted=shifted, rr=dx.load(tmp_path / "xi.npz")
    ).compute()
    np.testing.assert_array_equal(again.xi, result.xi)
    with pytest.raises(dx.InputError, match="another geometry"):
        dx.correlate(data + 90, bins=edges, shifted=shifted + 90, rr=result).compute()
    periodic = dx.correlate(data, bins=edges, window=dx.Box(100, periodic=True)).compute()
    with pytest.raises(dx.InputError, match="periodic box"):
        dx.correlate(data, bins=edges, shifted=shifted, rr=periodic).compute()
    with pytest.raises(dx.InputError, match="landy-szalay or peebles-hauser"):
        result.with_estimator("hamilton")
    with pytest.raises(dx.InputError, match="has the cut None"):
        dx.correlate(data, bins=edges, window=box, rr=result, cut=dx.PairCut(rp=1))


def test_randoms_are_split_by_file_above_a_scale(desi, tmp_path):
    data, randoms, edges = (
        read(desi / "south.fits"),
        read(desi / "south_*.ran.fits"),
        [1, 5, 10, 20],
    )
    rr = (
        dx.correlate(data, bins=edges, randoms=randoms, rr=dx.SplitRandoms(3, above=7), jackknife=4)
        .compute()
        .rr
    )
    whole = dx.count_pairs(randoms, bins=edges).compute()
    files = [
        dx.count_pairs(read(desi / f"south_{k}.ran.fits"), bins=edges).compute() for k in range(3)
    ]
    split = sum(file.counts for file in files) / sum(file.norm for file in files)
    np.testing.assert_allclose(rr.normalized, [*whole.normalized[:2], split[2]], rtol=1e-12)
    # Files that are parts of the sky would give a wrong RR, so their points are dealt out.
    points = randoms.positions.compute()
    for k, part in enumerate(np.array_split(points[np.argsort(points[:, 2])], 3)):
        np.save(tmp_path / f"{k}.npy", part)
    slices = dx.read_catalog(tmp_path / "*.npy", xyz=(0, 1, 2))
    dealt = (
        dx.correlate(points[::9], bins=edges, randoms=slices, rr=dx.SplitRandoms(3)).compute().rr
    )
    np.testing.assert_allclose(
        dealt.normalized, dx.count_pairs(points, bins=edges).compute().normalized, rtol=0.04
    )


def test_joined_regions_keep_their_errors_and_jackknives():
    results = []
    for side, origin, size in ((60, 0, 900), (80, 200, 700)):
        box = dx.Box(side, origin=origin)
        methods = {"dr": dx.Shells(8), "rr": dx.Shells(500, repeats=side // 10)}
        data = box.sample(size, sequence="random")
        results.append(
            dx.correlate(data, bins=[4, 9, 20], window=box, jackknife=4, **methods).compute()
        )
    joined, shares = dx.combine(results), np.array([900 * 899, 700 * 699]) / (900 * 899 + 700 * 699)
    np.testing.assert_allclose(joined.rr.normalized, shares @ [r.rr.normalized for r in results])
    np.testing.assert_allclose(joined.rr.error**2, shares**2 @ [r.rr.error**2 for r in results])
    assert joined.realizations.shape == (8, 2)
    assert np.all(
        joined.jackknife_error < 1.2 * np.max([r.jackknife_error for r in results], axis=0)
    )
    for other, message in {
        results[0]: "same region",
        results[1].rebin(2): "different bins",
        results[1].with_estimator("hamilton"): "different estimators",
    }.items():
        with pytest.raises(dx.InputError, match=message):
            dx.combine([results[0], other])


def test_the_command_gives_the_librarys_numbers_on_a_cluster(desi, tmp_path, client):
    (tmp_path / "angular.txt").write_text("# theta weight\n0.001 1.5\n0.1 1.0\n")
    rules = dx.PairWeights(normalization="counter", angular=([0.001, 0.1], [1.5, 1]))
    options = {
        "cut": dx.PairCut(theta=0.01),
        "pair_weights": rules,
        "rr": dx.SplitRandoms(3, 5),
        "jackknife": 3,
    }
    flags = (
        "--cosmology 0.31 --bitweights BITWEIGHTS --normalization counter --cut-theta 0.01"
        f" --jackknife 3 --bins 1 5 9 --mu 4 --rr split:3:5 --angular {tmp_path}/angular.txt"
        f" --checkpoint {tmp_path}/done"
    )
    results = []
    for region in ("north", "south"):
        data, randoms = desi / f"{region}.fits", desi / f"{region}_*.ran.fits"
        words = f"xi {data} --randoms {randoms} {flags} -o {tmp_path}/{region}.npz --weight"
        weights = "WEIGHT/WEIGHT_COMP/(1+NX*1e3) --randoms-weight WEIGHT/(1+NX*1e3)"
        assert main([*words.split(), *weights.split()]) == 0
        stored = read(data, bitweights="BITWEIGHTS").to_zarr(tmp_path / region)
        job = dx.correlate(
            stored,
            bins=dx.SMuBins([1, 5, 9], np.linspace(0, 1, 5)),
            randoms=read(randoms),
            **options,
        )
        results.append(job.compute(scheduler=client))
    files = [f"{tmp_path}/{name}" for name in ("north.npz", "south.npz", "both.npz", "both.h5")]
    assert main(["combine", *files[:2], "-o", *files[2:]]) == 0
    np.testing.assert_allclose(
        dx.load(files[2]).realizations, dx.combine(results).realizations, rtol=1e-10
    )
