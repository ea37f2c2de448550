"""The result of `gaussian_covariance`, its files, and the joining of regions."""

import io
import itertools
import json
import os
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from daskxi.bins import Bins, ThetaBins, from_description
from daskxi.errors import InputError
from daskxi.execution.locations import Path
from daskxi.execution.writing import write_whole
from daskxi.results import lsstypes
from daskxi.results.exchange import format_of
from daskxi.results.result import Result
from daskxi.results.storage import COVARIANCE, write_file

_ARRAYS = ("matrix", "terms", "pairs")
_FACTS = ("error", "shot_noise", "multipoles", "wp", "info")


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of xi, of its multipoles or of wp.

    Attributes
    ----------
    matrix
        In the order of `xi.ravel()`, or of the rows of `multipoles` or `wp` laid end to end.
    error
        One standard error of the matrix: the rms, over all directions, of the relative error of
        the variance. It does not cover what the Gaussian model itself leaves out.
    shot_noise
        The scale of the shot noise, as given or fitted.
    terms
        The parts from two, three and four points, with that scale applied.
    bins, multipoles, wp
        The bins; and the orders, or the values of pimax, if any.
    pairs
        For each value, the weight of the unclustered pairs in its bin, by which regions are joined.
    info
        The sizes of the samples, the cut, the window, the seed and daskxi's version.
    """

    matrix: np.ndarray
    error: float
    shot_noise: float
    terms: np.ndarray
    bins: Bins
    multipoles: list[int] | None
    wp: list[float] | None
    pairs: np.ndarray
    info: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to one .npz file, which `load` reads."""
        header = {"bins": self.bins.describe(), **{name: getattr(self, name) for name in _FACTS}}
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        write_file(path, COVARIANCE, header, arrays, None, overwrite)

    @classmethod
    def _unpacked(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Covariance":
        facts: dict[str, Any] = {name: header[name] for name in _FACTS} | arrays
        return cls(bins=from_description(header["bins"]), **facts)

    def export(
        self, path: str | os.PathLike[str], result: Result, *, overwrite: bool = False
    ) -> None:
        """Write the matrix with the values that it belongs to, as lsstypes (.h5) or SACC (.sacc).

        `result.export(path, covariance=...)` has more options for SACC, and writes 2point FITS too.
        """
        check_export(path, self.bins, self.multipoles, self.wp)
        if not isinstance(result, Result) or result.bins.kind != self.bins.kind:
            raise InputError(f"Give the result in the covariance's {self.bins!r}, not {result!r}.")
        result = result.rebin(*self.bins.all_edges)
        if format_of(path):
            result.export(path, overwrite=overwrite, covariance=self)
            return
        tree = {"name": "covariance_matrix", "value": self.matrix}
        facts = {name: getattr(self, name) for name in _FACTS}
        tree |= {"observable": self._observable(result), "attrs": {"daskxi": json.dumps(facts)}}
        with h5py.File(buffer := io.BytesIO(), "w") as file:
            lsstypes._write(file, tree)
        write_whole(path, buffer.getvalue(), overwrite=overwrite)

    def _observable(self, result: Result) -> lsstypes.Tree:
        axis, edges = self.bins.names[0], self.bins.edges
        rr = result.rr.normalized.reshape(len(edges) - 1, -1).sum(axis=1)

        def leaf(kind: str, values: np.ndarray, **meta: Any) -> lsstypes.Tree:
            return {
                "name": f"count2_correlation_{kind}",
                "value": values,
                "RR0": rr,
                "norm": np.full(len(rr), float(result.dd.norm)),
                "values_names": ["value", "RR0", "norm"],
                "coords_names": [axis],
                axis: lsstypes._places(result.rr, result.info),
                f"{axis}_edges": np.column_stack([edges[:-1], edges[1:]]),
                "meta": meta,
            }

        if self.wp:
            return leaf("wp", result.wp(self.wp[0]), pi_edges=np.array([-1, 1]) * self.wp[0])
        if not self.multipoles:
            return leaf("binned", result.xi)
        poles = {str(ell): leaf("pole", result.multipoles(ell), ell=ell) for ell in self.multipoles}
        return lsstypes._branches("count2_correlation_poles", "ells", poles)

    def __repr__(self) -> str:
        of = f"multipoles {self.multipoles}" if self.multipoles else "wp" if self.wp else "xi"
        return (
            f"<Covariance of {of} in {self.bins!r};"
            f" shot noise times {self.shot_noise:.3g}, error {self.error:.1%}>"
        )


def check_export(
    path: Path, bins: Bins, multipoles: list[int] | None, wp: list[float] | None
) -> None:
    if format_of(path) and not isinstance(bins, ThetaBins):
        raise InputError(f"A SACC file holds w(theta), and these are {bins!r}.")
    if not (lsstypes.is_lsstypes_name(path) or format_of(path)):
        raise InputError(f"A covariance is saved as .npz or exported to .h5 or .sacc, not {path}.")
    if len(wp or ()) > 1 or (len(bins.shape) == 2 and not (multipoles or wp)):
        raise InputError(
            "An lsstypes file takes the covariance of multipoles, of wp with one pimax, or of bins"
            " with one axis. Save any other as .npz."
        )


def join_covariances(parts: list[Covariance]) -> Covariance:
    """Each region's share of a value is its share of the pairs there, as in a joined result."""
    first = parts[0]
    for part in parts:
        for name in ("bins", "multipoles", "wp", "cut"):
            ours, theirs = (
                own.info["cut"] if name == "cut" else getattr(own, name) for own in (first, part)
            )
            if ours != theirs:
                raise InputError(f"These covariances differ in {name}: {ours} and {theirs}.")
    for (i, a), (j, b) in itertools.combinations(enumerate(parts), 2):
        if {*a.info["geometries"]} & {*b.info["geometries"]}:
            raise InputError(f"Covariances {i} and {j} are of the same region.")
    pairs = np.sum([part.pairs for part in parts], axis=0)
    shares = [np.outer(part.pairs / pairs, part.pairs / pairs) for part in parts]
    matrices = np.array([share * part.matrix for share, part in zip(shares, parts, strict=True)])
    matrix = matrices.sum(axis=0)
    sizes = np.trace(np.linalg.solve(matrix, matrices), axis1=1, axis2=2) / len(matrix)
    info = {name: first.info[name] for name in ("version", "cut")}
    info["geometries"] = [digest for part in parts for digest in part.info["geometries"]]
    info["regions"] = [{**part.info, "shot_noise": part.shot_noise} for part in parts]
    return Covariance(
        matrix,
        # The model errs alike in all regions, so their errors do not average out.
        float(sizes @ [part.error for part in parts]),
        float(sizes @ [part.shot_noise for part in parts]),
        np.sum([share * part.terms for share, part in zip(shares, parts, strict=True)], axis=0),
        first.bins,
        first.multipoles,
        first.wp,
        pairs,
        info,
    )
