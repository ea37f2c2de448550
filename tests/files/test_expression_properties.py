"""Random conditions keep the rows that NumPy keeps, in one table written in every format."""

import operator

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

import daskxi as dx

rng, N = np.random.default_rng(1), 40
FIRST_ID = 39627000000000001
COLUMNS = {
    "x": np.arange(N, dtype=float),
    "y": np.zeros(N),
    "NTILE": rng.integers(1, 5, N).astype(np.int16),
    "ZWARN": rng.integers(0, 8, N).astype(np.uint8),
    "ID": FIRST_ID + np.arange(N),
    "BITS": rng.integers(-(2**63), 2**63, N),
    "GOOD": rng.random(N) < 0.5,
    "KIND": rng.choice(["QSO", "LRG", "BGS"], N),
    "TARGET": rng.choice(["QSO", "LRG"], N),
    "TILE": rng.choice(["007", "7", "07"], N),
}
FORMATS = ["fits", "parquet", "hdf5", "votable", "npy", "ascii.ecsv", "ascii.csv", "ascii.basic"]
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
BITWISE = {"&": operator.and_, "|": operator.or_}
DIVISIONS = {"%": operator.mod, "//": operator.floordiv, ">>": operator.rshift}
COMPARISONS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("formats"), Table(COLUMNS)
    for kind in FORMATS:
        if kind.startswith("np"):
            with open(folder / kind, "wb") as file:
                np.save(file, table.as_array()) if kind == "npy" else np.savez(file, **COLUMNS)
        else:
            table.write(folder / kind, format=kind, **({"path": "t"} if kind == "hdf5" else {}))
    return [folder / kind for kind in FORMATS]


def applied(operators, left, right, form="{} {} {}"):
    """Pairs of a text and its value."""
    return st.builds(
        lambda name, a, b: (form.format(a[0], name, b[0]), operators[name](a[1], b[1])),
        st.sampled_from(list(operators)),
        left,
        right,
    )


def columns(*names):
    # As Python's integers, which neither round nor overflow.
    return st.sampled_from([(name, COLUMNS[name].astype(object)) for name in names])


def constants(*texts):
    return st.sampled_from([(text, eval(text)) for text in texts])


WHOLE = columns("NTILE", "ZWARN", "ID", "BITS")
CONSTANTS = constants("0", "1", "3", "2**60", "10**3", "(1 << 63)", str(FIRST_ID + 7), "-2")
NUMBERS = st.recursive(
    WHOLE,
    lambda inner: (
        applied(ARITHMETIC | BITWISE, inner, CONSTANTS | WHOLE, "({} {} {})")
        | applied(DIVISIONS, inner, constants("2", "2**4", "7"), "({} {} {})")
    ),
    max_leaves=2,
).filter(lambda number: number[0].count(" * ") < 3)
TESTS = st.one_of(
    applied(COMPARISONS, NUMBERS, CONSTANTS | NUMBERS),
    applied(COMPARISONS, columns("KIND"), constants("'QSO'", "'LRG'") | columns("TARGET")),
    applied(COMPARISONS, columns("TILE"), constants("'007'", "'7'")),
    st.just(("GOOD", COLUMNS["GOOD"])),
    st.just((f"ID in ({FIRST_ID + 1}, {FIRST_ID + 2})", np.isin(np.arange(N), [1, 2]))),
)


def conditions(tests):
    """Without brackets, so that the precedence is put to the test."""
    negated = st.builds(
        lambda form, test: (form.format(test[0]), ~test[1].astype(bool)),
        st.sampled_from(["not {}", "~({})", "!({})"]),
        tests,
    )
    one = tests | negated
    both = one | applied(dict.fromkeys(["&", "&&", "and"], np.logical_and), one, one)
    return both | applied(dict.fromkeys(["|", "||", "or"], np.logical_or), both, both)


@settings(max_examples=50)
@given(conditions(TESTS | conditions(TESTS).map(lambda inner: (f"({inner[0]})", inner[1]))))
def test_a_condition_keeps_the_same_rows_in_every_format(files, condition):
    text, true = condition
    # The first row is always kept, since an empty catalogue is refused.
    expected = np.flatnonzero(true.astype(bool) | (np.arange(N) == 0))
    for path in files:
        found = dx.read_catalog(path, xyz=("x", "y"), where=f"{text} or x == 0")
        kept = np.sort(found.positions.compute(scheduler="sync")[:, 0])
        np.testing.assert_array_equal(kept, expected, f"{path.name}: {text}")


def test_long_identifiers_and_truths_keep_their_meaning_beside_blanks(tmp_path):
    rows = [f"0,0,{2**64 - 1},T", "1,0,,F", f"2,0,{2**64 - 2},", f"3,0,{2**64 - 3},F"]
    (path := tmp_path / "t.csv").write_text("\n".join(["x,y,ID,GOOD", *rows]))
    with pytest.warns(dx.DaskxiWarning, match="Left out 1 of 4"):
        found = dx.read_catalog(path, where="ID % 2 == 1 & ~GOOD")
    assert found.positions.compute().tolist() == [[3, 0]]
