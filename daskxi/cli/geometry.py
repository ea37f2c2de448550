"""Bins, windows and methods from the flags of `daskxi xi`."""

import functools
import operator
import os
from argparse import Namespace
from typing import Any

import numpy as np

import daskxi as dx
from daskxi.bins import Bins, RadialBins, require_few_bins
from daskxi.cli.catalogs import OWN_FLAGS, box_of, cosmology
from daskxi.cli.common import tell
from daskxi.cli.edges import edges_of
from daskxi.execution.locations import absolute_url
from daskxi.files.masks import PixelFile, read_mask
from daskxi.files.nz import read_nz
from daskxi.windows.footprint import Footprint
from daskxi.windows.radial import distance_range
from daskxi.windows.reading import footprint_of
from daskxi.windows.sequences import KINDS
from daskxi.windows.window import Window


def make_bins(args: Namespace) -> Bins:
    edges = edges_of(args.bins, "--bins")
    if args.mu:
        counted = len(args.mu) == 1 and args.mu[0].isdigit()
        require_few_bins(int(args.mu[0]) if counted else 0, "--mu")
        return dx.SMuBins(
            edges,
            np.linspace(0, 1, int(args.mu[0]) + 1) if counted else edges_of(args.mu, "--mu"),
            args.los,
        )
    if args.pi:
        return dx.RpPiBins(edges, edges_of(args.pi, "--pi"), args.los)
    return dx.ThetaBins(edges) if args.theta else RadialBins(edges)


def loaded(path: str, kind: Any, name: str) -> Any:
    if not isinstance(found := dx.load(path), kind):
        raise dx.InputError(f"{path} does not hold {name}, but {found!r}.")
    return found


def make_jackknife(text: str | None) -> Any:
    if text is None or not text.lower().endswith(".npz"):
        return int(text) if text and text.isdigit() else text
    found = dx.load(text)
    first = found[0] if isinstance(found, dx.Results) else found
    if not isinstance(regions := getattr(first, "regions", first), dx.Regions):
        raise dx.InputError(f"{text} holds no jackknife regions, but {found!r}.")
    return regions


def make_method(text: str | None, flag: str) -> Any:
    if text is None:
        return None
    if text.endswith(".npz") and flag == "--rr":
        return loaded(text, dx.Result | dx.JointResult, "a result")
    name, *rest = text.lower().split(":")
    options = {"sequence": rest.pop()} if rest and rest[-1] in KINDS else {}
    methods: dict[str, Any] = {
        "exact": dx.Exact,
        "shells": dx.Shells,
        "shared-shells": functools.partial(dx.Shells, shared=True),
        "rings": dx.Rings,
        "points": dx.Points,
        "two-sets": dx.TwoSets,
        "split": dx.SplitRandoms,
    }
    try:
        return methods[name](*map(float, rest), **options)
    except dx.InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise dx.InputError(
            f"{flag} {text} is no method. See the end of `daskxi xi --help`."
        ) from None


def _footprint(args: Namespace, paths: list[str]) -> Footprint:
    def read(path: str, binary: bool, column: str | None = None) -> Footprint:
        mask = read_mask(absolute_url(path), int(column) if (column or "").isdigit() else column)  # type: ignore[arg-type]
        unmarked = isinstance(mask, PixelFile) and not mask.frame
        return footprint_of(mask, path, binary, args.frame if unmarked else None)

    parts = [read(path, args.binary, args.mask_column) for path in paths]
    if args.union:
        parts = [functools.reduce(operator.or_, parts)]
    if args.ra or args.dec:
        parts.append(dx.SkyRectangle(args.ra or (0, 360), args.dec or (-90, 90)))
    vetoes = [read(path, True) for path in args.veto]
    return functools.reduce(operator.sub, vetoes, functools.reduce(operator.and_, parts))


def _radial(
    args: Namespace, source: str | None, data: list[dx.Catalog]
) -> dx.RadialSelection | None:
    if args.theta:
        return None
    if source is None:
        raise dx.InputError(
            "A footprint needs a radial selection: --nz FILE, --nz constant,"
            " or --nz data to take it from the galaxies."
        )
    if source == "data":
        return dx.RadialSelection.from_catalog(data[0], smoothing=args.smoothing)
    if source == "constant" and not os.path.exists(source):
        if args.redshifts:
            return dx.RadialSelection.constant(redshifts=args.redshifts, cosmology=cosmology(args))
        return dx.RadialSelection.constant(distances=distance_range(data[0]))
    if args.nz_kind is None:
        raise dx.InputError(
            f"Say whether {source} holds a comoving density, dN/dz or the numbers in bins:"
            " --nz-kind density, dndz or counts."
        )
    grid = edges_of(args.nz_grid, "--nz-grid") if args.nz_grid else None
    table = read_nz(source, args.nz_columns, args.nz_row, grid)
    tell(f"{source}: n(z) from {', '.join(table.columns)}")
    radial = dx.RadialSelection.from_table(
        table.redshifts,
        table.values,
        kind=args.nz_kind,
        cosmology=cosmology(args),
        radial=args.nz_radial,
        redshifts=args.redshifts,
    )
    radial._source = {"file": absolute_url(source), "columns": table.columns}
    return radial


