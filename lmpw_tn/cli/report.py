"""Results as plain text for people."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..core.result import Result
from ..studies.compare import Comparison
from ..support.progress import printable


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


def _columns(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells
    )


def _mu(result: Result, name: str) -> str:
    return with_error(result.mu[name], (result.errors.get("mu") or {}).get(name))


def _summary(result: Result) -> list[tuple[str, str]]:
    low, high = result.ground_energy_bounds
    return [
        ("energy ⟨H⟩", with_error(result.energy, result.errors["energy"])),
        ("free energy", with_error(result.free_energy, result.errors["free_energy"])),
        ("entropy", with_error(result.entropy, result.errors.get("entropy"))),
        ("LMPW estimate", f"{result.lmpw_estimate:.10g}"),
        ("ground energy bounds", f"[{low:.10g}, {high:.10g}]"),
    ]


def _mixture(result: Result) -> str:
    parts = sorted(result.details["mixture"], key=lambda part: -part["weight"])
    names = list(parts[0]["charges"])[:6]
    sizes = {name: max(abs(part["charges"][name]) for part in parts) for name in names}
    rows = [
        [
            f"{part['weight']:.6g}",
            f"{part['energy']:.10g}",
            *(f"{value if abs(value := part['charges'][n]) > 1e-7 * sizes[n] else 0:.6g}" for n in names),
        ]
        for part in parts[:8]
    ]
    more = f"\nand {len(parts) - 8} lighter states" if len(parts) > 8 else ""
    head = "This is a mixture of states, which meets the targets only on average:"
    return f"{head}\n{_columns([['weight', 'energy', *names], *rows])}{more}"


def result_text(result: Result) -> str:
    facts = [
        f"backend {result.backend}" + (f" ({result.route})" if result.route else ""),
        f"method {result.method}",
        f"T = {result.temperature:g}",
    ]
    facts += [f"{result.iterations} iterations"] if result.iterations else []
    facts += [f"bond {result.details['bond']}"] if "bond" in result.details else []
    facts += [f"{result.shots:,} shots"] if result.shots else []
    parts = [
        f"{'Solved' if result.converged else 'NOT CONVERGED'} in {result.seconds:.3g} s: {', '.join(facts)}",
        _columns(_summary(result)),
    ]
    targets = result.problem["targets"]
    if result.charges:
        rows = [
            (
                name,
                f"{targets[name]:.10g}" if name in targets else "free",
                with_error(value, result.errors["charges"][name]),
                _mu(result, name),
            )
            for name, value in result.charges.items()
        ]
        parts.append(_columns([("charge", "target", "⟨Q⟩", "μ"), *rows]))
    if result.details.get("mixed"):
        parts.append(_mixture(result))
    if result.curve:
        header = ["T", "energy", "entropy", *(f"μ {name}" for name in targets), *(f"χ {name}" for name in targets)]
        lines = [
            [
                f"{row['temperature']:g}",
                with_error(row["energy"], row["errors"]["energy"]),
                with_error(row["entropy"], row["errors"].get("entropy")),
                *(with_error(row["mu"][name], (row["errors"].get("mu") or {}).get(name)) for name in targets),
                *(f"{row['susceptibility'][name][name]:.5g}" for name in targets),
            ]
            for row in result.curve
        ]
        parts.append(_columns([header, *lines]))
    return "\n\n".join(parts)


def comparison_text(comparison: Comparison) -> str:
    def column(result: Result) -> list[tuple[str, str]]:
        targets = result.problem["targets"]
        return [
            ("temperature", f"{result.temperature:g}"),
            *_summary(result),
            *((f"μ {name}", _mu(result, name)) for name in targets),
            *(
                (f"residual {name}", with_error(result.charges[name] - q, result.errors["charges"][name]))
                for name, q in targets.items()
            ),
            ("converged", "yes" if result.converged else "NO"),
            ("iterations", str(result.iterations)),
            ("time (s)", f"{result.seconds:.3g}"),
            ("shots", f"{result.shots:,}"),
        ]

    rows = [
        [cells[0][0], *(text for _, text in cells)]
        for cells in zip(*map(column, comparison.results.values()), strict=True)
    ]
    verdict = (
        "The backends agree within their errors."
        if comparison.agree
        else "\n".join(["The backends DISAGREE.", *comparison.disagreements])
    )
    return f"{_columns([['', *comparison.results], *rows])}\n\n{verdict}"
