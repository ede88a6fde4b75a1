"""The studies beyond the paper. Each runs its files in studies/, then writes a table and a figure to results/."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure
from lmpw_tn.support.progress import progress_display

from .free_fermions import xx_chain
from .output import result_path, write_table

Rows = list[dict[str, Any]]
_HERE = Path(__file__).parent


def run(name: str, timed: bool = False) -> Rows:
    """A timed study has the machine to itself. Its first case pays for the imports, so those studies drop it."""
    with progress_display() as report:
        rows = lt.run_study(
            _HERE / "studies" / f"{name}.toml", _HERE / "runs" / name, workers=1 if timed else None, progress=report
        )
    for row in rows:
        if row["status"] != "solved":
            raise SystemExit(f"{name}: a case ended as {row['status']}: {row['reason']}")
        row |= {"mu": math.hypot(row["mu.X"], row["mu.Y"], row["mu.Z"]), "bond": row.get("details.bond")}
    return rows


def keep(name: str, rows: Rows, *columns: str, digits: int = 4) -> None:
    write_table(name, [{column: row[column] for column in columns} for row in rows], digits)


def lines(panel: Any, rows: Rows, x: str, y: str, label: str, style: str = "o-", colours: Sequence[str] = ()) -> None:
    """One line for each distinct `label`, which is a format string over a row."""
    for index, name in enumerate(dict.fromkeys(label.format_map(row) for row in rows)):
        chosen = [row for row in rows if label.format_map(row) == name]
        panel.plot(
            [row[x] for row in chosen],
            [row[y] for row in chosen],
            style,
            label=name,
            **({"color": colours[index]} if colours else {}),
        )


def _costs(axes: Sequence[Any], rows: Rows, x: str, xlabel: str, label: str) -> None:
    for panel, y, ylabel in zip(
        axes, ("seconds", "peak_memory_mb", "bond"), ("time (s)", "peak memory (MB)", "bond dimension"), strict=True
    ):
        lines(panel, [row for row in rows if row[y]], x, y, label)
        panel.set(xscale="log", yscale="log" if y == "seconds" else "linear", xlabel=xlabel, ylabel=ylabel)
        if y != "seconds":
            panel.set_ylim(0, 1.15 * max(row[y] or 0 for row in rows))


def sites() -> None:
    rows = [row for name in ("sites_tn", "sites_exact") for row in run(name, timed=True) if row["sites"] > 4]
    keep("sites", rows, "backend", "temperature", "sites", "seconds", "peak_memory_mb", "bond")
    with figure(result_path("sites.png"), 3, "Heisenberg chain, targets (1, 0, 1), accuracy 10⁻⁴, one thread") as axes:
        _costs(axes, rows, "sites", "sites n", "{backend}, T = {temperature:g}")
        axes[0].legend()


def temperature() -> None:
    rows = [row | {"beta": 1 / row["temperature"]} for row in run("temperature", timed=True)[1:]]
    keep("temperature", rows, "temperature", "seconds", "peak_memory_mb", "bond")
    with figure(result_path("temperature.png"), 3, "Heisenberg chain of 32 sites, accuracy 10⁻⁴, one thread") as axes:
        _costs(axes, rows, "beta", "inverse temperature 1/T", "tn")


def accuracy() -> None:
    exact = lt.solve(
        lt.heisenberg(12, next_nearest=0.5, targets={"X": 1, "Y": 0, "Z": 1}), temperature=0.25, backend="exact"
    )
    studies: dict[str, tuple[str, Any]] = {
        "XX chain, 40 sites, against free fermions": ("accuracy_xx", xx_chain([1] * 39, 12, 0.25)),
        "λ = 0.5, 12 sites, against exact": ("accuracy_chain", exact),
    }
    table = []
    with figure(result_path("accuracy.png"), 2, "Error per site at T = 0.25", width=5.2) as axes:
        for panel, (title, (name, answer)) in zip(axes, studies.items(), strict=True):
            rows = run(name)
            for key, colour in (("energy", "C0"), ("free_energy", "C1")):
                for row in rows:
                    row[f"{key}_true"] = abs(row[key] - getattr(answer, key)) / row["sites"]
                    row[f"{key}_reported"] = row[f"errors.{key}"] / row["sites"]
                for kind, style in (("true", "o-"), ("reported", "s--")):
                    lines(panel, rows, "accuracy", f"{key}_{kind}", f"{key.replace('_', ' ')}, {kind}", style, [colour])
            lines(panel, rows, "accuracy", "accuracy", "asked", ":", ["black"])
            panel.set(xscale="log", yscale="log", xlabel="accuracy asked", ylabel="error per site", title=title)
            table += [row | {"study": name} for row in rows]
        axes[0].legend()
    keep(
        "accuracy",
        table,
        "study",
        "accuracy",
        "bond",
        "energy_true",
        "energy_reported",
        "free_energy_true",
        "free_energy_reported",
    )


def magnetisation() -> None:
    rows = [
        row
        | {"m": row["targets.Z"] / 64, "energy_per_site": row["energy"] / 64, "next_nearest": row["model.next_nearest"]}
        for row in run("magnetisation")
    ]
    keep("magnetisation", rows, "next_nearest", "m", "energy_per_site", "mu", "bond", digits=5)
    with figure(result_path("magnetisation.png"), 2, "Heisenberg chain of 64 sites at T = 0") as axes:
        for panel, y, ylabel in zip(
            axes, ("energy_per_site", "mu"), ("ground energy per site E*/n", "chemical potential μ"), strict=True
        ):
            lines(panel, rows, "m", y, "λ = {next_nearest:g}")
            panel.set(xlabel="magnetisation per site ⟨ΣZ⟩/n", ylabel=ylabel)
        axes[0].legend()


def lattices() -> None:
    rows = run("lattices") + run("lattices_tn")
    for row in rows:
        errors = row["errors.energy"], math.hypot(*(row[f"errors.mu.{name}"] for name in "XYZ"))
        row |= {"side": math.isqrt(row["sites"]), "energy_per_site": row["energy"] / row["sites"]}
        row |= {"energy_per_site_error": errors[0] / row["sites"], "entropy_per_site": row["entropy"] / row["sites"]}
        row |= {"entropy_per_site_error": row["errors.entropy"] / row["sites"]}
        row |= {"mu_times_sites": row["mu"] * row["sites"], "mu_times_sites_error": errors[1] * row["sites"]}
    labels = {"energy_per_site": "energy per site", "entropy_per_site": "entropy per site", "mu_times_sites": "|μ| n"}
    columns = [key + end for key in labels for end in ("", "_error")]
    keep("lattices", rows, "backend", "route", "side", "bond", *columns, digits=5)
    title = "The L×L Heisenberg model with λ = 0.5 at T = 8, targets (1, 0, 1)"
    with figure(result_path("lattices.png"), 3, title) as axes:
        for panel, (key, ylabel) in zip(axes, labels.items(), strict=True):
            for backend, style in (("quimb", "o-"), ("tn", "x")):
                own = [(1 / r["side"], r[key], r[f"{key}_error"]) for r in rows if r["backend"] == backend]
                panel.errorbar(*zip(*own, strict=True), fmt=style, capsize=3, markerfacecolor="none", label=backend)
            panel.set(xlabel="1/L", ylabel=ylabel, xlim=(0, 0.53))
        axes[0].legend()


def unfrustrated() -> None:
    """The same model without its diagonal bonds has no sign problem, so qmc takes it cold and to 64×64."""
    rows = run("unfrustrated")
    for row in rows:
        row |= {"side": math.isqrt(row["sites"]), "mu_error": math.hypot(*(row[f"errors.mu.{a}"] for a in "XYZ"))}
        for key in ("energy", "entropy"):
            row |= {
                f"{key}_per_site": row[key] / row["sites"],
                f"{key}_per_site_error": row[f"errors.{key}"] / row["sites"],
            }
    labels = {"energy_per_site": "energy per site", "entropy_per_site": "entropy per site", "mu": "|μ|"}
    keep(
        "unfrustrated",
        rows,
        "temperature",
        "side",
        *(key + end for key in labels for end in ("", "_error")),
        "seconds",
        digits=5,
    )
    with figure(result_path("unfrustrated.png"), 3, "Open L×L Heisenberg lattices, targets (1, 0, 1), by qmc") as axes:
        for panel, (key, ylabel) in zip(axes, labels.items(), strict=True):
            for temperature in dict.fromkeys(row["temperature"] for row in rows):
                own = [(1 / r["side"], r[key], r[f"{key}_error"]) for r in rows if r["temperature"] == temperature]
                panel.errorbar(*zip(*own, strict=True), fmt="o-", capsize=3, markersize=4, label=f"T = {temperature:g}")
            panel.set(xlabel="1/L", ylabel=ylabel, xlim=(0, 0.53))
        axes[2].set(xscale="log", yscale="log", xlim=(0.012, 0.6))
        axes[2].legend()


def iterations() -> None:
    rows = [row | {"beta": 1 / row["temperature"]} for row in run("iterations")]
    keep("iterations", rows, "method", "sites", "temperature", "iterations")
    with figure(result_path("iterations.png"), 2, "Iterations to ‖∇f‖ ≤ 10⁻⁶ on the chain with λ = 0.5") as axes:
        lines(axes[0], [row for row in rows if row["temperature"] == 0.25], "sites", "iterations", "{method}")
        lines(axes[1], [row for row in rows if row["sites"] == 6], "beta", "iterations", "{method}")
        axes[0].set(yscale="log", xlabel="sites n", ylabel="iterations", title="T = 0.25", xticks=[4, 6, 8, 10])
        axes[1].set(xscale="log", yscale="log", xlabel="inverse temperature 1/T", title="n = 6")
        axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


STUDIES: dict[str, Callable[[], None]] = {
    study.__name__: study for study in (sites, temperature, accuracy, magnetisation, lattices, unfrustrated, iterations)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=STUDIES)
    for chosen in parser.parse_args().names:
        STUDIES[chosen]()
