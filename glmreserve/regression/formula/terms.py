"""A formula's text, taken apart into its response, terms, offsets and weights."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache

import patsy
from patsy.parse_formula import parse_formula

from glmreserve.errors import ModelError
from glmreserve.regression.formula.expression import Expression, Variable, called, parsed, syntax_of
from glmreserve.regression.formula.slips import check_powers, cure

ORDERS = {"random": 0, "walk": 1, "smooth": 2}
"""The order of the differences that each penalised term keeps small."""


@dataclass(frozen=True)
class Penalised:
    """A call such as ``walk(calendar, sd=0.05, df=2)``."""

    kind: str
    variable: Expression
    sd: Expression | None
    df: Expression | None
    slope: Expression | None

    @property
    def name(self) -> str:
        return f"{self.kind}({self.variable.text})"


@dataclass(frozen=True)
class Term:
    """A product of factors, at most one of them penalised. The intercept has none."""

    factors: tuple[Expression, ...]
    penalised: Penalised | None = None

    @property
    def name(self) -> str:
        names = [factor.text for factor in self.factors]
        return ":".join([*names, self.penalised.name] if self.penalised else names) or "Intercept"

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (*self.factors, self.penalised.variable) if self.penalised else self.factors


@dataclass(frozen=True)
class Terms:
    """The right-hand side of a formula, with its offsets and weights."""

    text: str
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    weights: Expression | None

    @property
    def expressions(self) -> list[Expression]:
        inside = [expression for term in self.terms for expression in term.expressions]
        return [*inside, *self.offsets, *([self.weights] if self.weights else [])]

    @property
    def reads(self) -> set[Variable]:
        return {variable for expression in self.expressions for variable in expression.reads}


def split(formula: str) -> tuple[str | None, str]:
    """Return the name of the response, if there is one, and the right-hand side."""
    if not isinstance(formula, str):
        raise ModelError(
            f"The formula comes first, as in gr.GLM('paid ~ C(origin) + C(dev)', triangle), "
            f"not a {type(formula).__name__}."
        )
    response, _, right = formula.rpartition("~")
    quoted = re.fullmatch(r"""\s*Q\((['"])(.*)\1\)\s*""", response, re.DOTALL)
    return quoted[2] if quoted else response.strip() or None, right


@lru_cache(maxsize=256)
def terms_of(text: str, offset: str | None = None, weights: str | None = None) -> Terms:
    try:
        tree = parse_formula(text)
        listed = patsy.ModelDesc.from_formula(tree).rhs_termlist
    except Exception as error:
        reason = str(getattr(error, "message", error)).rstrip(".")
        raise ModelError(f"Cannot evaluate {text.strip()!r}: {reason}.{cure(text)}") from None
    check_powers(tree)
    terms, offsets = [], [parsed(offset)] if offset else []
    for term in listed:
        codes = [factor.code for factor in term.factors]
        if len(codes) == 1 and codes[0].startswith("offset("):
            offsets.append(parsed(codes[0].removeprefix("offset")))
        else:
            terms.append(_term(codes))
    if not terms:
        raise ModelError("The formula has no term to estimate.")
    return Terms(text, tuple(terms), tuple(offsets), parsed(weights) if weights else None)


def _term(codes: list[str]) -> Term:
    calls = {code: _penalised(code) for code in codes}
    penalised = [call for call in calls.values() if call]
    if len(penalised) > 1:
        raise ModelError(f"The term {':'.join(codes)} can have only one penalised factor.")
    factors = tuple(parsed(code) for code, call in calls.items() if call is None)
    return Term(factors, *penalised)


def _penalised(code: str) -> Penalised | None:
    call = syntax_of(code)
    if not isinstance(call, ast.Call) or (kind := called(call)) not in ORDERS:
        if inner := next((own for own in map(called, ast.walk(call)) if own in ORDERS), None):
            raise ModelError(
                f"In {code}, {inner}() must stand by itself. To multiply it by a variable write "
                f"x:{inner}(dev)."
            )
        return None
    given = [("sd", size) for size in call.args[1:]]
    given += [(str(keyword.arg), keyword.value) for keyword in call.keywords]
    names = sorted(name for name, _ in given)
    if kind == "smooth" and "slope" in names:
        names.remove("slope")
    if not call.args or names not in ([], ["sd"], ["df", "sd"]):
        raise ModelError(
            f"{code} takes a variable and at most an sd, as in {kind}(dev, sd=0.1), with a df if "
            "that sd is only a default. A smooth also takes a slope."
        )
    sizes = {name: parsed(ast.unparse(size)) for name, size in given}
    variable = parsed(ast.unparse(call.args[0]))
    return Penalised(str(kind), variable, sizes.get("sd"), sizes.get("df"), sizes.get("slope"))