def check_flags(args: Namespace) -> None:
    """Refuse flags that would have no effect, since the user expects one."""
    survey = bool(args.footprint or args.ra or args.dec)
    kinds = {
        "--window": args.window,
        "--box": args.box,
        "--sphere": args.sphere is not None,
        "a footprint": survey,
        "--window-from-randoms": args.window_from_randoms,
    }
    if len(given := [name for name, value in kinds.items() if value]) > 1:
        raise dx.InputError(f"Give one window, not {' and '.join(given)}.")
    if not given and not args.randoms and not (args.shifted and args.rr):
        raise dx.InputError(
            "xi needs the survey's geometry: --randoms, --window, --box, --sphere, --footprint,"
            " or --ra and --dec."
        )
    if args.many and {args.nz, args.nz2} & ({"data"} if args.redshifts else {"data", "constant"}):
        raise dx.InputError(
            "With --many all catalogues share one window. Give --nz a table, or constant with"
            " --redshifts."
        )
    has_regions = (args.jackknife or "").lower().endswith(".npz")
    needs = [
        (args.periodic or args.origin != [0], args.box, "--periodic and --origin need --box"),
        (args.center != [0], args.sphere, "--center needs --sphere"),
        (
            args.nz or args.veto or args.footprint2 or args.nz2,
            survey,
            "--nz, --veto, --footprint2 and --nz2 need --footprint, --ra or --dec",
        ),
        (
            args.footprint2 or args.nz2 or args.randoms2,
            args.data2,
            "--footprint2, --nz2 and --randoms2 need --data2",
        ),
        (args.window_from_randoms, args.randoms, "--window-from-randoms needs --randoms"),
        (
            args.union or args.mask_column,
            args.footprint,
            "--union and --mask-column need --footprint",
        ),
        (args.shifted2, args.data2, "--shifted2 needs --data2"),
        (args.randoms_where, args.randoms or args.shifted, "--randoms-where needs --randoms"),
        (args.window2, args.window and args.data2, "--window2 needs --window and --data2"),
        (args.save_window, given, "--save-window needs a window, or --window-from-randoms"),
        (args.nside, args.window_from_randoms, "--nside needs --window-from-randoms"),
        (
            args.smoothing,
            args.window_from_randoms or "data" in (args.nz, args.nz2),
            "--smoothing needs --nz data or --window-from-randoms",
        ),
        (
            args.plot_window,
            survey or args.window_from_randoms or args.window,
            "--plot-window needs a footprint",
        ),
        (args.los != "midpoint", args.mu or args.pi or args.velocities, "--los needs --mu or --pi"),
        (
            args.velocities,
            args.periodic and args.los in ("x", "y", "z") and args.snapshot_redshift is not None,
            "--velocities needs --box, --periodic, --snapshot-redshift, and --los x, y or z",
        ),
        (
            args.velocity_unit or args.snapshot_redshift is not None,
            args.velocities,
            "--velocity-unit and --snapshot-redshift need --velocities",
        ),
        *(
            (getattr(args, f"shifted_{flag}"), args.shifted, f"--shifted-{flag} needs --shifted")
            for flag in OWN_FLAGS
        ),
        (args.nz_row is not None or args.nz_grid, args.nz, "--nz-row and --nz-grid need --nz"),
        (
            args.labels,
            args.jackknife == "labels" or has_regions,
            "--labels needs --jackknife labels",
        ),
    ]
    for used, present, message in needs:
        if used and not present:
            raise dx.InputError(f"{message}.")


def make_windows(
    args: Namespace, data: list[dx.Catalog], randoms: list[dx.Catalog]
) -> list[Window]:
    """No window, one, or one for each catalogue."""
    if args.window:
        return [loaded(path, Window, "a window") for path in (args.window, args.window2) if path]
    if args.box:
        return [box_of(args)]
    if args.sphere is not None:
        return [
            dx.Sphere(args.sphere, center=args.center[0] if len(args.center) == 1 else args.center)
        ]
    if args.window_from_randoms:
        return [
            dx.Survey.from_randoms(
                catalog, nside=args.nside, smoothing=args.smoothing, progress=args.progress
            )
            for catalog in randoms
        ]
    if not (args.footprint or args.ra or args.dec):
        return []
    first = dx.Survey(_footprint(args, args.footprint), _radial(args, args.nz, data))
    if not args.data2 or not (args.footprint2 or args.nz2 or args.nz == "data"):
        return [first]
    footprint = _footprint(args, args.footprint2) if args.footprint2 else first.footprint
    return [first, dx.Survey(footprint, _radial(args, args.nz2 or args.nz, data[1:]))]
