"""Habits from R that Python reads in another way, or not at all, and the cure for each."""

from __future__ import annotations

import ast
import re

from patsy.infix_parser import ParseNode

from glmreserve.data.grid import AXES
from glmreserve.errors import DataError, ModelError

_POWER = "Python reads ^ as exclusive or. For a power write **, as in I(dev**2)."
_CURES = {
    r"\^": _POWER,
    r"\b(as\.)?factor\(": "For a factor write C(origin).",
    r"(?<![\w.])p?max\(": "For the larger of two values write np.maximum(a, b).",
    r"(?<![\w.])p?min\(": "For the smaller of two values write np.minimum(a, b).",
    r"\bifelse\(": "For a choice write np.where(condition, a, b).",
    r"(?<![\w.])s\(": "For a smooth term write smooth(dev).",
    r"\bns\(": "For a natural spline write cr(dev, df=4), or use smooth(dev).",
    r"\bpoly\(": "For a polynomial write dev + I(dev**2).",
    r"%in%": "For membership write np.isin(dev, [1, 2]).",
    r"\b(TRUE|FALSE)\b": "Python spells these True and False.",
    r"&&|\|\|": "Join conditions as in I((dev > 1) & (origin < 5)).",
    r"(?<![\w.])(as\.numeric|c)\(": "Write a list as [1, 2]; the axes are already numbers.",
}


def cure(text: str) -> str:
    """Return advice on code that failed, if it looks like R."""
    return "".join(f" {advice}" for sign, advice in _CURES.items() if re.search(sign, text))


def check_code(tree: ast.AST, code: str) -> None:
    """Refuse bitwise operators on numbers, which run and give nonsense."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.BinOp):
            continue
        sides = node.left, node.right
        if isinstance(node.op, ast.BitXor) and not all(map(_is_condition, sides)):
            raise ModelError(f"{code} cannot be meant: {_POWER}")
        if isinstance(node.op, ast.BitOr | ast.BitAnd) and any(map(_is_number, sides)):
            raise ModelError(
                f"{code} cannot be meant: Python's & and | act on the bits of numbers. For a "
                "random effect write random(origin), and put each condition in brackets, as in "
                "I((dev > 1) & (origin < 5))."
            )


def check_powers(node: ParseNode) -> None:
    """Refuse a power of one variable outside I(), which a formula reads as that variable."""
    if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        base, power = node.args[0].token.extra, node.args[1].token.extra
        raise ModelError(
            f"In a formula {base}**{power} means the interactions of {base} with itself, which "
            f"is just {base}. For a power write I({base}**{power})."
        )
    for branch in node.args:
        check_powers(branch)


def check_response(response: str | None) -> None:
    if found := re.fullmatch(r"(?:np\.)?log\((.*)\)", response or ""):
        raise DataError(
            f"There is no column {response!r}. For a model of the logarithms write "
            f"{found[1]} ~ ..., with family='lognormal'."
        )


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return _is_condition(node.left) and _is_condition(node.right)
    return isinstance(node, ast.Compare)


def _is_number(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return not isinstance(node.value, bool)
    return isinstance(node, ast.Name) and node.id in AXES
