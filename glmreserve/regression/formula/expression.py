"""One piece of a formula, with `previous` and `label` resolved."""

from __future__ import annotations

import ast
from dataclasses import dataclass
from functools import lru_cache

from glmreserve.data.grid import AXES
from glmreserve.errors import ModelError
from glmreserve.regression.formula.slips import check_code, cure

CELL_BY_CELL = ("I", "log", "exp", "sqrt", "np.log", "np.minimum", "np.maximum")


@dataclass(frozen=True)
class Variable:
    """A column of numbers that an expression reads: a name, or `previous` or `label` of one."""

    name: str
    function: str | None = None

    @property
    def key(self) -> str:
        """The identifier that stands for it in the code that runs."""
        if self.function is None:
            return self.name
        return f"_{self.function}_{self.name.encode().hex()}"

    def __str__(self) -> str:
        return self.name if self.function is None else f"{self.function}({self.name})"


@dataclass(frozen=True)
class Expression:
    """`text` is what the user wrote, and `code` what runs. `reads` may include constants."""

    text: str
    code: str
    reads: frozenset[Variable]
    compared: tuple[tuple[str, str], ...] = ()
    """Each axis whose label is compared with some text, and that text."""
    is_arithmetic: bool = False
    """Whether it has only names, numbers, operators and a few functions that act cell by cell."""


@lru_cache(maxsize=1024)
def parsed(text: str) -> Expression:
    text = text.strip()
    tree = syntax_of(text)
    check_code(tree, text)
    compared = tuple(pair for node in ast.walk(tree) for pair in _compared(node))
    resolver = _Resolver()
    resolved = resolver.visit(tree)
    rewritten = any(variable.function for variable in resolver.reads)
    code = ast.unparse(resolved) if rewritten else text
    return Expression(text, code, frozenset(resolver.reads), compared, _is_arithmetic(resolved))


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        is_known = ast.unparse(node.func) in CELL_BY_CELL and not node.keywords
        return is_known and all(map(_is_arithmetic, node.args))
    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.MatMult):
        return _is_arithmetic(node.left) and _is_arithmetic(node.right)
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.USub) and _is_arithmetic(node.operand)
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    return isinstance(node, ast.Name)


def _compared(node: ast.AST) -> list[tuple[str, str]]:
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    axes = [_name_in(own) for own in sides if isinstance(own, ast.Call) and called(own) == "label"]
    constants = [own.value for own in sides if isinstance(own, ast.Constant)]
    return [
        (axis, own) for axis in axes if axis in AXES for own in constants if isinstance(own, str)
    ]


def syntax_of(text: str) -> ast.expr:
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        raise ModelError(f"Cannot evaluate {text!r}: it is not valid Python.{cure(text)}") from None


def called(node: ast.AST) -> str | None:
    """Return the name of the function, if this is a plain call."""
    is_plain = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return node.func.id if is_plain else None  # type: ignore[attr-defined]


class _Resolver(ast.NodeTransformer):
    def __init__(self) -> None:
        self.reads: set[Variable] = set()

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.reads.add(Variable(node.id))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = called(node)
        if function == "Q" and (quoted := _name_in(node)):
            self.reads.add(Variable(quoted))
        if function not in ("previous", "label"):
            # A function's name is no variable, even if a column has that name too.
            node.func = node.func if function else self.visit(node.func)
            node.args = [self.visit(argument) for argument in node.args]
            node.keywords = [self.visit(keyword) for keyword in node.keywords]
            return node
        name = _name_in(node)
        if name is None or (function == "label") != (name in AXES):
            raise ModelError(
                f"Cannot evaluate {ast.unparse(node)}: previous takes the name of a column, and "
                "label takes origin, dev or calendar."
            )
        variable = Variable(name, function)
        self.reads.add(variable)
        return ast.Name(variable.key)


def _name_in(call: ast.Call) -> str | None:
    """Return a call's only argument, if it is a name: bare, in quotes or in Q()."""
    if len(call.args) != 1 or call.keywords:
        return None
    (argument,) = call.args
    if isinstance(argument, ast.Call) and called(argument) == "Q":
        return _name_in(argument)
    if isinstance(argument, ast.Constant) and isinstance(argument.value, str):
        return argument.value
    return argument.id if isinstance(argument, ast.Name) else None
