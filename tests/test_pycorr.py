"""The engine, where cosmodesi's pycorr is installed."""

import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("pycorr.twopoint_counter")

from daskxi.pycorr import TwoPointCorrelationFunction, TwoPointCounter, TwoPointCounterError


@pytest.mark.parametrize("case", ["plain", "theta_cut", "pip_counter_angular"])
def test_it_gives_what_corrfunc_gave_pycorr(shared, case):
    given = np.load(shared / "reference/pycorr-survey.npz")
    options = {"data_weights1": [given["north.data_weights"]]}
    if case == "theta_cut":
        options["selection_attrs"] = {"theta": (0.05, 180)}
    if case == "pip_counter_angular":
        options["data_weights1"] += list(given["north.bitweights"].T)
        options["weight_attrs"] = {"normalization": "counter"}
        options["D1D2_twopoint_weights"] = given["angular_theta"], given["angular_weight"]
    result = TwoPointCorrelationFunction(
        "smu",
        (given["s_edges"], given["mu_edges"]),
        data_positions1=given["north.data"],
        randoms_positions1=given["north.randoms"],
        randoms_weights1=given["north.randoms_weights"],
        position_type="pos",
        engine="daskxi",
        **options,
    )
    np.testing.assert_allclose(result.corr, given[f"{case}.xi"], rtol=1e-7, atol=1e-9)


def test_it_names_what_it_cannot_do():
    with pytest.raises(TwoPointCounterError, match="gpu=True"):
        TwoPointCounter("s", [1, 2], np.eye(3), position_type="pos", engine="daskxi", gpu=True)


@pytest.mark.parametrize("with_regions", [False, True])
def test_pycorr_alone_opens_what_it_saved(tmp_path, with_regions):
    data, randoms = np.split(np.random.default_rng(0).random((1500, 3)) * 50, [500])
    regions = {"data_samples1": data[:, 0] // 13, "randoms_samples1": randoms[:, 0] // 13}
    result = TwoPointCorrelationFunction(
        "smu",
        (np.linspace(1, 9, 5), np.linspace(-1, 1, 5)),
        data_positions1=data,
        randoms_positions1=randoms,
        position_type="pos",
        engine="daskxi",
        **{name: values.astype(int) for name, values in regions.items() if with_regions},
    )
    result.save(tmp_path / "xi.npy")
    script = """
import sys, numpy, pycorr
sys.modules["daskxi"] = None
result = pycorr.TwoPointCorrelationFunction.load("xi.npy")
numpy.save("poles.npy", numpy.vstack(result[::2](ells=(0, 2))))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = np.vstack(result[::2](ells=(0, 2)))
    np.testing.assert_allclose(np.load(tmp_path / "poles.npy"), expected, rtol=1e-12)


def test_every_form_of_import_gives_pycorrs_own_objects():
    import pycorr

    names = {}
    exec("from daskxi.pycorr import *\nfrom daskxi.pycorr.utils import BaseClass", names)
    assert names["TwoPointCorrelationFunction"] is pycorr.TwoPointCorrelationFunction
    assert names["BaseClass"] is pycorr.utils.BaseClass
