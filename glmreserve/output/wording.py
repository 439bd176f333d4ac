"""The library's notes and options, in words for a reader who does not program."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmreserve.results.model import Model
from glmreserve.results.patterns.pattern import Pattern, steps_of
from glmreserve.results.standpoint import settings_of

# The user's own names are quoted. They are set aside, so that no rule below can touch them.
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)""")
_ASIDE = re.compile("\0(\\d+)\0")
_NAME = "\0\\d+\0"
# Advice that shares a sentence with a fact, or that holds one.
_PHRASES = [
    (r"; \w+=? overrides this", ""),
    (r"; (Tail\(factor, se=\.\.\.\)|loss_ratio_cv) gives it an error", ""),
    (r"; (`failed` has every reason|see `failed`|each triangle's `notes` say why)", ""),
    (r" in their `notes`", ""),
    (r"; gr\.(aggregate does not|coverage can tell which)", ""),
    (r"; (choose with exposure=|as_of= sets the true date)", ""),
    (r"; discount a simulation for exact ones", ", which is an approximation"),
    (r"; max_age is unused", ""),
    (rf"; R's ChainLadder would switch to last_sigma={_NAME}", ""),
    (rf"; delay=({_NAME}) applies", r"; the rule \1 applies"),
    (rf", with grain=({_NAME})", r", with periods of \1"),
    (r", which as_of= sets, in steps of dev_grain=", ""),
    (r": unearned_reserve", ""),
    (rf"method={_NAME} would keep", "Shifting it would keep"),
    (r"If these zeros are padding, remove them or pass \S+(?=\.)", "These zeros may be padding"),
    (r"If the later cells are (projections or outcomes), pass \S+(?=\.)", r"Some may be \1"),
    (r", or leave it out with exclude", ""),
    (r" If it is not typical, leave it out with exclude\.", ""),
    (r" (Name a method to run that as it is|gr\.Mack allows for that)\.", ""),
    (r" Have the forecast return the simulation or the fit itself\.", ""),
    (r" Give the whole result\.", ""),
    (r" Subclass gr\.RecursiveMethod\.", ""),
    (r"A Fit subclass has", "The model has"),
]
_CODE = r"(?:\b(?:gr|res|sim|np|tri)\.\w|\b[a-z_]+=|`|\b[a-z]+_[a-z])"
_VERBS = "use|try|pass|give|if|for|choose|compare|cap|say|take|see|call|name|add|set|fit|to|or"
# A later sentence or clause that begins as advice and names some code, up to its full stop.
_WITHIN = r"(?:(?!\.(?:\s|$)).)*"
_ADVICE = re.compile(
    rf"(?:(?<=[.?]) (?i:{_VERBS})\b(?={_WITHIN}{_CODE}){_WITHIN}\.?"
    rf"|; (?:{_VERBS})\b(?={_WITHIN}{_CODE}){_WITHIN})"
)
_CALL = re.compile(r"\b([A-Z]\w+)\((\w+=[^()]*)\)")
_OPTIONS = {
    "value": "amounts modelled",
    "exclude": "left out",
    "alpha": "power of the link ratios' weights (alpha)",
    "last_sigma": "rule for the last sigma",
    "msep": "formula for the error",
    "loss_ratio": "prior loss ratio",
    "loss_ratio_cv": "relative error of the prior",
    "sur": "equations fitted jointly",
}


def without_advice(note: object) -> str:
    """Return a note or an error's message with its fact, and without its advice on what to type."""
    names: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        names.append(found[0])
        return f"\0{len(names) - 1}\0"

    text = _QUOTED.sub(set_aside, str(note).replace("\0", ""))
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    text = _calls_in_words(_ADVICE.sub("", text))
    text = re.sub(r"\bgr\.(?=[A-Za-z]\w)", "", text)
    return _ASIDE.sub(lambda found: names[int(found[1])], text)


def _calls_in_words(text: str) -> str:
    return _CALL.sub(lambda found: f"{found[1]} ({found[2].replace('=', ' ')})", text)


def assumptions(settings: Mapping[str, object]) -> dict[str, str]:
    """Return a result's settings under plain names, each written out in full."""
    found = {}
    for name, option in settings.items():
        label = _OPTIONS.get(name, name.replace("_", " "))
        is_structure = name in ("copula", "correlation as fitted")
        text = _calls_in_words(str(option)) if is_structure else in_words(option)
        found[label[:1].upper() + label[1:]] = text
    return found


def in_words(option: object) -> str:
    """Write an option's value with all its numbers, and none of Python's notation."""
    if isinstance(option, str):
        return option
    if isinstance(option, bool | np.bool_):
        return "yes" if option else "no"
    if isinstance(option, float | np.floating):
        return f"{option:,.10g}"
    if isinstance(option, Pattern):
        return _pattern(option)
    if isinstance(option, Model):
        return f"{type(option).__name__} ({_named(settings_of(option))})"
    if isinstance(option, pd.DataFrame):
        return "; ".join(f"{name} ({in_words(column)})" for name, column in option.items())
    if isinstance(option, Mapping | pd.Series):
        return ", ".join(f"{key}: {_item(own)}" for key, own in option.items())
    if isinstance(option, list | tuple | np.ndarray | pd.Index) and np.iterable(option):
        return ", ".join(map(_item, option))
    if dataclasses.is_dataclass(option) and not isinstance(option, type):
        return _record(option)
    if callable(option):
        return f"the analyst's own function, {getattr(option, '__name__', type(option).__name__)}"
    text = str(option)
    return type(option).__name__ if " at 0x" in text else _calls_in_words(text)


def _item(own: object) -> str:
    return f"({in_words(own)})" if pd.api.types.is_list_like(own) else in_words(own)


def _named(options: Mapping[str, object]) -> str:
    return "; ".join(f"{name.replace('_', ' ')} {in_words(own)}" for name, own in options.items())


def _record(option: object) -> str:
    """Write the fields of a tail, an exclusion or a structure, less those that are not in use."""
    assert dataclasses.is_dataclass(option)
    given = {}
    for field in dataclasses.fields(option):
        own = getattr(option, field.name)
        is_unused = own is None or (
            isinstance(own, int | tuple) and own == field.default and not own
        )
        if field.repr and not is_unused and field.name != "triangle":
            given[field.name] = own
    kind = type(option).__name__
    if kind == "Tail" and not isinstance(given["method"], str):
        given = {"factor": given.pop("method")} | given
        del given["periods"]
    if kind.endswith(("Tail", "Exclude")):
        return _named(given)
    return f"{kind} ({_named(given)})" if given else kind


def _pattern(pattern: Pattern) -> str:
    source = steps_of(pattern).source
    origin = "given" if source is None else f"from {in_words(source)}"
    return f"{origin}; factors {in_words(pattern.factors.round(6))}; tail {pattern.tail:.6g}"
