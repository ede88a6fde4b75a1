"""The look of every figure. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .progress import printable

_STYLE: Any = {
    "text.parse_math": False,  # users' names stay text
    "font.size": 12,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.markersize": 5,
}
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_DASHES = ["-", "-.", "--", ":"]
_MARKERS = "osD^v"


class Series(NamedTuple):
    x: Sequence[float] | np.ndarray
    y: Sequence[float] | np.ndarray
    errors: Sequence[float] | None = None


@cache
def _figure_class() -> type:
    from matplotlib.figure import Figure

    class ShownFigure(Figure):
        """A notebook shows it without pyplot, which would keep every figure alive."""

        def _repr_png_(self) -> bytes:
            self.savefig(picture := io.BytesIO(), format="png")
            return picture.getvalue()

    return ShownFigure


@contextmanager
def canvas(panels: int = 1, title: str | None = None, width: float = 4.6) -> Iterator[Any]:
    """A figure with a row of axes."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=_COLOURS)}):
        drawn = _figure_class()(figsize=(max(6.4, width * panels), 4.2), dpi=110, layout="constrained")
        drawn.subplots(1, panels)
        yield drawn
        for panel in drawn.axes:
            _plain_log_ticks(panel)
        if title:
            drawn.suptitle(title)
        drawn.draw_without_rendering()  # ticks are made on demand, and would otherwise miss the style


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


def legend(panel: Any, labels: Sequence[str], handles: Sequence[Any] | None = None) -> None:
    """By position, because Matplotlib hides a label that begins with an underscore."""
    if 0 < len(labels) <= 10:
        texts = panel.legend(handles or panel.lines, ["-"] * len(labels), handlelength=3).get_texts()
        for text, label in zip(texts, labels, strict=True):
            text.set_text(printable(label))


def curves(panel: Any, named: Mapping[str, Series]) -> None:
    """Each is thinner and darker than the one below it, with its own dashes and marks, so equal ones stay visible."""
    lines = []
    for k, (x, y, errors) in enumerate(named.values()):
        above = min(len(named) - 1 - k, 3)
        marks = {"marker": _MARKERS[k % len(_MARKERS)], "ms": 4 + 3 * above, "mfc": "none"} if len(x) < 40 else {}
        (line,) = panel.plot(
            x, y, linestyle=_DASHES[k % len(_DASHES)], lw=1.8 + 1.4 * above, alpha=1 - 0.28 * above, **marks
        )
        if errors is not None:
            panel.errorbar(x, y, errors, fmt="none", ecolor=line.get_color(), elinewidth=1, capsize=3 + above)
        lines.append(line)
    legend(panel, list(named) if any(named) else [], lines)
