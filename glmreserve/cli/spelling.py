"""The library's options and advice, spelt as the command line takes them."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Callable, Mapping

_NAMES = (
    "sheet|range|transpose|decimal|encoding|layout|origin|dev|valuation|values|exposure|by|claim|"
    "cumulative|dayfirst|grain|dev_grain|year_end|as_of|"
    "method|residual|law|cluster|process|last_sigma|family|variant|tail|delay|correlation|"
    "covariance|pattern"
)
_OPPOSITES = {
    "cumulative": "--incremental",
    "dayfirst": "--monthfirst",
    "transpose": "--no-transpose",
    "process": "--process none",
}
_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_TEXTS = rf"(?:{_TEXT}|[,: ])*"
_LITERAL = rf"{_TEXT}|\[{_TEXTS}\]|\{{{_TEXTS}\}}|True\b|False\b|-?\d+(?:\.\d+)?"
# Quoted text comes first, so that a column called 'by=line' is left as it is.
_OPTION = re.compile(
    rf"(?<!\w){_TEXT}|(?<![\w(])(?P<name>{_NAMES})=(?:(?P<value>{_LITERAL})"
    rf"(?:,(?= (?:{_NAMES})=))?|(?P<word>\w?))"
)
_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r" Pass your own functions and constants in namespace\.", ""),
    (r"covariates=\{.*?\}", "--covariates"),
    (r"take the pattern from a fit of gr\.Mack with the same exclusions", "add --pattern mack"),
    (r" The pattern's select method changes its tail\.", ""),
    (r", or use Pattern\.from_cumulative", ", or give cumulative factors in a file"),
    (r"Name a value column", "Name a column with --value"),
    (r"gr\.bootstrap\(res, horizon=1\)", "--one-year with --bootstrap N"),
    (r"`?gr\.bootstrap(\(res\))?(?!\()`?", "--bootstrap N"),
    (r", as in gr\.Tail\(.*?\)", ", with --tail-se and --tail-sigma"),
    (r", and call regrain for longer periods", ""),
    (r"; (`failed` has every reason|each triangle's `notes` say why)", ""),
    (rf"(?<![\w=-])({_NAMES})(?= overrides this)", lambda found: _flag(found[1])),
    (r"gr\.(ODP|Mack|Munich|Trend|GLM|GEE)\b", lambda found: f"--model {found[1].lower()}"),
    (
        r"(?<![\w'-])(as_of|last_sigma|dev_grain|loss_ratio_cv|max_age)\b(?!['=])",
        lambda found: _flag(found[1]),
    ),
]


def _flag(name: str) -> str:
    return "--value" if name == "values" else f"--{name.replace('_', '-')}"


def as_flags(options: Mapping[str, object]) -> str:
    """Spell options of the library for a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(_flag(name) if value else _OPPOSITES.get(name, f"no {_flag(name)}"))
        elif isinstance(value, Mapping):
            words += [f"{_flag(name)} {shlex.quote(f'{key}={own}')}" for key, own in value.items()]
        else:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words.append(f"{_flag(name)} {shlex.quote(text)}")
    return " ".join(words)


def _respelt(found: re.Match[str]) -> str:
    if not found["name"]:
        return found[0]
    if found["value"]:
        return as_flags({found["name"]: ast.literal_eval(found["value"])})
    return f"{_flag(found['name'])} {found['word']}".rstrip()


def in_flags(message: object) -> str:
    """Put a library message's advice in terms of flags."""
    text = str(message)
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    return _OPTION.sub(_respelt, text)
