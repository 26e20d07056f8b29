"""One description of a result, rendered as text or as HTML."""

import html
import numbers
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

_MOST_ROWS = 100


class Report(NamedTuple):
    """A title over lines of text and tables."""

    title: str
    parts: Sequence[str | pd.DataFrame]

    def text(self) -> str:
        blocks = [self.title]
        for part in self.parts:
            blocks.append(part if isinstance(part, str) else f"\n{_text_table(part)}\n")
        return "\n".join(blocks).replace("\n\n\n", "\n\n").rstrip()

    def html(self) -> str:
        blocks = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        for part in self.parts:
            text = isinstance(part, str)
            blocks.append(f"<div>{html.escape(part)}</div>" if text else _html_table(part))
        # The classes keep a notebook from reading a name with two dollar signs as mathematics.
        return '<div class="jaxsurv tex2jax_ignore mathjax_ignore">' + "\n".join(blocks) + "</div>"


class Reported:
    """Prints as its `_report()`: text in a terminal, tables in a notebook."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def format_number(value: Any, column: Any = None) -> str:
    """Four significant digits, or three for a p-value. Whole counts are shown in full."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    if pd.isna(value):
        return "NaN"
    if column in ("p_value", "q_value", "p_family"):
        return "<1e-300" if float(value) < 1e-300 else f"{value:.3g}"
    whole = isinstance(value, numbers.Integral) or 1e3 <= abs(float(value)) < 1e9
    return f"{value:.0f}" if whole else f"{value:.4g}"


def sample_line(n: int, events: int, dropped: int, clusters: int | None = None) -> str:
    """The counts with which a report opens."""
    counts = {"case": n, "event": events, "row": dropped}
    line = ", ".join(f"{k:,} {noun}{'s' * (k != 1)}" for noun, k in counts.items()) + " dropped"
    return line if clusters is None else f"{line}; {clusters:,} subjects or clusters"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows. A long table keeps its two ends."""

    def label(key: Any) -> str:
        return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)

    cut, half = len(table) > _MOST_ROWS, _MOST_ROWS // 2
    shown = pd.concat([table.iloc[:half], table.iloc[-half:]]) if cut else table
    columns = list(table.columns)
    rows = [
        [label(key), *map(format_number, values, columns)]
        for key, values in zip(shown.index, shown.to_numpy(object).tolist(), strict=True)
    ]
    if cut:
        rows.insert(half, [f"({len(table) - _MOST_ROWS} more)", *["..."] * table.shape[1]])
    corner = ", ".join(str(name) for name in table.index.names if name not in (None, "term"))
    return [[corner, *map(label, columns)], *rows]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _text_table(table: pd.DataFrame) -> str:
    rows = _cells(table)
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        values = [gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True)]
        lines.append("  ".join([row[0] + gaps[0], *values]))
    return "\n".join(lines)


def _html_table(table: pd.DataFrame) -> str:
    header, *rows = ([html.escape(cell) for cell in row] for row in _cells(table))
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(
        f'<tr><th style="text-align: left">{name}</th>'
        + "".join(f"<td>{cell}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    return (
        '<table class="dataframe" style="margin: 0.75em 0; text-align: right">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )
