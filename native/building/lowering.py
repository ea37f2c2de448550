"""Rewrite the kernels' Python into the plainer Python that Pythran takes.

Pythran has tuples but no records, and finds only modules that lie in one folder. So here
`job.own.points` becomes `job[0][0]`, `Leaf(...)` becomes a tuple, imported constants become their
values, and each name in the entry module's `__all__` is exported with the types of its annotations.

A variable is known to be a record from an annotation, or from the constructor, field or annotated
function that gave its value. The sources are only parsed, so the build needs none of their imports.
"""

import ast
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
_OWN_PACKAGES = ("native.", "daskxi.")
_SCALARS = {
    "int": "int",
    "float": "float",
    "bool": "bool",
    "np.float32": "float32",
    "np.int32": "int32",
}
_ARRAY_ATTRIBUTES = {"shape", "fill", "view", "copy", "sum", "append", "pop"}


@dataclass
class Record:
    name: str
    fields: dict[str, ast.expr]
    home: "Module"


@dataclass
class Function:
    node: ast.FunctionDef
    home: "Module"


@dataclass
class ArrayType:
    pythran_name: str


@dataclass
class Module:
    """`names` holds the records, functions, array types and constants that the module can see."""

    name: str
    tree: ast.Module
    names: dict[str, Any] = field(default_factory=dict)

    @property
    def flat_name(self) -> str:
        return self.name.replace(".", "_")

    def record(self, annotation: ast.expr | None) -> Record | None:
        found = self.names.get(annotation.id) if isinstance(annotation, ast.Name) else None
        return found if isinstance(found, Record) else None

    def pythran_type(self, annotation: ast.expr | None) -> str:
        text = ast.unparse(annotation) if annotation else ""
        if record := self.record(annotation):
            return f"({', '.join(map(record.home.pythran_type, record.fields.values()))})"
        if isinstance(annotation, ast.Subscript) and isinstance(annotation.slice, ast.Tuple):
            return f"({', '.join(map(self.pythran_type, annotation.slice.elts))})"
        if isinstance(array := self.names.get(text), ArrayType):
            return array.pythran_name
        if text not in _SCALARS:
            raise TypeError(f"{self.name}: {text!r} is no type that a kernel can export.")
        return _SCALARS[text]


class Sources:
    """The modules that an entry module needs. `settings` override constants, by name."""

    def __init__(self, entry: str, settings: dict[str, Any]) -> None:
        self.modules: dict[str, Module] = {}
        self.paths: list[Path] = []
        self._settings = settings
        self.entry = self._load(entry)

    def write_lowered(self, folder: Path) -> Path:
        """Write them all into one folder, and return the file to compile."""
        for module in self.modules.values():
            (folder / f"{module.flat_name}.py").write_text(_lowered_module(module))
        main = folder / "exports.py"
        main.write_text(_exports(self.entry))
        return main

    def _load(self, name: str) -> Module:
        if name not in self.modules:
            path = Path(*name.split(".")).with_suffix(".py")
            tree = ast.parse(_directives_as_strings((ROOT / path).read_text(), path), str(path))
            self.paths.append(ROOT / path)
            self.modules[name] = module = Module(name, tree)
            for node in tree.body:
                self._declare(node, module)
        return self.modules[name]

    def _declare(self, node: ast.stmt, module: Module) -> None:
        match node:
            case ast.ImportFrom(module=str(source)) if source.startswith(_OWN_PACKAGES):
                names = self._load(source).names
                module.names.update({alias.name: names[alias.name] for alias in node.names})
            case ast.FunctionDef():
                module.names[node.name] = Function(node, module)
            case ast.ClassDef():
                entries = [entry for entry in node.body if isinstance(entry, ast.AnnAssign)]
                fields = {ast.unparse(entry.target): entry.annotation for entry in entries}
                module.names[node.name] = Record(node.name, fields, module)
            case ast.Assign([ast.Name(name)], ast.Subscript(_, ast.Tuple([_, pythran_name]))):
                module.names[name] = ArrayType(ast.literal_eval(pythran_name))
            case ast.Assign([ast.Name(name)], value) if not _calls_anything(value):
                code = compile(ast.Expression(value), module.name, "eval")
                module.names[name] = self._settings.get(name, eval(code, {}, module.names))


def _calls_anything(value: ast.expr) -> bool:
    """Then it is no constant for a kernel, but something that Python passes in."""
    return any(isinstance(node, ast.Call) for node in ast.walk(value))


