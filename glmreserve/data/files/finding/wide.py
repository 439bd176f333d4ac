"""Finding wide tables: a run of ages, with amounts beneath and as a rule origins beside them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from glmreserve.data.files.cells import headings
from glmreserve.data.files.cells.keys import is_key
from glmreserve.data.files.cells.numbers import is_amount, is_nonzero
from glmreserve.data.files.finding import series
from glmreserve.data.files.finding.blocks import Block, Canvas, Likeness, is_word
from glmreserve.data.files.finding.series import Label
from glmreserve.data.files.request import Request
from glmreserve.data.files.sheet import Area, Cell, cell_at
from glmreserve.data.limits import MAX_PERIODS
from glmreserve.data.parsing.columns import match_name

_SAMPLE_ROWS = 12
_MOST_ROWS_BEFORE_DATA = 20
_MOST_KEY_COLUMNS = 12


def wide_tables(canvas: Canvas, row: int, request: Request, *, first: bool) -> list[Block]:
    """Return the tables that a row heads. The `first` of a sheet may have uneven ages."""
    fewest = 1 if request.layout == "wide" else 2
    runs = [run for run in series.runs_of(canvas.rows[row]) if len(run) >= fewest]
    found, start = [], 0
    for run in runs:
        if len({label.value for label in run}) < len(run) - 1:
            continue  # One age may be mistyped as another, but amounts repeat more freely.
        if run[0].kind == series.NUMBER and min(label.value for label in run) > MAX_PERIODS:
            continue
        regular = series.are_regular(run)
        if not regular and not (first and series.are_in_order(run)):
            continue
        columns = range(max(start, run[0].position - _MOST_KEY_COLUMNS), run[0].position)
        header = _Header(canvas, row, run, request)
        if block := header.table(columns, regular=regular, last=run is runs[-1]):
            found.append(block)
            start = block.area.right
    return found


def has_ages(cells: Sequence[Cell], fewest: int = 2) -> bool:
    """Say whether some cells of a row run in step, as ages do."""
    return any(len(run) >= fewest and series.are_regular(run) for run in series.runs_of(cells))


def filled_width(canvas: Canvas, row: int, ages: Sequence[int]) -> int:
    """Return how far across the ages a row's amounts reach."""
    cells = canvas.rows[row]
    return next((k for k in range(len(ages), 0, -1) if is_amount(cell_at(cells, ages[k - 1]))), 0)


def unlabelled_end(canvas: Canvas, top: int, ages: Sequence[int]) -> int:
    """Return where rows without labels stop: at a blank row, or at one longer than the last."""
    reach = len(ages)
    for row in range(top, len(canvas.rows)):
        width = filled_width(canvas, row, ages)
        if not 0 < width <= reach:
            return row
        reach = width
    return len(canvas.rows)


