"""Figures as files, and those of comparisons and sweeps."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.plot import draw_convergence
from ..core.result import RESULT_FORMAT
from ..io.atomic import replacing
from ..support.drawing import canvas, legend
from ..support.errors import InputError
from .compare import Comparison, margin

_STAMP_KEYS = {".png": "Description", ".svg": "Description", ".pdf": "Subject"}


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _STAMP_KEYS:
        raise InputError(f"cannot tell a picture format from {path.name!r}. End the name with .png, .pdf or .svg.")


def save_figure(drawn: Any, path: Path) -> None:
    check_plot_path(path)
    with replacing(path) as file:
        stamp = {_STAMP_KEYS[path.suffix.lower()]: f"lmpw-tn figure, format {RESULT_FORMAT}"}
        drawn.savefig(file, format=path.suffix[1:].lower(), metadata=stamp)


@contextmanager
def figure(path: Path, panels: int = 1, title: str | None = None, width: float = 4.6) -> Iterator[Sequence[Any]]:
    """A row of axes, written to `path` at the end."""
    with canvas(panels, title, width) as drawn:
        yield drawn.axes
    save_figure(drawn, path)


def plot_comparison(comparison: Comparison, path: Path) -> None:
    results, places = comparison.results, range(len(comparison.results))
    title = "The backends agree within their errors" if comparison.agree else "The backends disagree"
    energies = [result.lmpw_estimate for result in results.values()]
    with figure(path, 3, title) as axes:
        axes[0].errorbar(places, energies, [margin(result) for result in results.values()], fmt="o", capsize=4)
        axes[0].set(xticks=places, xticklabels=list(results), xlim=(-0.5, len(results) - 0.5), ylabel="μ·q + ⟨H − μ·Q⟩")
        draw_convergence(axes[1], {name: result.history for name, result in results.items()})
        axes[2].bar(list(results), [result.seconds for result in results.values()], log=True)
        axes[2].set(ylabel="time (s)")


def plot_sweep(rows: Sequence[Mapping[str, Any]], swept: Sequence[str], column: str, label: str, path: Path) -> None:
    """`column` against the swept key with the most values, with a line for each setting of the others."""

    def position(value: Any) -> Any:
        listed = value if isinstance(value, list) else [value]
        return np.prod(listed) if all(isinstance(entry, numbers.Real) for entry in listed) else str(value)

    across = max(swept, key=lambda key: len({str(row[key]) for row in rows}))
    numeric = not any(isinstance(position(row[across]), str) for row in rows)
    lines: dict[str, list[tuple[Any, float]]] = {}
    for row in rows:
        name = ", ".join(f"{key} = {row[key]}" for key in swept if key != across)
        lines.setdefault(name, []).append((position(row[across]) if numeric else str(row[across]), row[column]))
    with figure(path) as (panel,):
        for points in lines.values():
            panel.plot(*zip(*(sorted(points) if numeric else points), strict=True), "o-" if numeric else "o")
        legend(panel, list(lines) if len(swept) > 1 else [])
        panel.set(xlabel="sites" if across == "model.shape" and numeric else across, ylabel=label)
        x = [point[0] for points in lines.values() for point in points]
        if numeric and min(x) > 0 and max(x) >= 20 * min(x):
            panel.set_xscale("log")
