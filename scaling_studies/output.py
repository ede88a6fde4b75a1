"""Where the studies put their tables and figures."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def result_path(name: str) -> Path:
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name


def write_table(name: str, rows: Sequence[Mapping[str, Any]], digits: int = 4) -> None:
    rows = [{"format": 1, **row} for row in rows]
    with result_path(f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {key: f"{v:.{digits}g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows
        )


def update_table(name: str, rows: Sequence[Mapping[str, Any]], key: str) -> None:
    """Replace the rows that have the same `key`, and keep the others."""
    path, merged = result_path(f"{name}.csv"), {}
    if path.exists():
        with path.open(encoding="utf-8") as file:
            merged = {row[key]: row for row in csv.DictReader(file)}
    write_table(name, list((merged | {row[key]: row for row in rows}).values()))
