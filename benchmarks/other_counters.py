"""FCFC and DESI's Corrfunc, each in a process of its own, where they are installed.

FCFC's two programs are looked for on PATH. DESI's fork has the name of stock Corrfunc, so it needs
an environment of its own, whose Python is named in DESI_CORRFUNC_PYTHON. That runs this file.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

THREADS = 2
DESI_PYTHON = os.environ.get("DESI_CORRFUNC_PYTHON")
HAS_FCFC = all(map(shutil.which, ("FCFC_2PT", "FCFC_2PT_BOX", "stdbuf")))


class Problem(NamedTuple):
    """An auto-count in bins of s, (s, mu) or (rp, pi). The second axis has even bins from 0."""

    points: np.ndarray
    edges: np.ndarray
    kind: str = "s"
    columns: int = 1
    depth: float = 1.0
    los: str = "z"
    weights: np.ndarray | None = None
    boxsize: float | None = None

    @property
    def is_linear(self) -> bool:
        return bool(np.allclose(np.diff(self.edges), self.edges[-1] - self.edges[-2], rtol=1e-4))


def _fcfc_settings(problem: Problem, folder: Path) -> dict[str, object]:
    edges, weighted = problem.edges, problem.weights is not None
    np.savetxt(folder / "points", np.column_stack([problem.points, *[problem.weights] * weighted]))
    settings = {
        "CATALOG": "points",
        "ASCII_FORMATTER": f'"{" ".join(["%lf"] * (3 + weighted))}"',
        "POSITION": "[$1, $2, $3]",
        "BINNING_SCHEME": ["s", "smu", "rppi"].index(problem.kind),
        "PAIR_COUNT": "AA",
        "PAIR_COUNT_FILE": "counts",
        "OUTPUT_FORMAT": 1,
    }
    if weighted:
        settings["WEIGHT"] = "$4"
    if problem.los == "z":
        # It has a fixed line of sight only in a periodic box, so an open one gets a wide margin.
        settings["BOX_SIZE"] = problem.boxsize or np.ceil(problem.points.max() + 2 * edges[-1])
    if problem.is_linear:
        settings.update(SEP_BIN_MIN=0, SEP_BIN_MAX=edges[-1], SEP_BIN_SIZE=edges[-1] - edges[-2])
    else:
        np.savetxt(folder / "bins", np.column_stack([edges[:-1], edges[1:]]))
        settings["SEP_BIN_FILE"] = "bins"
    if problem.kind == "smu":
        settings["MU_BIN_NUM"] = problem.columns
    if problem.kind == "rppi":
        step = problem.depth / problem.columns
        settings.update(PI_BIN_MIN=0, PI_BIN_MAX=problem.depth, PI_BIN_SIZE=step)
    return settings


def fcfc(problem: Problem) -> tuple[float, np.ndarray]:
    """The seconds after it has read its input, and the counts by bin of the first axis."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = _fcfc_settings(problem, folder)
        (folder / "settings").write_text("".join(f"{k} = {v}\n" for k, v in settings.items()))
        program = "FCFC_2PT_BOX" if problem.los == "z" else "FCFC_2PT"
        with subprocess.Popen(
            ["stdbuf", "-oL", program, "-c", "settings"],
            cwd=folder,
            env={**os.environ, "OMP_NUM_THREADS": str(THREADS)},
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            lines = [(time.perf_counter(), line) for line in process.stdout]
        if process.returncode:
            raise RuntimeError(f"{program} failed.")
        start = next(when for when, line in lines if "lines processed" in line)
        norm = re.search(r"Normalization.*: (\S+)", (folder / "counts").read_text())[1]
        shares = np.loadtxt(folder / "counts")[:, -1].reshape(-1, len(problem.edges) - 1)
    return lines[-1][0] - start, shares.sum(axis=0) * float(norm)


def desi_corrfunc(problem: Problem) -> tuple[float, np.ndarray]:
    """The seconds of its call, and the counts by bin of the first axis."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "exchange"
        # As plain lists, which any version of NumPy can read.
        fields = [np.asarray(field).tolist() for field in problem]
        file.write_bytes(pickle.dumps(fields))
        subprocess.run([DESI_PYTHON, __file__, file], check=True)
        seconds, counts = pickle.loads(file.read_bytes())
    return seconds, np.array(counts)


def _call_desi_corrfunc(problem: Problem) -> tuple[float, list[float]]:
    from Corrfunc.mocks import DDsmu_mocks
    from Corrfunc.theory import DD, DDrppi, DDsmu

    options = {"bin_type": "lin" if problem.is_linear else "custom"}
    if problem.weights is not None:
        options.update(weights1=problem.weights, weight_type="pair_product")
    if problem.los == "z":
        options.update(periodic=problem.boxsize is not None, boxsize=problem.boxsize)
    counters = {"s": DD, "smu": DDsmu if problem.los == "z" else DDsmu_mocks, "rppi": DDrppi}
    # Its second axis is signed.
    second = () if problem.kind == "s" else (problem.depth, 2 * problem.columns)
    xyz, start = problem.points.T.copy(), time.perf_counter()
    found = counters[problem.kind](1, THREADS, problem.edges, *second, *xyz, **options)
    seconds = time.perf_counter() - start
    counts = found["npairs"] * (1 if problem.weights is None else found["weightavg"])
    return seconds, counts.reshape(len(problem.edges) - 1, -1).sum(axis=1).tolist()


if __name__ == "__main__":
    exchange = Path(sys.argv[1])
    given = [np.array(f) if isinstance(f, list) else f for f in pickle.loads(exchange.read_bytes())]
    exchange.write_bytes(pickle.dumps(_call_desi_corrfunc(Problem(*given))))
