import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.cli.edges import edges_of
from daskxi.cli.main import main

EDGES = [-1.5, 0.5, 2, 10]


@pytest.mark.parametrize(
    "text",
    [
        "-1.5\n0.5\n2\n10\n",
        "# made by hand\npi [Mpc/h]\n\n-1.5\r\n.5 # small\n2e0\n10",
        "-1,5\n0,5\n2\n10\n",
        "-1.5 0.5 2 10\n",
        "-1.5 0.5\n0.5 2\n2 10\n",
        "hi,lo\n0.5,-1.5\n2,0.5\n10,2\n",
        "lo,hi\n-1.5,0.5\n0.5,2\n2,10\n",
    ],
)
def test_edges_in_a_text_file(tmp_path, text):
    (tmp_path / "edges").write_text(text)
    assert edges_of([str(tmp_path / "edges")], "--pi").tolist() == EDGES


def test_edges_in_other_files(tmp_path):
    np.save(tmp_path / "e.npy", EDGES)
    Table({"edge": EDGES}).write(tmp_path / "e.fits")
    for name in ("e.npy", "e.fits"):
        assert edges_of([str(tmp_path / name)], "--pi").tolist() == EDGES
    (tmp_path / "whole").write_text("1,5\n5,10\n")
    assert edges_of([str(tmp_path / "whole")], "--pi").tolist() == [1, 5, 10]


@pytest.mark.parametrize(
    ("text", "message"), [("1 2\n3 4\n", "bins that touch"), ("1\n2\nx\n4\n", "line 3: found 'x'")]
)
def test_a_file_that_holds_no_edges(tmp_path, text, message):
    (tmp_path / "edges").write_text(text)
    with pytest.raises(dx.InputError, match=message):
        edges_of([str(tmp_path / "edges")], "--bins")


@pytest.mark.parametrize("edges", ["-20,0,20", "-2e1 0 2e1", "lin:-20:20:2", "edges.txt"])
def test_signed_edges(tmp_path, monkeypatch, edges):
    monkeypatch.chdir(tmp_path)
    np.savetxt("edges.txt", [-20, 0, 20])
    np.save("box.npy", np.random.default_rng(0).uniform(-50, 50, (100, 3)))
    flags = (
        "xi box.npy --xyz 0 1 2 --box 100 --origin -5e1 --periodic --los z --bins 2,10 -o xi.npz"
    )
    assert main(f"{flags} --pi {edges}".split()) == 0
    assert dx.load("xi.npz").bins.all_edges[1].tolist() == [-20, 0, 20]
