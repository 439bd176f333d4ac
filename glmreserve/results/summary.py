"""A result's settings, tables and notes, as text, HTML or LaTeX."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from glmreserve.data.display import formatted, number_format, text_of

_AMOUNTS = ("latest", "ultimate", "reserve", "se", "process_se", "parameter_se")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as text, with one format for all its amounts of money."""
    text = formatted(table)
    if table.columns.nlevels == 1 and "reserve" in table.columns:
        amounts = [name for name in _AMOUNTS if name in table.columns]
        spec = number_format(table[[name for name in amounts if name in ("reserve", "se")]])
        for name in amounts:
            text[name] = [text_of(value, spec) for value in table[name]]
    return text


def table_text(table: pd.DataFrame) -> str:
    """Return a table as text. Columns of sentences go below it, to keep it narrow."""
    prose = [name for name in ("error", "warning", "note") if name in table.columns]
    remarks = [
        textwrap.fill(f"{key}: {remark}", 100, subsequent_indent="  ")
        for name in prose
        for key, remark in table[name].items()
        if remark
    ]
    text = readable(table.drop(columns=prose) if prose else table)
    if table.index.nlevels == table.columns.nlevels == 1:
        text = text.rename_axis(index=None, columns=table.index.name)
    return "\n".join([*(line.rstrip() for line in text.to_string().splitlines()), *remarks])


@dataclass(frozen=True, repr=False)
class Summary:
    """What `summary()` returns. It prints as text, and shows as HTML in a notebook."""

    title: str
    settings: Mapping[str, object]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str]

    def as_text(self) -> str:
        """Return the summary as plain text.

        Returns
        -------
        str
            The settings, tables and notes, as `print` shows them.
        """
        width = max(map(len, self.settings), default=0) + 2
        settings = [
            textwrap.fill(
                str(value), 100, initial_indent=f"{name:<{width}}", subsequent_indent=" " * width
            )
            for name, value in self.settings.items()
        ]
        blocks = ["\n".join([self.title, "=" * len(self.title), *settings])]
        blocks += [
            f"{title}\n" * (title != self.title) + table_text(table)
            for title, table in self.tables.items()
        ]
        if self.notes:
            notes = [textwrap.fill(f"- {note}", 100, subsequent_indent="  ") for note in self.notes]
            blocks.append("\n".join(["Notes", *notes]))
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """Return the summary as HTML.

        Returns
        -------
        str
            A fragment to put in a page, with all text escaped.
        """
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
            for name, value in self.settings.items()
        )
        parts = [f"<h3>{html.escape(self.title)}</h3><table>{rows}</table>"]
        for title, table in self.tables.items():
            parts.append(f"<h4>{html.escape(title)}</h4>{readable(table).to_html(border=0)}")
        if self.notes:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
            parts.append(f"<h4>Notes</h4><ul>{items}</ul>")
        return "".join(parts)

    def as_latex(self) -> str:
        """Return the summary as LaTeX.

        Returns
        -------
        str
            A subsection to put in a document, with all text escaped.
        """
        parts = [rf"\subsection*{{{_latex(self.title)}}}"]
        parts.append(_tabular("lp{0.7\\linewidth}", list(self.settings.items())))
        for title, table in self.tables.items():
            head = [table.index.name or "", *table.columns]
            rows = [head, *readable(table).itertuples()]
            parts += [rf"\paragraph{{{_latex(title)}}}", _tabular("l" + "r" * table.shape[1], rows)]
        if self.notes:
            items = [rf"\item {_latex(note)}" for note in self.notes]
            parts.append("\n".join([r"\begin{itemize}", *items, r"\end{itemize}"]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def _latex(value: object) -> str:
    return re.sub(r"[\\~^<>|\[\]&%$#_{}]", lambda m: _LATEX.get(m[0], "\\" + m[0]), str(value))


def _tabular(columns: str, rows: Sequence[Sequence[object]]) -> str:
    lines = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}"])
