"""A survey's window, seen from the origin: a footprint times a radial selection, or its randoms."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from daskxi import kernels
from daskxi.bins import Bins, ThetaBins
from daskxi.catalogs.catalog import Catalog, as_catalog
from daskxi.catalogs.rows import Layout, project_on_sky
from daskxi.display import html_card
from daskxi.errors import InputError
from daskxi.execution import Runner, reduce_in_tree
from daskxi.execution.digests import fingerprint
from daskxi.files.healpix import bits_below, order_of
from daskxi.windows.footprint import Footprint
from daskxi.windows.pixels import PixelFootprint
from daskxi.windows.radial import RadialSelection
from daskxi.windows.randoms import SortedRandoms
from daskxi.windows.sky_sort import sort_on_sky
from daskxi.windows.window import Window, mass_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANDOMS_PER_PIXEL = 25
FINEST_CHOSEN_ORDER = 11


class Survey(Window):
    """A footprint and a radial selection.

    Parameters
    ----------
    footprint
        From `read_footprint` or `SkyRectangle`, or several combined with `&`, `|` and `-`.
    radial
        A `RadialSelection`. Without one, the window serves `ThetaBins` only.
    """

    outside_hint = (
        "Usually the mask is in another frame (frame=), belongs to another sample or is coarser"
        " than the survey's edge, RA and Dec are swapped or not in degrees,"
        " or the radial selection has a narrower range or another cosmology."
    )

    def __init__(self, footprint: Footprint, radial: RadialSelection | None = None) -> None:
        if not isinstance(footprint, Footprint):
            raise InputError(
                f"footprint must come from read_footprint or SkyRectangle, not be {footprint!r}."
            )
        if footprint._is_holes:
            raise InputError(
                f"{footprint!r} has only polygons of weight 0, which are holes."
                " Take them from an area: `mask - holes` (--veto)."
            )
        if radial is not None and not isinstance(radial, RadialSelection):
            raise InputError(
                "radial must come from RadialSelection.from_table, .from_catalog or .constant."
            )
        self._parts = footprint, radial
        self.frame = "angular" if radial is None else "sky"
        self._cosmology = radial.cosmology if radial else None

    @classmethod
    def from_randoms(
        cls,
        randoms: Catalog,
        *,
        nside: int | None = None,
        smoothing: float | None = None,
        **compute: Any,
    ) -> "Survey":
        """The window of a random catalogue, whatever its weights, holes and n(z) over the sky.

        The randoms are read and sorted now. `save` keeps that work for other programs.

        Parameters
        ----------
        randoms
            With their weights, if they have any.
        nside, smoothing
            With either, the window is only a HEALPix map of this nside times one radial selection,
            smoothed over so many Mpc/h. No error includes what that leaves out.
        **compute
            `progress`, and Dask's keywords.
        """
        with Runner(**compute) as runner:
            if nside is None and smoothing is None:
                return cls._of_randoms(sort_on_sky(as_catalog(randoms), runner))
            return cls(*_separable(as_catalog(randoms), nside, smoothing))

    @classmethod
    def _of_randoms(cls, randoms: SortedRandoms, on_sky: bool = False) -> "Survey":
        survey = cls.__new__(cls)
        survey._randoms, survey._cosmology = randoms, randoms.cosmology
        survey.frame = "angular" if on_sky or randoms.is_angular else "sky"
        return survey

    @functools.cached_property
    def _parts(self) -> tuple[Footprint, RadialSelection | None]:
        """For a window from randoms, the nearest separable one. `Rings` has no need of it."""
        assert self._randoms is not None
        catalog = self._randoms.catalog
        return _separable(catalog.on_sky if self.frame == "angular" else catalog, None, None)

    @property
    def footprint(self) -> Footprint:
        return self._parts[0]

    @property
    def radial(self) -> RadialSelection | None:
        return self._parts[1]

    def _holds_all_within(self, lo: np.ndarray, hi: np.ndarray) -> bool:
        # Randoms have no edge that a galaxy could be beyond.
        return self._randoms is not None

    def density(self, points: np.ndarray) -> np.ndarray:
        if self.radial is None:
            return self.footprint.weigh(points)
        vectors, values = kernels.sampling().split_radially(points, self.radial.table)
        return values * self.footprint.weigh(vectors)

    def from_cube(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        if self.radial is None:
            return self.footprint.from_square(cube[0], cube[1])
        vectors, weights = self.footprint.from_square(cube[0], cube[2])
        radii, radial_weights = self.radial.from_unit(cube[1])
        return vectors * radii, radial_weights * (1 if weights is None else weights)

    @property
    def mapped_mass(self) -> float:
        return self.footprint.mapped_mass * (self.radial.mass if self.radial else 1)

    @property
    def mass(self) -> float | None:
        return self.mapped_mass if self.footprint.is_mapped_exactly else None

    @functools.cached_property
    def on_sky(self) -> "Survey":
        if self.frame == "angular":
            return self
        return (
            Survey(self.footprint)
            if self._randoms is None
            else self._of_randoms(self._randoms, True)
        )

    def for_bins(self, bins: Bins) -> Window:
        if isinstance(bins, ThetaBins):
            return self.on_sky
        if self.frame == "angular":
            raise InputError("This Survey has no radial selection. Give it one, or use ThetaBins.")
        return self

    def _state(self) -> tuple[dict[str, Any], Iterable[tuple[str, np.ndarray]]]:
        if self._randoms is not None:
            facts = {name: getattr(self._randoms, name) for name in SortedRandoms.FACTS}
            return {"kind": "Survey", "randoms": facts}, self._randoms.all_arrays()
        arrays = {"radial": self.radial.densities} if self.radial else {}
        radial = self.radial and {**self.radial.describe(), "ends": self.radial._ends}
        state = {"kind": "Survey", "footprint": self.footprint._state(arrays), "radial": radial}
        return state, arrays.items()

    def describe(self) -> dict[str, Any]:
        if (randoms := self._randoms) is not None:
            facts = {"randoms": len(randoms), "source": randoms.origin, "digest": randoms.digest}
            return {"kind": "Survey", **facts, "frame": self.frame}
        return {
            "kind": "Survey",
            "footprint": self.footprint.describe(),
            "radial": self.radial and self.radial.describe(),
        }

    @functools.cached_property
    def digest(self) -> str:
        # The same mask in a file of another name is the same geometry.
        return fingerprint(_without_names(self.describe()))

    def plot(self, catalog: Catalog | None = None, *, figure: "Figure | None" = None) -> "Figure":
        """Draw the footprint and the radial selection, with a catalogue's galaxies on top."""
        from daskxi.windows.plots import plot_survey

        outline, _ = mass_sample(self.on_sky, 2**15)
        galaxies = None if catalog is None else as_catalog(catalog)
        return plot_survey(self.footprint, outline, self.radial, galaxies, figure)

    def __repr__(self) -> str:
        if self._randoms is not None:
            return f"Survey(of {len(self._randoms):,} randoms)"
        return f"Survey({self.footprint!r}, {self.radial!r})"

    def _repr_html_(self) -> str:
        if (randoms := self._randoms) is None:
            return html_card("Survey", [("footprint", self.footprint), ("n(z)", self.radial)])
        facts = [("randoms", f"{len(randoms):,}")]
        facts.append(("area", f"roughly {randoms.area * np.degrees(1) ** 2:,.0f} square degrees"))
        if not randoms.is_angular:
            facts.append(("distances", f"{randoms.near:.0f} to {randoms.far:.0f} Mpc/h"))
        return html_card("Survey", [*facts, ("cosmology", randoms.cosmology or "not given")])


