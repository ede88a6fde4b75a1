"""Numbers and tables for people, as plain text and as HTML."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence

from .progress import printable

Rows = Sequence[Sequence[str]]


def with_error(value: float | None, error: float | None) -> str:
    """The value to two digits of its error, and to ten decimals at most."""
    if value is None:
        return "unknown"
    if not error:
        return f"{value:.10g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    if (decimals > 10 and error < abs(value) < 1e-4) or abs(value) > 1e13:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1
        return f"{value:.{min(max(digits, 1), 10)}e} ± {error:.1e}"
    return f"{round(value, min(decimals, 10)) + 0.0:.{min(decimals, 10)}f} ± {error:.1e}"


def columns(rows: Rows) -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells
    )


def escaped(text: str) -> str:
    """Users' names stay text. A notebook would take what stands between dollar signs for a formula."""
    return html.escape(printable(text)).replace("$", "<span>&#36;</span>")


def html_table(rows: Rows, header: bool) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escaped(cell)}</{tag}>' for cell in row) + "</tr>"

    return "<table>" + "".join(line(row, "th" if header and not k else "td") for k, row in enumerate(rows)) + "</table>"
