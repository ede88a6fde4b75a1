"""results.csv: one row for each case."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.result import RESULT_FORMAT
from ..io.atomic import replacing
from ..support.progress import printable
from .cases import Case
from .workers import Outcome

_NESTED = ("mu", "charges", "errors", "details", "certified")


def _scalars(prefix: str, table: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and (prefix or key in _NESTED):
            flat |= _scalars(f"{prefix}{key}.", value)
        elif not isinstance(value, dict | list) and key not in ("curve", "certified", "certificate"):
            flat[prefix + key] = value
    return flat


def row_of(case: Case, outcome: Outcome) -> dict[str, Any]:
    """The swept keys come first, and win over a result's key of the same name."""
    row = {**case.values, "status": outcome["status"], "format": RESULT_FORMAT}
    if (result := outcome["result"]) is not None and case.problem is not None:
        low, high = result["ground_energy_bounds"]
        row |= {
            "sites": "infinite" if case.problem.cell else case.problem.sites,
            **_scalars("", result),
            "ground_energy_low": low,
            "ground_energy_high": high,
        }
    return (
        row | case.values | {"peak_memory_mb": outcome["peak_memory_mb"], "reason": outcome["reason"], "case": case.key}
    )


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins with =, +, - or @, so such text gets a leading apostrophe."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    if isinstance(value, str):
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    with replacing(path) as file:
        file.write(text.getvalue().encode())
