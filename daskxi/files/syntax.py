"""From the text of an expression to a checked tree, with the precedence of `pandas.query`.

There `&` and `|` bind as loosely as `and` and `or`, so `A > 1 & B == 0` needs no brackets.
"""

import ast
import re
from collections.abc import Callable, Mapping, Sequence

from daskxi.errors import InputError

MAX_DEPTH = 100

_WORDS = {"and": "and", "or": "or", "not": "not", "in": "in", "true": "True", "false": "False"}
# Python parses & and | as `and` and `or`, and this name between the two sides says which it was.
_MARK = "bitwise"
_SYMBOLS = {"&&": "and", "||": "or", "&": f"and {_MARK} and", "|": f"or {_MARK} or", "!": "~"}
_TOKEN = re.compile(
    r"""(?P<literal>'[^']*'|"[^"]*"|0[xXbB][0-9a-fA-F_]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |`(?P<quoted>[^`]+)`|\$(?P<number>\d+)|(?P<symbol>&&?|\|\|?|!(?!=)|~)
    |(?P<name>[^\W\d][\w.]*(?:\[\d+\])?)(?P<call>\s*\()?""",
    re.VERBOSE,
)
_MEMBERSHIPS: dict[type, type] = {
    **dict.fromkeys((ast.In, ast.Eq), ast.In),
    **dict.fromkeys((ast.NotIn, ast.NotEq), ast.NotIn),
}


def _is_constant(node: ast.AST) -> bool:
    return not any(isinstance(n, ast.Name) and re.fullmatch(r"c\d+", n.id) for n in ast.walk(node))


def _bit_test(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr | None:
    """`FLAG & 4 == 0` can only mean `(FLAG & 4) == 0`, since `4 == 0` says nothing of a row."""
    match left, right:
        case ast.UnaryOp(ast.Not(), inner), _:
            test = _bit_test(inner, op, right)
            return test and ast.UnaryOp(ast.Not(), test)
        case ast.Compare(first, ops, [last]), _ if _is_constant(first) and _is_constant(right):
            return ast.Compare(first, ops, [ast.BinOp(last, op, right)])
        case ast.Compare(), _:
            return None
        case _, ast.Compare(first, ops, others) if _is_constant(right):
            return ast.Compare(ast.BinOp(left, op, first), ops, others)
        case ast.Constant(), ast.Compare(first, ops, others):
            return ast.Compare(ast.BinOp(left, op, first), ops, others)
    return ast.BinOp(left, op, right) if _is_constant(right) else None


def _unmarked(op: ast.boolop, values: list[ast.expr]) -> ast.expr:
    """The operands that a mark stands between are joined by & or |, and the others by the word."""
    symbol = ast.BitAnd() if isinstance(op, ast.And) else ast.BitOr()
    runs: list[list[ast.expr]] = []
    is_marked = False
    for value in values:
        if isinstance(value, ast.Name) and value.id == _MARK:
            is_marked = True
            continue
        if not is_marked:
            runs.append([value])
        elif test := _bit_test(runs[-1][-1], symbol, value):
            runs[-1][-1] = test
        else:
            runs[-1].append(value)
        is_marked = False
    for run in runs:
        while len(run) > 1:
            run[:2] = [ast.BinOp(run[0], symbol, run[1])]
    return ast.BoolOp(op, [run[0] for run in runs]) if len(runs) > 1 else runs[0][0]


class Syntax:
    """`tree` calls its columns c0, c1 and so on; `names` has their own names or numbers.

    `functions` gives the number of arguments of each function that may be called.
    """

    def __init__(
        self, text: str, functions: Mapping[str, int], error: Callable[[str], InputError]
    ) -> None:
        self.names: list[str | int] = []
        self._functions, self._error = functions, error
        self._negations: list[str] = []
        source = _TOKEN.sub(self._translated, " ".join(text.splitlines()))
        try:
            tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = " Equality is ==." if re.search(r"(?<![<>=!])=(?!=)", text) else ""
            raise error(f"it is no expression.{hint} Put odd names in `backticks`") from None
        self._restore_negations(tree)
        self.tree = self._checked(tree, 0)

    def _translated(self, token: re.Match[str]) -> str:
        """Columns are renamed, so that any name will do, even `class`."""
        if token["literal"]:
            return token[0]
        if symbol := token["symbol"]:
            self._negations += [symbol] * (symbol in "!~")
            return f" {_SYMBOLS.get(symbol, symbol)} "
        word = (token["name"] or "").lower()
        if word in _WORDS:
            return _WORDS[word] + (token["call"] or "")
        if token["call"]:
            if word not in self._functions:
                raise self._error(f"{token['name']} is none of {', '.join(self._functions)}")
            return f"{word}("
        name = int(token["number"]) if token["number"] else token["quoted"] or token["name"]
        if name not in self.names:
            self.names.append(name)
        return f" c{self.names.index(name)} "

    def _restore_negations(self, tree: ast.expr) -> None:
        """`!` binds as tightly as `~`, as in C, but means `not`."""
        unary = (node for node in ast.walk(tree) if isinstance(node, ast.UnaryOp))
        nodes = sorted((n for n in unary if type(n.op) is ast.Invert), key=lambda n: n.col_offset)
        for node, symbol in zip(nodes, self._negations, strict=False):
            node.op = ast.Not() if symbol == "!" else node.op

    def _checked(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > MAX_DEPTH:
            raise self._error(f"it is nested deeper than the limit of {MAX_DEPTH}")

        def each(parts: Sequence[ast.expr]) -> list[ast.expr]:
            return [self._checked(part, depth + 1) for part in parts]

        match node:
            case ast.Name() | ast.Constant(int() | float() | str()):
                return node
            case ast.BinOp(_, ast.BitXor()):
                raise self._error("a power is written **, not ^")
            case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
                left, right = each([left, right])
                return ast.BinOp(left, op, right)
            case ast.UnaryOp(op, operand):
                return ast.UnaryOp(op, each([operand])[0])
            case ast.BoolOp(op, values):
                marks = sum(isinstance(v, ast.Name) and v.id == _MARK for v in values)
                return _unmarked(op, [self._checked(v, depth + 1 + marks) for v in values])
            case ast.Compare(ast.UnaryOp(ast.Not()) as left) if left.col_offset == node.col_offset:
                raise self._error("! before a comparison needs brackets, as in !(A > 1)")
            case ast.Compare(left, [op], [ast.Tuple(items) | ast.List(items)]) if (
                type(op) in _MEMBERSHIPS
            ):
                left, *items = each([left, *items])
                return ast.Compare(left, [_MEMBERSHIPS[type(op)]()], [ast.List(items)])
            case ast.Compare(left, ops, others) if not any(
                isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot) for op in ops
            ):
                left, *others = each([left, *others])
                return ast.Compare(left, ops, others)
            case ast.Call(ast.Name(name) as function, arguments, []) if name in self._functions:
                if len(arguments) != self._functions[name]:
                    raise self._error(f"{name} takes {self._functions[name]} arguments")
                return ast.Call(function, each(arguments), [])
        raise self._error(
            "only arithmetic, comparisons, and, or, not and `in` with a list are understood"
        )
