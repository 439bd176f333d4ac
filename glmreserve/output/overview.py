"""A report's first screen: the data, the valuation date, the reserve, its range and warnings."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmreserve.analysis.scoring.scorecard import Backtest
from glmreserve.data.display import number_format, text_of
from glmreserve.errors import Doubt, attributed, listed
from glmreserve.output.document import Document
from glmreserve.output.exhibits import is_a_share
from glmreserve.output.wording import without_advice
from glmreserve.results.aggregate import Aggregate
from glmreserve.results.book.fit import BookFit, doubtful_in, specimens_of, valuations_of
from glmreserve.results.meaning import leaves_out_case_reserves
from glmreserve.results.reserves import Reserves, standpoint_of
from glmreserve.results.simulation import Simulation

_PAID = re.compile(r"(?<!un)paid|payment", re.IGNORECASE)
_COUNTS = re.compile(r"(?<![a-z])(counts?|numbers?)(?![a-z])", re.IGNORECASE)
_MOST_NAMED = 10
_NO_RANGE = "The model has no formula for its error, and no simulation was run."


class Card(NamedTuple):
    heading: str
    figure: str
    lines: list[str]


def members_of(subject: object) -> Mapping[Hashable, Reserves]:
    """Return the results that a comparison, an aggregate or a portfolio's fit is made of."""
    if isinstance(subject, Aggregate | BookFit):
        return subject.parts
    return subject if isinstance(subject, Mapping) else {}


def cards(document: Document) -> list[Card]:
    subject = document.subject
    if isinstance(subject, Backtest):
        return _backtest_cards(subject)
    if isinstance(subject, Mapping):
        return [_data(subject)]
    if isinstance(subject, Reserves | Aggregate):
        settings = document.summary.settings
        return [_data(subject), _reserve(subject), _range(subject, settings)]
    return []


def side_by_side(results: Mapping[Hashable, Reserves]) -> pd.DataFrame:
    """Return each result's total reserve, range and meaning, as text."""
    rows = []
    for result in results.values():
        span = _range(result, result.summary().settings)
        meaning = " ".join([*_reserve(result).lines, span.lines[-1]])
        rows.append([_amount(result.total["reserve"], result), span.figure, meaning])
    names = pd.Index(list(results), name="result", tupleize_cols=False)
    return pd.DataFrame(rows, names, ["Total reserve", "90% range", "What it is"])


def warnings_of(document: Document) -> list[str]:
    """Return the warnings, with those that stand in a table's columns or in a segment's own fit."""
    subject, found = document.subject, document.warnings
    if isinstance(subject, BookFit):
        keys = doubtful_in(subject)
        for key in keys[:_MOST_NAMED]:
            doubts = (note for note in subject.parts[key].notes if isinstance(note, Doubt))
            found += attributed(f"Segment {key}", doubts)
        if others := keys[_MOST_NAMED:]:
            found.append(f"Other segments have warnings too: {listed(others)}.")
    table = subject.table if isinstance(subject, Backtest) else subject
    if isinstance(table, pd.DataFrame):
        found += _of_rows(table, "error", "failed") + _of_rows(table, "warning", "gave a warning")
    return _distinct(map(without_advice, found))


def _of_rows(table: pd.DataFrame, column: str, what: str) -> list[str]:
    if list(table.columns).count(column) != 1:
        return []
    rows = [(key, text) for key, text in table[column].items() if isinstance(text, str) and text]
    if not rows:
        return []
    key, text = rows[0]
    return [f"{len(rows):,} of {len(table):,} rows {what}. The first is {key}: {text}"]


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _singles(subject: object) -> list[Reserves]:
    """Return the results of single triangles. A few of a portfolio's speak for the rest."""
    if isinstance(subject, BookFit):
        return list(specimens_of(subject))
    if isinstance(subject, Reserves):
        return [subject]
    return [own for member in members_of(subject).values() for own in _singles(member)]


