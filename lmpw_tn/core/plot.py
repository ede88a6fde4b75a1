"""The figure of a result: its curve if it has one, the solver's path if it took one, and otherwise its state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.display import with_error
from ..support.drawing import Series, canvas, curves
from ..support.progress import printable
from .series import charge_families, curve_names, own_susceptibility

if TYPE_CHECKING:
    from .result import Result
    from .state import State

_SHOWN_CHARGES = 10
Rows = Sequence[Mapping[str, Any]]


def draw_result(result: Result) -> Any:
    source = f"{result.backend} backend" + ("" if result.converged else ", NOT CONVERGED")
    energy = f"at T = {result.temperature:g}: ⟨H⟩ = {with_error(result.energy, result.errors['energy'])} ({source})"
    families = [family for family in charge_families(result) if family[1][0] in result.problem["targets"]]
    if result.curve:
        with canvas(
            len(_curve_panels(result)), f"Thermal quantities against temperature, at fixed targets ({source})"
        ) as drawn:
            for panel, (label, series) in zip(drawn.axes, _curve_panels(result).items(), strict=True):
                curves(panel, series)
                panel.set(xlabel="temperature", ylabel=label)
    elif "residuals" in result.details:
        title = f"The fit at T = {result.temperature:g}: χ² = {result.details['chi_squared']:.3g} ({source})"
        with canvas(2, title, width=6.4) as drawn:
            _fit(drawn.axes, result)
    elif families:
        with canvas(1, f"μ {energy}", width=11) as drawn:
            _profile(drawn.axes[0], result, families)
    elif result.state is None or (result.iterations and result.temperature):
        with canvas(3, f"The path of the solver {energy}") as drawn:
            _path(drawn.axes, result)
    else:
        with canvas(3, f"Chemical potentials and the state {energy}") as drawn:
            _potentials(drawn.axes[0], result)
            bosons = result.problem.get("model", {}).get("kind") == "bose-hubbard"
            _state(drawn.axes[1:], result.state, bosons, ideal=bool(result.shots))
    return drawn


def draw_convergence(panel: Any, histories: Mapping[str, Rows]) -> None:
    residuals = {
        name: Series([row["iteration"] for row in rows], [max(row["gradient_norm"], 1e-16) for row in rows])
        for name, rows in histories.items()
    }
    curves(panel, residuals)
    panel.set(xlabel="iteration", ylabel="residual ‖q − ⟨Q⟩‖", yscale="log")
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)


def _series(rows: Rows, across: str, key: str, name: str | None = None) -> Series:
    """A row without an error for this value gets no bar."""

    def entry(table: Mapping[str, Any]) -> float:
        value = table.get(key) if name is None else (table.get(key) or {}).get(name)
        return np.nan if value is None else value

    errors = [entry(row.get("errors", {})) for row in rows]
    return Series([row[across] for row in rows], list(map(entry, rows)), None if np.isnan(errors).all() else errors)


def _energy_and_mu(panels: Sequence[Any], rows: Rows, across: str, names: Sequence[str]) -> None:
    curves(panels[0], {"": _series(rows, across, "energy")})
    curves(panels[1], {name: _series(rows, across, "mu", name) for name in names})
    panels[0].set(xlabel=across, ylabel="energy ⟨H⟩")
    panels[1].set(xlabel=across, ylabel="chemical potential μ")


def _curve_panels(result: Result) -> dict[str, dict[str, Series]]:
    """The series of each panel, by its label."""
    rows, (held, free, responding) = result.curve or [], curve_names(result, _SHOWN_CHARGES)
    panels = {
        "energy ⟨H⟩": {"": _series(rows, "temperature", "energy")},
        "chemical potential μ": {name: _series(rows, "temperature", "mu", name) for name in held},
    }
    for key, label in (("entropy", "entropy S"), ("heat_capacity", "heat capacity C")):
        panels[label] = {} if rows[0].get(key) is None else {"": _series(rows, "temperature", key)}
    panels["mean ⟨Q⟩"] = {name: _series(rows, "temperature", "charges", name) for name in free}
    pairs = {name: np.array([own_susceptibility(row, name) for row in rows], float).T for name in responding}
    panels["susceptibility"] = {
        name: Series([row["temperature"] for row in rows], *pair) for name, pair in pairs.items()
    }
    return {label: series for label, series in panels.items() if series}


def _fit(panels: Sequence[Any], result: Result) -> None:
    """The learned couplings with their errors, and the residuals. Each family of names has its own colour."""
    names, errors, residuals = (
        list(result.problem["targets"]),
        result.errors.get("mu") or {},
        result.details["residuals"],
    )
    families = {stem: own for stem, own in charge_families(result) if own[0] in residuals}
    order = [name for own in families.values() for name in own]
    groups = families | {"others" if families else "": [name for name in names if name not in set(order)]}
    places = {name: k for k, name in enumerate(name for own in groups.values() for name in own)}
    marks: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": 3 if families else 6}
    for own in filter(None, groups.values()):
        bars = [errors[name] for name in own] if errors else None
        line = panels[0].errorbar([places[n] for n in own], [result.mu[n] for n in own], bars, elinewidth=0.8, **marks)[
            0
        ]
        measured = [name for name in own if name in residuals]
        panels[1].plot([places[n] for n in measured], [residuals[n] for n in measured], color=line.get_color(), **marks)
    ticks = {stem: np.mean([places[n] for n in own]) for stem, own in groups.items() if own} if families else places
    for panel, label in zip(panels, ("learned coupling μ", "(⟨Q⟩ − value) / error"), strict=True):
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        if len(ticks) <= 3 * _SHOWN_CHARGES:
            panel.set_xticks(list(ticks.values()), list(map(printable, ticks)), rotation=90 * (len(ticks) > 6))
        panel.set(xlabel="charge", ylabel=label)


def _profile(panel: Any, result: Result, families: list[tuple[str, list[str]]]) -> None:
    errors = result.errors.get("mu")
    series = {
        stem: Series(range(len(names)), [result.mu[n] for n in names], [errors[n] for n in names] if errors else None)
        for stem, names in families
    }
    curves(panel, series)
    panel.set(xlabel="place among the charges of that name", ylabel="chemical potential μ")


def _path(panels: Sequence[Any], result: Result) -> None:
    """Only the last iterate has errors."""
    rows = [*result.history[:-1], *(row | {"errors": result.errors} for row in result.history[-1:])]
    _energy_and_mu(panels, rows, "iteration", list(result.problem.get("targets", ())))
    draw_convergence(panels[2], {"": rows})
    for panel in panels[:2]:
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)


def _potentials(panel: Any, result: Result) -> None:
    names, errors = list(result.problem.get("targets", ())), result.errors.get("mu")
    values, bars = [result.mu[name] for name in names], errors and [errors[name] for name in names]
    panel.bar(range(len(names)), values, yerr=bars or None, capsize=4)
    panel.set_xticks(range(len(names)), list(map(printable, names)))
    panel.set(xlabel="charge" if names else "no charge has a target", ylabel="chemical potential μ")


def _state(panels: Sequence[Any], state: State, bosons: bool, ideal: bool) -> None:
    sites, middle = np.arange(state.sites), state.sites // 2
    letters, pair = ("n", "n") if bosons else ("XYZ" + "n" * state.space.fermionic, "Z")
    curves(panels[0], {f"⟨{letter}ⱼ⟩": Series(sites, state.profile(letter).round(12)) for letter in letters})
    curves(panels[1], {"": Series(sites, state.correlation(pair, site=middle))})
    panels[0].set(xlabel="site j", ylabel="mean on the site" if "n" in letters else "magnetisation")
    panels[1].set(xlabel="site j", ylabel=f"⟨{pair} {pair}⟩ between sites {middle} and j")
    for panel in panels:
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        if ideal:
            panel.set_title("the ideal state, not from shots")
