"""Fail unless every `# omp simd` loop of the pair counter is vectorised, by each compiler.

A loop that stays scalar still counts right, only up to ten times slower, so no test of results can
notice. This compiles the kernel as the build does and reads the compilers' own reports. A loop is
compiled once for each of its stages, and all of those must pass.

Run it from the project's root: `python -m native.building.check_vectors [TARGET...]`.
"""

import argparse
import functools
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pythran

from native.building.flags import flags

PAIRS = "native.counting.pairs"

# Without lane shifts, this file is not used.
_NEEDS_LANE_SHIFTS = "bit_planes.py"


class Target(NamedTuple):
    program: str
    family: str
    variant: str
    lane_shifts: bool = True

    @property
    def source(self) -> str:
        """Targets that get the same C++ share a name for it."""
        return "avx512" if self.variant == "avx512" else ("lanes" if self.lane_shifts else "plain")


TARGETS = {
    "gcc-avx512": Target("g++", "gcc", "avx512"),
    "gcc-avx2": Target("g++", "gcc", "avx2"),
    "gcc-sse2": Target("g++", "gcc", "baseline", lane_shifts=False),
    "gcc-neon": Target("aarch64-linux-gnu-g++", "gcc", "baseline"),
    "clang-avx512": Target("clang++-19", "clang", "avx512"),
    "clang-avx2": Target("clang++-19", "clang", "avx2"),
    "clang-sse2": Target("clang++-19", "clang", "baseline", lane_shifts=False),
    "clang-neon": Target("clang++-19 --target=aarch64-linux-gnu", "clang", "baseline"),
}
_REPORT_FLAGS = {
    "gcc": ["-fopt-info-vec-optimized-missed"],
    "clang": ["-Rpass=loop-vectorize", "-Rpass-missed=loop-vectorize"],
}
_VERDICT = re.compile(
    r"kernel\.cpp:(\d+):\d+: \w+: +(?:(loop vectorized|vectorized loop)"
    r"|couldn't vectorize loop|loop not vectorized)"
)


def translated(kind: str, folder: Path) -> Path:
    source, script = folder / f"{kind}_kernel.cpp", "native/building/translate.py"
    options = ["--no-lane-shifts"] if kind == "plain" else []
    subprocess.run([sys.executable, script, PAIRS, source, *options], check=True)
    return source


def _report(target: Target, source: Path) -> str:
    # Another processor's compiler needs Python's headers too. For a report, this one's will do.
    folders = sysconfig.get_path("include"), np.get_include(), pythran.get_include()
    command = [
        *target.program.split(),
        *("-std=c++17", "-O3", "-DNDEBUG", "-fPIC", "-fvisibility=hidden", "-w"),
        *(f"-I{folder}" for folder in folders),
        *flags(target.family, "pairs", target.variant),
        *_REPORT_FLAGS[target.family],
        *("-S", "-o", os.devnull, str(source)),
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        raise SystemExit("\n".join([f"{target.program} failed:", *errors[:10]]))
    return done.stderr


def scalar_loops(target: Target, source: Path) -> list[str]:
    """The places in the kernels' source of the loops that are not vectorised, with the reason."""
    lines = enumerate(source.read_text().splitlines(), 1)
    # The marker stands on the line above its loop.
    places = {k + 1: m[1] for k, line in lines if (m := re.search(r"VECTOR_LOOP // (.+)", line))}
    if not target.lane_shifts:
        places = {line: place for line, place in places.items() if _NEEDS_LANE_SHIFTS not in place}
    if not places:
        raise SystemExit(f"{source} has no vector loops.")
    verdicts: dict[int, list[bool]] = {line: [] for line in places}
    for line, vectorised in _VERDICT.findall(_report(target, source)):
        verdicts.get(int(line), []).append(bool(vectorised))
    return sorted(
        f"{places[line]}: "
        + (f"{found.count(False)} copies are scalar" if found else "the compiler saw no loop")
        for line, found in verdicts.items()
        if not (found and all(found))
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=list(TARGETS), help=", ".join(TARGETS))
    targets = {name: TARGETS[name] for name in parser.parse_args().targets}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        kinds = list({target.source for target in targets.values()})
        made = pool.map(functools.partial(translated, folder=Path(folder)), kinds)
        sources = dict(zip(kinds, made, strict=True))
        found = list(pool.map(lambda t: scalar_loops(t, sources[t.source]), targets.values()))
    for name, problems in zip(targets, found, strict=True):
        print(
            f"{name}: {'NOT vectorised' if problems else 'all vectorised'}", *problems, sep="\n  "
        )
    return int(any(found))


if __name__ == "__main__":
    raise SystemExit(main())
