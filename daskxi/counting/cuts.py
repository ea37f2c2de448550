"""`PairCut`: leave out the pairs that lie too close on the sky."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daskxi import sky
from daskxi.bins import LINES_OF_SIGHT, Bins, RpPiBins, ThetaBins
from daskxi.errors import InputError
from daskxi.kernels.counting import MIDPOINT, Cut
from daskxi.validation import real_array

NO_CUT = Cut(0.0, 0.0, MIDPOINT)


@dataclass(frozen=True)
class PairCut:
    """Leaves close pairs out of every term, as against fibre collisions. The norms stay.

    Parameters
    ----------
    theta
        A pair is kept if its angle at the observer is at least so many degrees.
    rp
        A pair is kept if it is at least so many Mpc/h across the bins' line of sight. For bins in
        s alone, that is taken at the midpoint.
    """

    theta: float | None = None
    rp: float | None = None

    def __post_init__(self) -> None:
        if self.theta is None and self.rp is None:
            raise InputError("A PairCut needs theta= in degrees, or rp= in Mpc/h.")
        for name, unit, largest in (("theta", "deg", 180), ("rp", "Mpc/h", 1e100)):
            if (given := getattr(self, name)) is not None:
                value = real_array(given, name, unit)
                if value.shape or not 0 <= value <= largest:
                    raise InputError(
                        f"{name} must be a number from 0 to {largest:g}, not {given!r}."
                    )
                object.__setattr__(self, name, float(value))

    def _describe(self) -> dict[str, float | None]:
        return {"theta": self.theta, "rp": self.rp}

    def _for_kernel(self, bins: Bins) -> Cut:
        chord = float(2 * np.sin(np.radians(self.theta or 0.0) / 2))
        return Cut(chord, self.rp or 0.0, LINES_OF_SIGHT.index(bins.los or "midpoint"))

    def _keeps(self, first: np.ndarray, second: np.ndarray, bins: Bins) -> np.ndarray:
        """For pairs of points that are given as rows."""
        cut, d = self._for_kernel(bins), second - first
        kept = np.ones(len(d), bool)
        if cut.chord:
            kept &= sky.distances(sky.directions(second) - sky.directions(first)) >= cut.chord
        if cut.rp:
            sight = first + second * (cut.los == MIDPOINT)
            sight = sky.directions(sight) if bins.axis is None else np.eye(3)[bins.axis]
            kept &= sky.distances(np.cross(d, sight)) >= cut.rp
        return kept

    def _kept_shares(self, bins: Bins) -> np.ndarray:
        """Of each bin's volume, for a cut in rp."""
        assert bins.second_edges is not None
        rp = self.rp or 0.0
        if isinstance(bins, RpPiBins):
            shares = np.diff(np.maximum(bins.edges, rp) ** 2) / np.diff(bins.edges**2)
            return np.outer(shares, np.ones(bins.shape[1]))
        # The volume within s and between 0 and mu is a cone, less a cylinder.
        s, mu = bins.edges[:, None], bins.second_edges
        leaving = np.minimum(rp / np.sqrt(np.maximum(1 - mu**2, 1e-200)), s)
        inner = np.sign(mu) * np.maximum(leaving**2 - rp**2, 0) ** 1.5
        kept = np.diff(np.diff(inner + mu * (s**3 - leaving**3), axis=0), axis=1)
        shares = kept / np.outer(np.diff(bins.edges**3), np.diff(mu))
        least_mu = np.maximum(np.maximum(mu[:-1], -mu[1:]), 0)
        return np.where(s[1:] * np.sqrt(1 - least_mu**2) > rp, shares, 0)


def checked_cut(cut: Any, bins: Bins, is_periodic: bool, dimensions: int) -> PairCut | None:
    if cut is None:
        return None
    if not isinstance(cut, PairCut):
        raise InputError(f"cut must be a PairCut, such as PairCut(theta=0.05), not {cut!r}.")
    if dimensions == 2:
        raise InputError("A pair cut needs three dimensions, and the points have two.")
    if cut.rp and isinstance(bins, ThetaBins):
        raise InputError("Angular bins have no rp. Cut with theta=.")
    if is_periodic and (cut.theta or bins.axis is None):
        raise InputError(
            "A periodic box has no observer. Cut with rp=, in bins whose line of sight is an axis."
        )
    return cut if cut.theta or cut.rp else None
