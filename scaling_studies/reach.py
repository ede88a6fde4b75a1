"""Draws the README's picture of what each backend reaches. It is a sketch through the jobs of the benchmarks."""

from __future__ import annotations

from lmpw_tn.studies.figures import figure

from .output import result_path

_COLDEST, _HOTTEST, _MOST = 0.01, 20, 10_000
"""The ends of the axes. A region that touches the bottom also has the ground state."""
_CLUSTERS = {"exact": ([(2, _COLDEST), (20, _COLDEST)], 0), "lanczos": ([(20, _COLDEST), (26, _COLDEST)], 1)}
_PANELS = {
    "chains and ladders": _CLUSTERS | {"tn, also infinite": ([(26, _COLDEST), (1000, _COLDEST), (_MOST, 0.1)], 2)},
    "2D, no sign problem": _CLUSTERS | {"qmc": ([(26, 0.03), (100, 0.03), (4096, 0.25)], 3)},
    "2D, frustrated": _CLUSTERS | {"tn": ([(26, 1), (36, 1)], 2), "quimb": ([(36, 4), (144, 8)], 4)},
}
"""For each backend: the lowest temperature against the sites, and its colour."""


def main() -> None:
    with figure(result_path("reach.png"), 3, "Roughly what each backend reaches in minutes, for spins ½", 4) as axes:
        for panel, (title, regions) in zip(axes, _PANELS.items(), strict=True):
            for name, (edge, colour) in regions.items():
                panel.fill_between(*zip(*edge, strict=True), _HOTTEST, color=f"C{colour}", alpha=0.7, lw=0, label=name)
            panel.set(
                xscale="log", yscale="log", xlim=(4, _MOST), ylim=(_COLDEST, _HOTTEST), title=title, xlabel="sites"
            )
        for panel in axes[1:]:
            panel.fill_between([26, 64], _COLDEST, 1.3 * _COLDEST, color="C2", lw=0, label="tn at T = 0")
        for panel in axes:
            panel.legend(loc="lower right", frameon=True)
        axes[0].set(ylabel="temperature / coupling")


if __name__ == "__main__":
    main()
