"""DS9 regions as masks, against the `regions` package's own test in an image's plane."""

import numpy as np
import pytest
from astropy.wcs import WCS
from regions import Regions

import daskxi as dx
from daskxi.cli.main import main

STAR = ",".join(
    f"{0.4 * np.cos(t):.5f},{50 + 0.3 * np.sin(t):.5f}" for t in 0.8 * np.pi * np.arange(5)
)
SHAPES = [
    'circle(0.1,50,600")',
    "annulus(0,50.1,0.1,0.2)",
    "box(0,50,0.5,0.2,30)",
    "ellipse(00:00:10,+50:01:00,15',5',70)",
    "polygon(359.6,49.8,0.4,49.8,0.4,50.2,0,49.9,359.6,50.2)",
    "polygon(359.6,50.2,0.4,50.2,0.4,49.8,359.6,49.8,359.6,50.2)",
    f"polygon({STAR})",
]


def footprint(tmp_path, text):
    (tmp_path / "mask").write_text(text)
    return dx.read_footprint(tmp_path / "mask")


@pytest.mark.parametrize("frame", ["fk5", "fk4", "galactic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_holds_the_points_that_it_does_in_an_image(tmp_path, frame, shape):
    text = f"# Region file format: DS9\nglobal color=green\n{frame}\n{shape} # width=2\n"
    image = WCS(naxis=2)
    # The image is in the file's frame, from whose north DS9 measures angles.
    image.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if frame == "galactic" else ["RA---TAN", "DEC--TAN"]
    image.wcs.radesys = frame.upper() * (frame != "galactic")
    image.wcs.crval, image.wcs.cdelt = [0, 50], [-1e-3, 1e-3]
    places = image.pixel_to_world(*np.random.default_rng(0).uniform(-400, 400, (2, 5000)))
    expected = Regions.parse(text, format="ds9")[0].contains(places, image)
    found = footprint(tmp_path, text).weight(places.icrs.ra.deg, places.icrs.dec.deg)
    assert expected.sum() > 300
    assert np.count_nonzero(found != expected) <= 2


def test_areas_with_exclusions_and_holes(tmp_path, capsys):
    field = footprint(
        tmp_path, "icrs; -circle(10,0,0.5); circle(10,0,2); point(1,2)\nruler(1,2,3,4)"
    )
    cap = 2 * np.pi * (1 - np.cos(np.radians([2, 0.5]))) * np.degrees(1) ** 2
    assert field.area == pytest.approx(cap[0] - cap[1], rel=1e-3)
    assert main(["info", str(tmp_path / "mask")]) == 0
    assert "11.8 square degrees" in capsys.readouterr().out
    holes = footprint(tmp_path, 'icrs\n-circle(10,0,3")\n')
    assert (dx.SkyRectangle() - holes).weight(10, [0.0008, 0.0009]).tolist() == [0, 1]
    with pytest.raises(dx.InputError, match="holes"):
        dx.Survey(holes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image\ncircle(10,10,3)\n", "pixels"),
        ("physical\ncircle(10,10,3)\n", "DS9.*physical"),
        ("circle(10,10,3)\n", "DS9.*frame"),
        ("fk5\ncircle(1,2,3)\npanda(1,2,0,360,4,1,2,1)\n", "DS9.*panda"),
        ("fk5\ncircle(1,2,3)\ncircle(1,2,3i)\n", "DS9"),
        ("fk5\ncircle(1,2,3)\ncircle(1,2)\n", "DS9"),
    ],
)
def test_no_shape_is_skipped(tmp_path, text, message):
    with pytest.raises(dx.InputError, match=message):
        footprint(tmp_path, text)
