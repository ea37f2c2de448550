"""The noise that counted randoms are said to add, against its scatter among sets of randoms."""

import numpy as np
import pytest

import daskxi as dx


@pytest.mark.parametrize("members", [1, 40])
def test_the_noise_of_the_randoms_is_their_scatter_for_clustered_galaxies_too(members):
    rng = np.random.default_rng(0)
    data = rng.uniform(0, 200, (4000 // members, 3)).repeat(members, axis=0)
    data = np.abs(200 - np.abs(200 - data - rng.normal(0, 2, data.shape)))
    runs = [
        dx.correlate(data, randoms=rng.uniform(0, 200, (8000, 3)), bins=[6, 10, 15, 22]).compute()
        for _ in range(40)
    ]
    reported = np.sqrt(np.mean([run.randoms_error**2 for run in runs], axis=0))
    ratios = np.std([run.xi for run in runs], axis=0, ddof=1) / reported
    assert np.all((ratios > 0.7) & (ratios < 1.35)), ratios