def _data(subject: Reserves | Aggregate | Mapping[Hashable, Reserves]) -> Card:
    seen = [standpoint_of(own) for own in _singles(subject)]
    dates = _distinct(str(own.method.triangle.valuation) for own in seen)
    columns = _distinct(name for own in seen for name in own.method.columns)
    spans = [own.origins for own in seen]
    lines = []
    if isinstance(subject, BookFit):
        dates, spans = list(map(str, valuations_of(subject))), [subject.reserves.index]
        lines.append(f"{len(subject.parts):,} segments, each with its own fit.")
    elif isinstance(subject, Aggregate):
        lines.append(f"{len(subject.parts):,} lines: {listed(subject.parts)}.")
    elif (segments := seen[0].method.triangle.grid.segments) and seen[0].segment is None:
        lines.append(f"{len(segments.keys):,} segments.")
    sizes = _distinct(f"{len(own):,} origin periods, {own[0]} to {own[-1]}." for own in spans)
    lines += [f"Amounts: {listed(columns)}.", *sizes[:3]]
    if len(sizes) > 3:
        lines.append("The other triangles have other origins again.")
    return Card("Data and valuation date", f"Valued at {listed(dates, 3)}", lines)


def _amount(value: float, result: Reserves | Aggregate) -> str:
    return text_of(value, number_format(result.total[["reserve", "se"]])) or "unknown"


def _reserve(result: Reserves | Aggregate) -> Card:
    singles = _singles(result)
    meanings = _distinct(map(_meaning, singles))
    bases = _distinct(map(_basis, singles))
    lines = meanings if len(meanings) == 1 else ["The lines differ in meaning.", *meanings]
    lines += bases if len(bases) == 1 else ["The lines differ in basis.", *bases]
    return Card("Total reserve", _amount(result.total["reserve"], result), lines)


def _meaning(result: Reserves) -> str:
    seen = standpoint_of(result)
    column = seen.measured_from
    if is_a_share(seen):
        return f"One part of the reserve alone: {seen.part}."
    if column and _COUNTS.search(column):
        return f"A number still to come, not an amount: the ultimate less {column} to date."
    if leaves_out_case_reserves(column):
        return f"IBNR alone: the ultimate less {column} to date. Case reserves come on top."
    if column and _PAID.search(column):
        return f"All that is unpaid, case reserves and IBNR: the ultimate less {column} to date."
    return (
        f"The ultimate less {column or 'the amount'} to date. That is all that is unpaid if the "
        "data are payments, and IBNR alone if they hold case reserves."
    )


def _basis(result: Reserves) -> str:
    seen = standpoint_of(result)
    scaled = "Scaled to selected reserves. " * (seen.scaling is not None)
    return scaled + (f"Discounted: {seen.discounting}." if seen.discounting else "Not discounted.")


def _range(result: Reserves | Aggregate, settings: Mapping[str, object]) -> Card:
    if np.isnan(result.total["se"]):
        return Card("Range", "Not estimated", [_NO_RANGE])
    quantiles = np.asarray(result.quantile([0.05, 0.95, 0.75, 0.995]))
    low, high, likely, extreme = (_amount(value, result) for value in quantiles)
    lines = [
        "By the model, 9 outcomes in 10 fall in this range.",
        f"3 in 4 are below {likely}, and 199 in 200 below {extreme}.",
        f"The standard error is {_amount(result.total['se'], result)}.",
        _source(result, settings),
    ]
    return Card("Range", f"{low} to {high}", lines)


def _source(result: Reserves | Aggregate, settings: Mapping[str, object]) -> str:
    """Say where a range comes from, and what it leaves out."""
    if isinstance(result, Simulation | Aggregate):
        texts = [f"The range comes from {settings['replicates']} simulations."]
    else:
        texts = ["The range comes from the model's formula."]
    if isinstance(result, BookFit):
        texts.append("It takes the segments as independent.")
    for own in _singles(result):
        if horizon := standpoint_of(own).horizon:
            years = "year" if horizon == 1 else f"{horizon} years"
            texts.append(f"It covers the next {years} alone, not the whole run-off.")
        drawn = own.summary().settings if isinstance(result, Aggregate) else settings
        if drawn.get("process error") == "none":
            texts.append("It leaves out the randomness of future claims.")
        if str(drawn.get("scheme")).startswith("none"):
            texts.append("It leaves out the error of estimation.")
    return " ".join(_distinct(texts))


def _backtest_cards(test: Backtest) -> list[Card]:
    scores = test.scores

    def share(name: str) -> str:
        return text_of(scores[name], ".1%") or "unknown"

    failed = f"Of these, {scores['failed']:,.0f} failed and are not scored."
    return [
        Card(
            "Forecasts tested", f"{len(test.table):,}", ["Each is held to what came later.", failed]
        ),
        Card("Outcomes within the 90% range", share("coverage_90"), ["Ideally this is 90%."]),
        Card("Outcomes above the 99.5% level", share("above_995"), ["Ideally this is 0.5%."]),
    ]
