"""The direction of imports, and the import paths that released programs use."""

import ast
import graphlib
import importlib
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "daskxi"
# A part may import only itself and those of earlier lines.
LAYERS = [
    "version errors display",
    "units kernels",
    "validation execution",
    "bins sky",
    "files lattices scaling",
    "catalogs",
    "counting windows",
    "mocks theory",
    "checks meshes results",
    "integrals",
    "correlation",
    "covariance",
    "cli pycorr",
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py") if path.stem != "__main__"}


def imports_of(module):
    """Also those inside functions, and those for type checkers."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            inner = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in inner}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & MODULES.keys()


def test_imports_point_one_way_and_form_no_circle():
    graph = {module: imports_of(module) for module in MODULES}
    graphlib.TopologicalSorter(graph).prepare()
    del graph["daskxi"]
    for module, imported in graph.items():
        own = module.split(".")[1]
        for other in imported:
            # Only the command may use the library from outside.
            part = other.partition(".")[2].split(".")[0] or "correlation"
            assert part == own or RANKS[part] < RANKS[own], f"{module} imports {other}"


@pytest.mark.parametrize(
    "path",
    [
        "daskxi.bins.Bins",
        "daskxi.correlation.Correlation",
        "daskxi.counting.pairs.PairCount",
        "daskxi.counting.summary.Plan",
        "daskxi.mocks.ThomasProcess",
        "daskxi.mocks.write_example_survey",
        "daskxi.scaling.Usage",
        "daskxi.scaling.measure",
        "daskxi.scaling.study",
        "daskxi.windows.footprint.Footprint",
    ],
)
def test_released_import_paths(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(module), name).__name__ == name


def test_the_manual_shows_these_layers():
    table = (PACKAGE.parent / "docs/how-it-works.md").read_text().partition("## Packages")[2]
    rows = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert [re.sub("[`,]", "", row) for row in rows] == LAYERS