@dataclass
class _Header:
    """A run of labels that may head a table."""

    canvas: Canvas
    row: int
    run: Sequence[Label]
    request: Request

    def __post_init__(self) -> None:
        self.cells = list(self.canvas.rows[self.row])
        self.ages = [label.position for label in self.run]

    @property
    def span(self) -> range:
        return range(self.ages[0], self.ages[-1] + 1)

    def table(self, beside: range, *, regular: bool, last: bool) -> Block | None:
        """Return the table beneath, whose origins are sought in the columns `beside` the ages."""
        sample = self._sample()
        if not sample:
            return None
        origin = self._origin(beside, sample, last)
        if origin is None and (self.request.origin is not None or not regular):
            return None
        if origin is None:
            origin = self._origin_under_first_label(sample)
        if self._is_outdone(origin, sample[0]):
            return None
        if origin is None:
            return self._unlabelled(sample[0])
        labels = self.canvas.column(origin, sample)
        kind, corner = series.usual_kind(labels), cell_at(self.cells, origin)
        named = headings.names_a_key(corner) or self.request.layout == "wide"
        if headings.mentions_total(corner) or _is_like(corner, labels):
            return None
        if (not regular or len(self.ages) < 3) and not (named or series.like_origins(labels)):
            return None
        bottom = self._labelled_end(origin, kind, sample[0])
        return self._block(origin, bottom, sample[0], doubtful=kind is None)

    def _sample(self) -> list[int]:
        """Return the first few rows that have amounts under the labels."""
        rows: list[int] = []
        for row in range(self.row + 1, len(self.canvas.rows)):
            cells = self.canvas.cells(row, self.span)
            if any(map(is_amount, cells)):
                rows.append(row)
            elif _are_headings(cells) and not self.canvas.cells(row - 1, self.span):
                break  # These are another table's headings.
            elif len(rows) > 2 or row > self.row + _MOST_ROWS_BEFORE_DATA:
                break
            if len(rows) == _SAMPLE_ROWS:
                break
        return rows

    def _origin(self, beside: range, sample: Sequence[int], last: bool) -> int | None:
        if self.request.origin is not None:
            places = [*reversed(beside), *range(self.span.stop, len(self.cells))]
            wanted = self.request.origin
            return next((k for k in places if match_name(wanted, [self.cells[k]])), None)
        places = [*reversed(beside), *([self.span.stop] if last else [])]
        columns = {k: self.canvas.column(k, sample) for k in places if self._may_be_origin(k)}
        columns = {
            k: own for k, own in columns.items() if own and not all(map(series.is_code, own))
        }
        named = headings.best_for("origin", [cell_at(self.cells, k) for k in columns])
        in_step = [k for k in columns if series.like_origins(columns[k])]
        choices = [k for k in columns if cell_at(self.cells, k) in named]
        choices += [k for k in in_step if series.usual_kind(columns[k]) == series.PERIOD]
        choices += [k for k in in_step if k in beside]
        choices += [k for k in columns if k in beside and self._adjoins(k, sample)]
        return choices[0] if choices else None

    def _may_be_origin(self, position: int) -> bool:
        heading = cell_at(self.cells, position)
        other = headings.mentions_total(heading) or headings.names("exposure", heading)
        return not other and match_name(heading, self.request.segment_names) is None

    def _adjoins(self, position: int, sample: Sequence[int]) -> bool:
        """Say whether a column is mostly filled, with no empty one between it and the ages."""
        filled = [len(self.canvas.column(k, sample)) for k in range(position, self.ages[0])]
        return 2 * filled[0] >= len(sample) and all(filled)

    def _origin_under_first_label(self, sample: Sequence[int]) -> int | None:
        """Find origins whose header has no corner cell, as R writes it, or a number there."""
        origin = self.ages[0]
        if len(self.ages) < 2 or not series.surely_origins(self.canvas.column(origin, sample)):
            return None
        if self.canvas.at(sample[0], self.span.stop) is None:
            self.cells[origin], self.ages = None, self.ages[1:]
        else:
            self.cells.insert(origin, None)
            self.ages = [position + 1 for position in self.ages]
        return origin

    def _is_outdone(self, origin: int | None, first: int) -> bool:
        """Say whether the first numbers beneath are the true header, as under "Years 2020 2023"."""
        if is_key(self.canvas.at(first, origin)):
            return False
        return any(
            len(run) >= len(self.ages)
            and series.are_regular(run)
            and series.are_in_order(run)
            and run[0].position < self.span.stop
            and run[-1].position >= self.span.start
            for run in series.runs_of(self.canvas.rows[first])
        ) and not series.labels_of([self.canvas.at(first, origin)])

    def _unlabelled(self, first: int) -> Block | None:
        values = [label.value for label in self.run]
        from_start = self.run[0].kind != series.NUMBER or values[0] <= max(1, values[-1] / 3)
        if len(values) < 3 or not from_start:
            return None
        bottom = unlabelled_end(self.canvas, first, self.ages)
        if bottom - first < 2 or filled_width(self.canvas, first, self.ages) < len(self.ages):
            return None
        return self._block(None, bottom, first, doubtful=False)

    def _labelled_end(self, origin: int, kind: Hashable, first: int) -> int:
        """Return the row after the last origin, or after a row that may be a mistyped one."""
        seen, last = set(), None
        for row in range(first, len(self.canvas.rows)):
            label, under = self.canvas.at(row, origin), self.canvas.cells(row, self.span)
            broken = last is not None and row > last + 1
            if _is_origin(label, kind, under, broken):
                identity = (label, *self._segment(row))
                if broken and identity in seen:
                    break
                seen.add(identity)
                last = row
            elif last is not None and self._ends_table(row, origin, kind, broken):
                break
        if last is None:
            return first + 1
        return last + 1 + self._may_be_mistyped(last + 1, origin)

    def _segment(self, row: int) -> list[Cell]:
        """Return the cells that tell a row from others of the same origin."""
        named = self.request.segment_names
        return [
            cell
            for heading, cell in zip(self.cells, self.canvas.rows[row])
            if is_word(heading) and (is_word(cell) or match_name(heading, named) is not None)
        ]

    def _ends_table(self, row: int, origin: int, kind: Hashable, broken: bool) -> bool:
        columns = range(min(origin, self.ages[0]), max(origin + 1, self.span.stop))
        cells = self.canvas.cells(row, columns)
        if not broken and cells == self.canvas.cells(self.row, columns):
            return False  # The header is repeated at the top of a page.
        if kind is None:
            return True
        if cells and headings.mentions_total(cells[0]):
            return False
        return self._has_ages(row, origin, broken) or self.canvas.heads_a_table(row, columns)

    def _has_ages(self, row: int, origin: int, broken: bool) -> bool:
        """Say whether a row is a header, and not an odd origin whose few amounts are in step."""
        if _has_digit(self.canvas.at(row, origin)) and not broken:
            return False
        return has_ages(self.canvas.cells(row, self.span), fewest=2 if broken else 3)

    def _may_be_mistyped(self, row: int, origin: int) -> bool:
        """Say whether the row after the last origin goes on with the staircase."""
        label = self.canvas.at(row, origin)
        before, own = (sum(map(is_amount, self.canvas.cells(k, self.span))) for k in (row - 1, row))
        worded = label is not None and not _has_digit(label)
        if headings.mentions_total(label) or self._has_ages(row, origin, broken=False):
            return False
        # Factors such as "LDF" have one cell fewer than a full row, as the next origin would.
        return 0 < own < before < len(self.ages) if worded else 0 < own <= before

    def _block(self, origin: int | None, bottom: int, first: int, *, doubtful: bool) -> Block:
        columns = [*self.ages, *([] if origin is None else [origin])]
        area = Area(self.row, min(columns), bottom, max(columns) + 1)
        corners = [(row, k) for row in (first, bottom - 1) for k in (self.ages[0], self.ages[-1])]
        square = all(is_nonzero(self.canvas.at(*corner)) for corner in corners)
        likeness = Likeness.SQUARE if square else Likeness.TRIANGLE
        likeness = Likeness.DOUBTFUL if doubtful else likeness
        return Block(self.canvas.sheet, area, self.cells, likeness, ages=self.ages, origin=origin)


def _are_headings(cells: Sequence[Cell]) -> bool:
    """Say whether words differ, as those of a row of units do not, and are no template's codes."""
    return len({cell for cell in cells if not series.is_code(cell)}) > 1


def _has_digit(cell: Cell) -> bool:
    return cell is not None and any(map(str.isdigit, str(cell)))


def _is_like(corner: Cell, labels: Sequence[Cell]) -> bool:
    """Say whether a corner cell is one more origin, so that its row holds amounts."""
    return is_key(corner) and (is_amount(corner) or not any(map(is_amount, labels)))


def _is_origin(label: Cell, kind: Hashable, under: Sequence[Cell], broken: bool) -> bool:
    """Say whether a label heads a row of data. After a break it must be just like the others."""
    if label is None or headings.mentions_total(label):
        return False
    if kind is None:
        return any(map(is_amount, under))
    alike = series.usual_kind([label]) == kind
    return (alike and any(map(is_amount, under))) if broken else (alike or is_key(label))
