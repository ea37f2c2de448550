"""The compiled kernels, in the best variant that this process's CPU can run."""

import functools
import importlib
import importlib.util
import os
from types import ModuleType

from daskxi.errors import InputError

VARIABLE = "DASKXI_KERNEL"
_LEVEL_3 = ("AVX2", "FMA3")
_NEEDS = {
    "avx512": (*_LEVEL_3, "AVX512F", "AVX512CD", "AVX512BW", "AVX512DQ", "AVX512VL"),
    "avx2": _LEVEL_3,
    "baseline": (),
}


@functools.cache
def available() -> tuple[str, ...]:
    """The variants that were built and that the CPU supports, best first."""
    from numpy._core._multiarray_umath import __cpu_features__ as features

    if importlib.util.find_spec("daskxi_kernels") is None:
        raise ImportError("daskxi's kernels are not built. Run `pip install .` in the checkout.")
    return tuple(
        name
        for name, needs in _NEEDS.items()
        if all(features.get(feature) for feature in needs)
        and importlib.util.find_spec(f"daskxi_kernels.pairs_{name}")
    )


def variant() -> str:
    forced = os.environ.get(VARIABLE)
    if forced and forced not in available():
        raise InputError(
            f"{VARIABLE}={forced} cannot run here. Unset it, or use one of:"
            f" {', '.join(available())}."
        )
    return forced or available()[0]


def mesh_painting() -> ModuleType:
    return _load("meshes", "baseline")


def pairs() -> ModuleType:
    return _load("pairs", variant())


def ring_sums() -> ModuleType:
    return _load("rings", variant())


def sampling() -> ModuleType:
    return _load("sampling", variant())


def spatial() -> ModuleType:
    return _load("spatial", "baseline")


@functools.cache
def _load(name: str, variant: str) -> ModuleType:
    return importlib.import_module(f"daskxi_kernels.{name}_{variant}")
