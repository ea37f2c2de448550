"""How a result, a window and a plan show in a notebook."""

import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import daskxi as dx

SURVEY = dx.Survey(
    dx.SkyRectangle((0, 30), (0, 20)), dx.RadialSelection.constant(distances=(150, 300))
)
DATA = SURVEY.sample(2000, sequence="random")


def text_of(thing):
    """It must be well formed."""
    return " ".join(ElementTree.fromstring(thing._repr_html_()).itertext())


@pytest.mark.parametrize("bins", [[5, 10, 20], dx.SMuBins([5, 10, 20], np.linspace(0, 1, 6))])
def test_a_result_shows_its_methods_and_its_values(bins):
    result = dx.correlate(DATA, bins=bins, window=SURVEY, jackknife=5, tolerance=0.02).compute()
    shown = result.xi if result.xi.ndim == 1 else result.multipoles()[0]
    assert all(words in text_of(result) for words in ("Rings", "5 regions", f"{shown[1]:.4g}"))


def test_text_from_a_file_stays_text():
    result = dx.correlate(DATA, bins=[5, 10], window=SURVEY, tolerance=0.02).compute()
    marked = dataclasses.replace(result, rr=result.rr._noting({"name": "<b>&"}))
    assert "<b>&" in text_of(marked)


def test_windows_and_plans_show_their_sizes():
    assert "SkyRectangle" in text_of(SURVEY)
    assert "150 to 300 Mpc/h" in text_of(dx.Survey.from_randoms(SURVEY.sample(20_000)))
    assert "2,000 x 2,000" in text_of(dx.count_pairs(DATA, bins=[5, 10]).plan())


def test_plots_of_several_panels_go_into_the_figure_that_they_are_given():
    other, options = SURVEY.sample(2000, sequence="random", seed=1), {"bins": [5, 10, 20]}
    options |= {"window": SURVEY, "tolerance": 0.02}
    many = dx.correlate_many([DATA, other], **options).compute()
    joint = dx.correlate_samples({"a": DATA, "b": other}, **options).compute()
    for thing, panels in ((SURVEY, 2), (many, 2), (joint, 3)):
        figure = Figure()
        assert thing.plot(figure=figure).figure is figure
        assert len(figure.axes) >= panels