def _directives_as_strings(text: str, path: Path) -> str:
    """Pythran reads `"omp ..."` as it does `# omp ...`. A vector loop's also notes its place."""
    lines = text.splitlines()
    for k, line in enumerate(lines):
        if match := re.fullmatch(r"(\s*)# (omp .*)", line):
            place = f" @{k + 2}@{path.as_posix().encode().hex()}" * ("simd" in line)
            lines[k] = f'{match[1]}"{match[2]}{place}"'
    return "\n".join(lines)


class _FunctionLowering(ast.NodeTransformer):
    def __init__(self, function: Function) -> None:
        self._module = function.home
        arguments = function.node.args.args
        self._records = {arg.arg: self._module.record(arg.annotation) for arg in arguments}

    def _fail(self, node: ast.expr, problem: str) -> TypeError:
        return TypeError(f"{self._module.name}, line {node.lineno}: {ast.unparse(node)}: {problem}")

    def _record_of(self, node: ast.expr) -> Record | None:
        match node:
            case ast.Name(name):
                return self._records.get(name)
            case ast.Attribute(value, name) if owner := self._record_of(value):
                return owner.home.record(owner.fields.get(name))
            case ast.Call(ast.Name(name)):
                called = self._module.names.get(name)
                if isinstance(called, Function):
                    return called.home.record(called.node.returns)
                return called if isinstance(called, Record) else None
        return None

    def _note(self, target: ast.expr, value: ast.expr) -> None:
        if isinstance(target, ast.Name):
            self._records[target.id] = self._record_of(value)
        elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            for part, part_value in zip(target.elts, value.elts, strict=True):
                self._note(part, part_value)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        self._note(node.targets[0], node.value)
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        assert node.value is not None
        self._records[ast.unparse(node.target)] = self._module.record(node.annotation)
        return ast.Assign([node.target], self.visit(node.value), lineno=node.lineno)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        value = self._module.names.get(node.id)
        if node.id.isupper() and isinstance(value, int | float | tuple):
            return ast.parse(repr(value), mode="eval").body
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = self._record_of(node.value)
        if owner is None:
            if node.attr in _ARRAY_ATTRIBUTES or ast.unparse(node.value) in ("np", "bisect"):
                return self.generic_visit(node)
            raise self._fail(node, "which record is this? Annotate the variable.")
        if node.attr not in owner.fields:
            raise self._fail(node, f"{owner.name} has no such field.")
        place = ast.Constant(list(owner.fields).index(node.attr))
        return ast.Subscript(self.visit(node.value), place, node.ctx)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        record = self._module.record(node.func)
        if record is None:
            return self.generic_visit(node)
        given = dict(zip(record.fields, node.args, strict=False))
        given.update({str(keyword.arg): keyword.value for keyword in node.keywords})
        if given.keys() != record.fields.keys() or len(node.args) > len(given):
            raise self._fail(node, f"{record.name} has the fields {', '.join(record.fields)}.")
        return ast.Tuple([self.visit(given[name]) for name in record.fields], ast.Load())


def _lowered_function(function: Function) -> str:
    node, lowering = function.node, _FunctionLowering(function)
    body = [lowering.visit(statement) for statement in node.body[bool(ast.get_docstring(node)) :]]
    text = "\n".join(ast.unparse(statement) for statement in body).replace("\n", "\n    ")
    return f"def {node.name}({', '.join(arg.arg for arg in node.args.args)}):\n    {text}\n"


def _lowered_module(module: Module) -> str:
    parts = [ast.unparse(node) for node in module.tree.body if isinstance(node, ast.Import)]
    functions = {name: f for name, f in module.names.items() if isinstance(f, Function)}
    for name, function in functions.items():
        if function.home is module:
            parts.append(_lowered_function(function))
        else:
            parts.append(f"from {function.home.flat_name} import {name}")
    return "\n".join(parts) + "\n"


def _exports(entry: Module) -> str:
    """Pythran exports only what a module itself defines, so each export is a new function."""
    parts = []
    for name in entry.names["__all__"]:
        function = entry.names[name]
        home, arguments = function.home, function.node.args.args
        types = ", ".join(home.pythran_type(arg.annotation) for arg in arguments)
        call = f"{name}({', '.join(arg.arg for arg in arguments)})"
        parts += [
            f"import {home.flat_name}",
            f"# pythran export {name}({types})",
            f"def {call}:\n    return {home.flat_name}.{call}\n",
        ]
    return "\n".join(parts)
