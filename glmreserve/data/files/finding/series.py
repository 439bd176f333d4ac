"""Labels that run in step, as the ages over a wide table and the origins beside it do."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import tidy_labels
from glmreserve.data.files.cells.numbers import is_amount
from glmreserve.data.files.sheet import Cell, Unreadable
from glmreserve.data.parsing.labels import numbered, periods_back
from glmreserve.data.parsing.periods import parse_period

PERIOD = "period"
NUMBER = ("", "")
_LONGEST_STEP = 60
_TEMPLATE_CODE = re.compile(r"[RC]\d{4}")  # Solvency II numbers its rows and columns so.


class Label(NamedTuple):
    """A cell as a step in time. Its kind is `PERIOD`, or else the text around its number."""

    position: int
    kind: Hashable
    value: float
    may_be_amount: bool


def is_code(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TEMPLATE_CODE.fullmatch(cell))


def labels_of(cells: Sequence[Cell]) -> list[Label]:
    """Return those cells that are periods or have a number in them."""
    found = []
    for position, (cell, tidy) in enumerate(zip(cells, tidy_labels(cells))):
        if cell is None or isinstance(cell, bool | Unreadable) or is_code(cell):
            continue
        if period := parse_period(tidy) or parse_period(tidy, True):
            found.append(Label(position, PERIOD, period.month + period.day / 1e4, is_amount(cell)))
        elif (back := periods_back(tidy)) is not None:
            found.append(Label(position, "relative", -back, False))
        elif (part := numbered(tidy)) and part[1] >= 0 and "%" not in part[0]:
            found.append(Label(position, part[0], part[1], is_amount(cell)))
    return found


def usual_kind(cells: Sequence[Cell]) -> Hashable:
    """Return the kind of label that at least half of the cells are, if there is one."""
    counts = Counter(label.kind for label in labels_of(cells)).most_common(1)
    return counts[0][0] if counts and 2 * counts[0][1] >= len(cells) else None


def _steps(values: Sequence[float]) -> list[float]:
    return [round(later - earlier, 2) for earlier, later in itertools.pairwise(values)]


def are_regular(labels: Sequence[Label]) -> bool:
    """Say whether at least half of the steps between labels are alike, and short enough."""
    if labels[0].kind == PERIOD and not any(label.may_be_amount for label in labels):
        return True
    steps = _steps(sorted({label.value for label in labels}))
    if not steps:
        return len(labels) == 1 and (labels[0].kind == PERIOD or labels[0].value <= _LONGEST_STEP)
    step, count = Counter(steps).most_common(1)[0]
    longest = 12 if labels[0].kind == PERIOD else _LONGEST_STEP
    whole_months = abs(12 * step - round(12 * step)) < 0.05
    repeated = count > 1 or len(steps) == 1 or all(own % step == 0 for own in steps if step)
    return 0 < step <= longest and whole_months and repeated and 2 * count >= len(steps)


def are_in_order(labels: Sequence[Label]) -> bool:
    """Say whether labels rise or fall throughout, by steps of which one at least is short."""
    steps = _steps([label.value for label in labels])
    one_way = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    return one_way and min(map(abs, steps), default=0) <= _LONGEST_STEP


def like_origins(cells: Sequence[Cell]) -> bool:
    """Say whether most cells of a column are labels of one kind that run in step."""
    kind = usual_kind(cells)
    return kind is not None and are_regular([own for own in labels_of(cells) if own.kind == kind])


def surely_origins(cells: Sequence[Cell]) -> bool:
    """Say whether a column with no heading to go by holds origins, and cannot hold amounts."""
    labels = labels_of(cells)
    if len(cells) < 2 or len(labels) < len(cells) or len({own.kind for own in labels}) > 1:
        return False
    if not any(label.may_be_amount for label in labels):
        return are_regular(labels)
    steps = {abs(step) for step in _steps([label.value for label in labels])}
    if labels[0].kind == PERIOD:
        return are_in_order(labels) and steps in ({1}, {3}, {6}, {12})
    return are_in_order(labels) and steps == {1} and min(own.value for own in labels) <= 1


def runs_of(cells: Sequence[Cell]) -> list[list[Label]]:
    """Split a row's labels into runs that might each head a table, from left to right."""
    by_kind: dict[Hashable, list[list[Label]]] = defaultdict(list)
    for label in labels_of(cells):
        runs = by_kind[label.kind]
        if runs and _continues(runs[-1], label, cells):
            runs[-1].append(label)
        else:
            runs.append([label])
    kept = []
    taken: set[int] = set()
    for run in sorted(itertools.chain(*by_kind.values()), key=len, reverse=True):
        if run[0].position not in taken and run[-1].position not in taken:
            kept.append(run)
            taken.update(range(run[0].position, run[-1].position + 1))
    return sorted(kept, key=lambda run: run[0].position)


def _continues(run: Sequence[Label], label: Label, cells: Sequence[Cell]) -> bool:
    """Say whether a label goes on from a run: next to it, or in step after a few other cells."""
    last = run[-1]
    apart = label.position - last.position
    if apart == 1:
        return len(run) < 3 or label.value != run[0].value
    if apart > 12 or headings.best_for("origin", cells[last.position + 1 : label.position]):
        return False
    rise = label.value - last.value
    step = last.value - run[-2].value if len(run) > 1 else abs(rise)
    return step != 0 and 0 < rise / step <= apart + 0.01