def _separable(
    randoms: Catalog, nside: int | None, smoothing: float | None
) -> tuple[Footprint, RadialSelection | None]:
    """Without `nside`, the finest map that has enough randoms in a typical pixel."""
    order = FINEST_CHOSEN_ORDER if nside is None else order_of(nside)
    maps = randoms.blocks.map("map", _map_of, randoms.layout, order)
    key, _ = reduce_in_tree(maps.graph, f"maps-{maps.token}", maps.keys, _merge_maps)
    pixels, sums = Runner.current().run(maps.graph, [key], "mapping randoms", maps.keys)[0]
    while nside is None and order and sums[0].sum() < RANDOMS_PER_PIXEL * len(pixels):
        order, (pixels, sums) = order - 1, _merge_maps([(pixels >> 2, sums)])
    footprint = PixelFootprint.of_pixels(
        pixels, sums[1], order, "equatorial", f"randoms at nside {2**order}"
    )
    if randoms.layout.frame == "angular":
        return footprint, None
    return footprint, RadialSelection._smoothed(randoms, smoothing)


def _without_names(facts: Any) -> Any:
    if isinstance(facts, dict):
        return {
            key: _without_names(value)
            for key, value in facts.items()
            if key not in ("name", "source")
        }
    return [_without_names(value) for value in facts] if isinstance(facts, list) else facts


def _map_of(rows: np.ndarray, layout: Layout, order: int) -> tuple[np.ndarray, np.ndarray]:
    pixels = kernels.sampling().to_pixels(project_on_sky(rows)[:, :3].T.copy()) >> bits_below(order)
    return _merge_maps([(pixels, np.array([np.ones(len(rows)), layout.weights(rows)]))])


def _merge_maps(maps: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Distinct pixels, with the number and the weight of the points in each."""
    pixels, places = np.unique(np.concatenate([pixels for pixels, _ in maps]), return_inverse=True)
    sums = np.concatenate([sums for _, sums in maps], axis=1)
    return pixels, np.array([np.bincount(places, row, len(pixels)) for row in sums])
