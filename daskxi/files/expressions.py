"""Arithmetic and conditions on a table's columns, for `weight=` and `where=`.

The text is parsed by `Syntax`, and its tree is walked by `_Evaluation`. It is never run as Python.
A null number is carried along as unknown, as in SQL: `False and null` is false, but `null > 1` is
neither true nor false. Null text is empty text, since few formats tell the two apart.
"""

import ast
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from daskxi.errors import InputError
from daskxi.files.columns import find
from daskxi.files.integers import exactly, is_whole
from daskxi.files.numerals import are_words, as_texts, as_typed
from daskxi.files.syntax import Syntax
from daskxi.files.table import Column, Table

MAX_LENGTH = 4000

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
        syntax = Syntax(text, {name: f.nin for name, f in _FUNCTIONS.items()}, self.error)
        if not syntax.names:
            raise self.error("it uses no column. A column without a name is $0, $1 and so on")
        self._tree = syntax.tree
        self.columns: list[Column] = [
            find(table, name)._replace(is_exact=True) for name in syntax.names
        ]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._argument}={self.text!r}: {problem}.")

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
        self._typed: dict[str, Values] = {}

    def _column(self, node: ast.Name) -> np.ndarray:
        return self._cells[int(node.id[1:])]

    def number(self, node: ast.expr) -> Values:
        """Integers stay integers, so that 64-bit flags and identifiers keep every bit."""
        match node:
            case ast.Name():
                if node.id not in self._typed:
                    self._typed[node.id] = self._numbers_in(self._column(node))
                return self._typed[node.id]
            case ast.Constant(str(text)):
                raise self._error(f"the text {text!r} can only be compared with a column")
            case ast.Constant(value):
                is_huge = isinstance(value, int) and value >= 2**1000
                return Values(np.asarray(np.inf if is_huge else value), False)
            case ast.BinOp(left, op, right) if type(op) in _BITWISE:
                return self._bitwise(op, self.number(left), self.number(right))
            case ast.BinOp(left, op, right):
                return self._arithmetic(op, self.number(left), self.number(right))
            case ast.UnaryOp(ast.Not(), operand):
                return _negated(self.condition(operand))
            case ast.UnaryOp(op, operand):
                return self._unary(op, self.number(operand))
            case ast.BoolOp(op, parts):
                return _joined(isinstance(op, ast.And), [self.condition(part) for part in parts])
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [ast.List(items)]):
                found = _joined(False, [self._compare(left, ast.Eq(), item) for item in items])
                return found if isinstance(op, ast.In) else _negated(found)
            case ast.Compare(left, ops, others):
                return _joined(True, list(map(self._compare, [left, *others], ops, others)))
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, [self.number(argument) for argument in arguments])
        raise AssertionError(node)

    def condition(self, node: ast.expr) -> Values:
        found = self.number(node)
        values = np.asarray(found.values)
        if values.dtype.kind == "f" and not (found.unknown | (values % 1 == 0)).all():
            raise self._error("a number stands where a condition is needed. Compare it with one")
        if values.dtype != bool and _is_inverted(node) and not np.all(found.unknown):
            raise self._error("~ turns over the bits of a number. Write `not A`, or A == 0")
        return Values(np.asarray(values != 0), found.unknown)

    def _numbers_in(self, cells: np.ndarray) -> Values:
        typed = as_typed(cells, self._decimal_comma)
        if typed.dtype.kind != "f":
            return Values(np.ma.filled(typed, 0), np.ma.getmaskarray(typed))
        values = np.ma.filled(typed, np.nan)
        return Values(values, np.isnan(values))

    def _whole(self, found: Values) -> np.ndarray:
        if is_whole(found.values):
            return found.values
        values = np.where(found.unknown, 0, found.values)
        if not ((values % 1 == 0) & (np.abs(values) <= 2**53)).all():
            raise self._error(
                "& | ~ << and >> need conditions or whole numbers. Compare first, as in ~(A > 0.5)"
            )
        return values.astype(np.int64)

    def _bitwise(self, op: ast.operator, a: Values, b: Values) -> Values:
        has_truths = "b" in (a.values.dtype.kind, b.values.dtype.kind)
        if isinstance(op, ast.BitAnd | ast.BitOr) and has_truths:
            # Only for 0 and 1 do a number's bits and its truth say the same.
            if not all(np.all(v.unknown | (v.values == 0) | (v.values == 1)) for v in (a, b)):
                raise self._error(
                    "& or | stands between a number and a condition. Write a test of bits as"
                    " (A & B) != 0, and a choice of values as A in (1, 2)"
                )
            return _joined(
                isinstance(op, ast.BitAnd), [v._replace(values=v.values != 0) for v in (a, b)]
            )
        first, second = self._whole(a), self._whole(b)
        is_backwards = isinstance(op, ast.LShift | ast.RShift) and (second < 0).any()
        if is_backwards or (values := exactly(_BITWISE[type(op)], first, second)) is None:
            raise self._error("a shift is negative, or a number has far more than 64 bits")
        return Values(values, a.unknown | b.unknown)

    def _arithmetic(self, op: ast.operator, a: Values, b: Values) -> Values:
        function, unknown = _ARITHMETIC[type(op)], a.unknown | b.unknown
        if is_whole(a.values) and is_whole(b.values):
            by_zero = np.asarray(b.values == 0) & isinstance(op, ast.Mod | ast.FloorDiv)
            second = np.where(by_zero, np.ones_like(b.values), b.values)
            if (values := exactly(function, a.values, second)) is not None:
                return Values(values, unknown | by_zero)
        values = np.asarray(function(a.values.astype(np.float64), b.values.astype(np.float64)))
        return Values(values, unknown | np.isnan(values))

    def _unary(self, op: ast.unaryop, a: Values) -> Values:
        if isinstance(op, ast.Invert) and a.values.dtype == bool:
            return _negated(a)
        if isinstance(op, ast.Invert):
            return self._arithmetic(ast.Sub(), _constant(-1), a._replace(values=self._whole(a)))
        if isinstance(op, ast.UAdd):
            return a
        if is_whole(a.values):
            return self._arithmetic(ast.Sub(), _constant(0), a)
        return Values(np.asarray(-a.values), a.unknown)

    def _call(self, name: str, arguments: list[Values]) -> Values:
        if name in ("abs", "min", "max") and all(is_whole(a.values) for a in arguments):
            a, b = arguments[0], arguments[-1]
            b = self._unary(ast.USub(), a) if name == "abs" else b
            values = exactly(np.minimum if name == "min" else np.maximum, a.values, b.values)
            if values is not None:
                return Values(values, a.unknown | b.unknown)
        values = _FUNCTIONS[name](
            *(np.where(a.unknown, np.nan, a.values.astype(np.float64)) for a in arguments)
        )
        return Values(np.asarray(values), np.isnan(values))

    def _may_be_text(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and self._column(node).dtype.kind not in "fiub"

    def _text(self, node: ast.expr) -> np.ndarray:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return np.asarray(node.value.strip())
        if not isinstance(node, ast.Name) or not self._may_be_text(node):
            raise self._error("text is compared with numbers. Leave out its quotes")
        return np.array(as_texts(self._column(node)), str)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Values:
        sides, compare = (left, right), _COMPARISONS[type(op)]
        if any(isinstance(s, ast.Constant) and isinstance(s.value, str) for s in sides):
            return Values(np.asarray(compare(*map(self._text, sides))), False)
        a, b = map(self.number, sides)
        # As in NumPy, a literal takes the precision of a float32 column: there, 0.7 == 0.7.
        x, y = (side.values.item() if side.values.ndim == 0 else side.values for side in (a, b))
        found = Values(np.asarray(compare(x, y), bool), a.unknown | b.unknown)
        if not (all(map(self._may_be_text, sides)) and found.unknown.any()):
            return found
        texts = [self._text(side) for side in sides]
        are_texts = are_words(texts[0]) | are_words(texts[1])
        return Values(
            np.where(are_texts, compare(*texts), found.values), found.unknown & ~are_texts
        )


def _constant(value: int) -> Values:
    return Values(np.asarray(value), False)


def _negated(truths: Values) -> Values:
    return Values(np.asarray(~truths.values), truths.unknown)


def _is_inverted(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert)


def _joined(is_and: bool, parts: list[Values]) -> Values:
    """One part that is surely false decides an `and`, and one that is surely true an `or`."""
    decided: Any = np.False_
    unknown: Any = np.False_
    for part in parts:
        decided = decided | ((part.values != is_and) & ~np.asarray(part.unknown))
        unknown = unknown | part.unknown
    return Values(np.asarray(decided != is_and), unknown & ~decided)
