"""Arithmetic and conditions on a table's columns, for `weight=` and `where=`.

The text is parsed, checked against a short list of operations, and walked by `_Evaluation`. It is
never run as Python. A null is carried along as unknown, as in SQL: `False and null` is false, but
`null > 1` is neither true nor false.
"""

import ast
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.files.columns import find
from daskxi.files.numerals import as_numbers, as_texts
from daskxi.files.table import Column, Table

MAX_LENGTH = 4000
MAX_DEPTH = 100

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_BITWISE: dict[type, Any] = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, Any] = {
    **{
        name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "radians")
    },
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "isfinite": np.isfinite,
    "isnan": np.isnan,
}
_WORDS = {"and": "and", "or": "or", "not": "not", "in": "in", "true": "True", "false": "False"}
_TOKEN = re.compile(
    r"""(?P<literal>'[^']*'|"[^"]*"|0[xXbB][0-9a-fA-F_]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |`(?P<quoted>[^`]+)`|\$(?P<number>\d+)
    |(?P<name>[^\W\d][\w.]*(?:\[\d+\])?)(?P<call>\s*\()?""",
    re.VERBOSE,
)


class Values(NamedTuple):
    """`unknown` marks the rows whose value rests on a null."""

    values: Any
    unknown: Any


class Expression:
    """A parsed expression. `columns` are those that it reads, in the order of its cells."""

    def __init__(self, text: str, table: Table, argument: str) -> None:
        if not isinstance(text, str):
            raise InputError(f'{argument} must be text such as "Z > 0.4", not {text!r}.')
        self.text, self._argument, self._decimal_comma = text, argument, table.decimal_comma
        if len(text) > MAX_LENGTH:
            raise InputError(f"{argument} is past the limit of {MAX_LENGTH:,} characters.")
        names: list[str | int] = []
        source = _TOKEN.sub(lambda token: self._rename(token, names), " ".join(text.splitlines()))
        try:
            self._tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = " Equality is ==." if re.search(r"(?<![<>=!])=(?!=)", text) else ""
            raise self.error(f"it is no expression.{hint} Put odd names in `backticks`") from None
        self._check(self._tree, 0)
        if not names:
            raise self.error("it uses no column. A column without a name is $0, $1 and so on")
        self.columns: list[Column] = [find(table, name) for name in names]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._argument}={self.text!r}: {problem}.")

    def _rename(self, token: re.Match[str], names: list[str | int]) -> str:
        """Columns become c0, c1 and so on, so that any name will do, even `class`."""
        if token["literal"]:
            return token[0]
        word = (token["name"] or "").lower()
        if word in _WORDS:
            return _WORDS[word] + (token["call"] or "")
        if token["call"]:
            if word not in _FUNCTIONS:
                raise self.error(f"{token['name']} is none of {', '.join(_FUNCTIONS)}")
            return f"{word}("
        name = int(token["number"]) if token["number"] else token["quoted"] or token["name"]
        if name not in names:
            names.append(name)
        return f" c{names.index(name)} "

    def _check(self, node: ast.AST, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error(f"it is nested deeper than the limit of {MAX_DEPTH}")
        parts: Sequence[ast.AST]
        match node:
            case ast.Name() | ast.Constant(int() | float() | str()):
                parts = []
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC or type(op) in _BITWISE:
                parts = [left, right]
            case ast.BinOp(_, ast.BitXor()):
                raise self.error("a power is written **, not ^")
            case ast.UnaryOp(_, operand):
                parts = [operand]
            case ast.BoolOp(_, values):
                parts = values
            case ast.Compare(left, [ast.In() | ast.NotIn()], [ast.Tuple(items) | ast.List(items)]):
                parts = [left, *items]
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                parts = [left, *others]
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                if len(arguments) != _FUNCTIONS[name].nin:
                    raise self.error(f"{name} takes {_FUNCTIONS[name].nin} arguments")
                parts = arguments
            case _:
                raise self.error("only arithmetic, comparisons, and, or, not and in are understood")
        for part in parts:
            self._check(part, depth + 1)

    def _evaluate(self, cells: Sequence[np.ndarray], finish: str) -> Values:
        evaluation = _Evaluation(cells, self._decimal_comma, self.error)
        with np.errstate(all="ignore"):
            found = getattr(evaluation, finish)(self._tree)
        return Values(*(np.broadcast_to(part, len(cells[0])) for part in found))

    def numbers(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """Float64 for each row of the columns' cells; NaN where it is unknown."""
        found = self._evaluate(cells, "number")
        return np.where(found.unknown, np.nan, found.values.astype(np.float64))

    def truths(self, cells: Sequence[np.ndarray]) -> Values:
        return self._evaluate(cells, "condition")


class _Evaluation:
    def __init__(
        self, cells: Sequence[np.ndarray], decimal_comma: bool, error: Callable[[str], InputError]
    ) -> None:
        self._cells, self._decimal_comma, self._error = cells, decimal_comma, error

    def _column(self, node: ast.Name) -> np.ndarray:
        return self._cells[int(node.id[1:])]

    def number(self, node: ast.expr) -> Values:
        """Integers stay integers, so that 64-bit flags and identifiers keep every bit."""
        match node:
            case ast.Name():
                return self._numbers_in(self._column(node))
            case ast.Constant(str(text)):
                raise self._error(f"the text {text!r} can only be compared with a column")
            case ast.Constant(value):
                is_huge = isinstance(value, int) and value >= 2**64
                return Values(np.asarray(np.inf if is_huge else value), False)
            case ast.BinOp(left, op, right) if type(op) in _BITWISE:
                return self._bitwise(op, self.number(left), self.number(right))
            case ast.BinOp(left, op, right):
                return self._arithmetic(op, self.number(left), self.number(right))
            case ast.UnaryOp(op, operand):
                return self._unary(op, self.number(operand))
            case ast.BoolOp(op, parts):
                return _joined(isinstance(op, ast.And), [self.condition(part) for part in parts])
            case ast.Compare(
                left, [ast.In() | ast.NotIn() as op], [ast.Tuple(items) | ast.List(items)]
            ):
                found = _joined(False, [self._compare(left, ast.Eq(), item) for item in items])
                return found if isinstance(op, ast.In) else self._unary(ast.Not(), found)
            case ast.Compare(left, ops, others):
                return _joined(True, list(map(self._compare, [left, *others], ops, others)))
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, [self.number(argument) for argument in arguments])
        raise AssertionError(node)

    def condition(self, node: ast.expr) -> Values:
        return self._as_truth(self.number(node))

    def _as_truth(self, found: Values) -> Values:
        values = np.asarray(found.values)
        if values.dtype.kind == "f" and not (found.unknown | (values % 1 == 0)).all():
            raise self._error("a number stands where a condition is needed. Compare it with one")
        return Values(values != 0, found.unknown)

    def _numbers_in(self, cells: np.ndarray) -> Values:
        if cells.dtype.kind in "iub":
            return Values(np.ma.getdata(cells), np.ma.getmaskarray(cells))
        is_float = cells.dtype.kind == "f"
        values = np.ma.filled(cells, np.nan) if is_float else as_numbers(cells, self._decimal_comma)
        return Values(values, np.isnan(values))

    def _whole(self, found: Values) -> np.ndarray:
        values = np.asarray(found.values)
        if values.dtype.kind == "f":
            values = np.where(found.unknown, 0, values)
            if not ((values % 1 == 0) & (np.abs(values) <= 2**53)).all():
                raise self._error(
                    "& | ~ << and >> need whole numbers, in a text file below 2^53."
                    " Join conditions with `and` and `or`"
                )
        return values.astype(np.int64)

    def _bitwise(self, op: ast.operator, a: Values, b: Values) -> Values:
        are_truths = a.values.dtype == b.values.dtype == bool
        if are_truths and isinstance(op, ast.BitAnd | ast.BitOr):
            return _joined(isinstance(op, ast.BitAnd), [a, b])
        return Values(_BITWISE[type(op)](self._whole(a), self._whole(b)), a.unknown | b.unknown)

    def _arithmetic(self, op: ast.operator, a: Values, b: Values) -> Values:
        are_whole = a.values.dtype.kind in "iu" and b.values.dtype.kind in "iu"
        exact = are_whole and isinstance(op, ast.Mod | ast.FloorDiv) and np.all(b.values)
        kind = np.int64 if exact else np.float64
        values = _ARITHMETIC[type(op)](a.values.astype(kind), b.values.astype(kind))
        return Values(values, a.unknown | b.unknown | np.isnan(values))

    def _unary(self, op: ast.unaryop, a: Values) -> Values:
        if isinstance(op, ast.Not) or (isinstance(op, ast.Invert) and a.values.dtype == bool):
            return Values(~self._as_truth(a).values, a.unknown)
        if isinstance(op, ast.Invert):
            return Values(~self._whole(a), a.unknown)
        values = a.values if a.values.dtype.kind == "f" else a.values.astype(np.int64)
        return Values(-values if isinstance(op, ast.USub) else values, a.unknown)

    def _call(self, name: str, arguments: list[Values]) -> Values:
        values = _FUNCTIONS[name](
            *(np.where(a.unknown, np.nan, a.values.astype(np.float64)) for a in arguments)
        )
        return Values(values, np.isnan(values))

    def _text(self, node: ast.expr) -> Values:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return Values(np.asarray(node.value.strip()), False)
        if not isinstance(node, ast.Name) or self._column(node).dtype.kind in "fiub":
            raise self._error("text is compared with numbers. Leave out its quotes")
        cells = self._column(node)
        return Values(np.array(as_texts(cells), str), np.ma.getmaskarray(cells))

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Values:
        sides = left, right
        is_text = any(isinstance(s, ast.Constant) and isinstance(s.value, str) for s in sides)
        a, b = map(self._text if is_text else self.number, sides)
        # As in NumPy, a literal takes the precision of a float32 column: there, 0.7 == 0.7.
        x, y = (side.values.item() if side.values.ndim == 0 else side.values for side in (a, b))
        return Values(np.asarray(_COMPARISONS[type(op)](x, y)), a.unknown | b.unknown)


def _joined(is_and: bool, parts: list[Values]) -> Values:
    """One part that is surely false decides an `and`, and one that is surely true an `or`."""
    decided: Any = np.False_
    unknown: Any = np.False_
    for part in parts:
        decided = decided | ((part.values != is_and) & ~np.asarray(part.unknown))
        unknown = unknown | part.unknown
    return Values(decided != is_and, unknown & ~decided)
