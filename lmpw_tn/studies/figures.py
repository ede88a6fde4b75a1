"""Figures of results, comparisons and sweeps. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.result import RESULT_FORMAT, Result
from ..io.atomic import replacing
from ..support.errors import InputError
from .compare import Comparison, margin

_STAMP_KEYS = {".png": "Description", ".svg": "Description", ".pdf": "Subject"}
_STYLE: Any = {
    "text.parse_math": False,  # users' names stay text
    "font.size": 12,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.markersize": 5,
    "savefig.dpi": 110,
}
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _STAMP_KEYS:
        raise InputError(f"cannot tell a picture format from {path.name!r}. End the name with .png, .pdf or .svg.")


@contextmanager
def figure(path: Path, panels: int = 1, title: str | None = None, width: float = 4.6) -> Iterator[Sequence[Any]]:
    """A row of axes, written to `path` at the end."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    check_plot_path(path)
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=_COLOURS)}):
        canvas = Figure(figsize=(max(6.4, width * panels), 4.2), layout="constrained")
        axes = list(canvas.subplots(1, panels, squeeze=False)[0])
        yield axes
        for panel in axes:
            _plain_log_ticks(panel)
        if title:
            canvas.suptitle(title)
        with replacing(path) as file:
            stamp = {_STAMP_KEYS[path.suffix.lower()]: f"lmpw-tn figure, format {RESULT_FORMAT}"}
            canvas.savefig(file, format=path.suffix[1:].lower(), metadata=stamp)


def _plain_log_ticks(panel: Any) -> None:
    """Matplotlib's own labels of logarithmic axes are mathtext, which is switched off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    def power_of_ten(value: float, _: object) -> str:
        power = int(np.floor(np.log10(value) + 1e-9))
        raised = "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return raised if round(value / 10.0**power) == 1 else f"{value / 10.0**power:.0f}×{raised}"

    for axis in (panel.xaxis, panel.yaxis):
        if axis.get_scale() == "log":
            low, high = sorted(axis.get_view_interval())
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}" if low > 1e-4 and high < 1e4 else FuncFormatter(power_of_ten))
            axis.set_minor_formatter(NullFormatter())


def _legend(panel: Any, labels: Sequence[str]) -> None:
    """By position, because Matplotlib hides a label that begins with an underscore."""
    if 0 < len(labels) <= 10:
        for text, label in zip(panel.legend(panel.lines, ["-"] * len(labels)).get_texts(), labels, strict=True):
            text.set_text(label)


def _marker(rows: Sequence[Any]) -> str:
    return "o-" if len(rows) < 60 else "-"


def _convergence(panel: Any, histories: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    for rows in histories.values():
        panel.semilogy(
            [row["iteration"] for row in rows], [max(row["gradient_norm"], 1e-16) for row in rows], _marker(rows)
        )
    panel.set(xlabel="iteration", ylabel="residual ‖q − ⟨Q⟩‖")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)


def plot_result(result: Result, path: Path) -> None:
    """The curve against temperature if there is one, the path of the solver if it took one, and else the state."""
    names = list(result.problem["targets"])
    with figure(path, 3, f"{result.backend} backend, T = {result.temperature:g}: ⟨H⟩ = {result.energy:.8g}") as axes:
        if result.curve or result.iterations or result.state is None:
            rows, key = (result.curve, "temperature") if result.curve else (result.history, "iteration")
            x = [row[key] for row in rows]
            axes[0].plot(x, [row["energy"] for row in rows], _marker(rows))
            for name in names:
                axes[1].plot(x, [row["mu"][name] for row in rows], _marker(rows))
            _legend(axes[1], names)
            axes[0].set(xlabel=key, ylabel="energy ⟨H⟩")
            axes[1].set(xlabel=key, ylabel="chemical potential μ")
            if result.curve and result.entropy is not None:
                axes[2].plot(x, [row["entropy"] for row in rows], "o-")
                axes[2].set(xlabel=key, ylabel="entropy S")
            else:
                _convergence(axes[2], {"": result.history})
            return
        axes[0].bar(range(len(names)), [result.mu[name] for name in names], tick_label=names or None)
        axes[0].set(xlabel="charge", ylabel="chemical potential μ")
        for letter in "XYZ":
            axes[1].plot(result.state.profile(letter), ".-")
        _legend(axes[1], ["⟨Xⱼ⟩", "⟨Yⱼ⟩", "⟨Zⱼ⟩"])
        axes[1].set(xlabel="site j", ylabel="magnetisation")
        middle = result.state.sites // 2
        axes[2].plot(result.state.correlation("Z", site=middle), ".-")
        axes[2].set(xlabel="site j", ylabel=f"⟨Z Z⟩ between sites {middle} and j")
        for panel in axes[1:] if result.shots else ():
            panel.set_title("the ideal state, not from shots")


def plot_comparison(comparison: Comparison, path: Path) -> None:
    results, places = comparison.results, range(len(comparison.results))
    with figure(
        path, 3, "The backends agree within their errors" if comparison.agree else "The backends disagree"
    ) as axes:
        axes[0].errorbar(
            places, [r.lmpw_estimate for r in results.values()], list(map(margin, results.values())), fmt="o", capsize=4
        )
        axes[0].set(xticks=places, xticklabels=list(results), xlim=(-0.5, len(results) - 0.5), ylabel="μ·q + ⟨H − μ·Q⟩")
        _convergence(axes[1], {name: result.history for name, result in results.items()})
        _legend(axes[1], list(results))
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
        _legend(panel, list(lines) if len(swept) > 1 else [])
        panel.set(xlabel="sites" if across == "model.shape" and numeric else across, ylabel=label)
        x = [point[0] for points in lines.values() for point in points]
        if numeric and min(x) > 0 and max(x) >= 20 * min(x):
            panel.set_xscale("log")
