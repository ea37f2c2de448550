"""The engine, where cosmodesi's pycorr is installed."""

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
