"""A result as short tables: what the command line prints, and what a notebook shows."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any, NamedTuple

from ..support.display import Rows, columns, escaped, html_table, with_error
from .series import charge_families, curve_names, own_susceptibility
from .targets import miss, target_text

if TYPE_CHECKING:
    from .result import Result

_SHOWN_STATES = 8
_SHOWN_CHARGES = 6
_ROW = 10
ERROR_KINDS = {"rounding": "rounding", "estimate": "estimates", "standard": "one standard error"}


class Section(NamedTuple):
    rows: Rows
    header: bool = True
    caption: str = ""


def shown_mu(mu: dict[str, float], errors: dict[str, Any], name: str) -> str:
    return with_error(mu[name], (errors.get("mu") or {}).get(name))


def proved_rows(bounds: Mapping[str, float | None]) -> list[tuple[str, str]]:
    """The rows of certified bounds, rounded down."""
    down = Context(10, ROUND_FLOOR).create_decimal_from_float
    return [
        (f"{name.replace('_', ' ')} is at least", f"{down(own):g}, proved")
        for name, own in bounds.items()
        if own is not None
    ]


def summary(result: Result) -> list[tuple[str, str]]:
    low, high = result.ground_energy_bounds
    found, length = "temperature" in result.errors, result.details.get("correlation_length")
    return [
        *([("temperature", with_error(result.temperature, result.errors["temperature"]))] if found else []),
        ("energy ⟨H⟩", with_error(result.energy, result.errors["energy"])),
        ("free energy", with_error(result.free_energy, result.errors["free_energy"])),
        ("entropy", with_error(result.entropy, result.errors.get("entropy"))),
        ("LMPW estimate", f"{result.lmpw_estimate:.10g}"),
        ("ground energy bounds", f"[{low:.10g}, {high:.10g}]"),
        (
            "those bounds are",
            "proved below, estimated above" if result.details.get("lower_bound") == "proved" else "estimated",
        ),
        *proved_rows(result.certified or {}),
        *([] if length is None else [("correlation length", _length(length, result.errors.get("correlation_length")))]),
        *([("errors are", ERROR_KINDS[kind])] if (kind := result.details.get("error_kind")) in ERROR_KINDS else []),
    ]


def _extrapolated(result: Result) -> list[tuple[str, str]]:
    """The rows of the limits of an unbounded bond, if the run ended at its cap."""
    keys = (key for key in ("extrapolated_energy", "extrapolated_free_energy") if key in result.details)
    return [(key.replace("_", " "), with_error(result.details[key], result.details[f"{key}_error"])) for key in keys]


def _fit(result: Result) -> list[tuple[str, str]]:
    """The rows of χ² and the worst residual, if any target has an error bar."""
    if not (residuals := result.details.get("residuals")):
        return []
    worst = max(residuals, key=lambda name: abs(residuals[name]))
    return [
        ("χ²", f"{result.details['chi_squared']:.4g} for {len(residuals)} measured targets"),
        ("largest residual", f"{residuals[worst]:+.3g} errors, of {worst}"),
        ("noise of the data", "is in the errors of μ only"),
    ]


def _length(length: float, error: float | None) -> str:
    return (f"about {length:.3g}" if error is None else with_error(length, error)) + " sites"


def _headline(result: Result) -> str:
    facts = [
        f"backend {result.backend}" + (f" ({result.route})" if result.route else ""),
        f"method {result.method}",
        f"T = {result.temperature:g}",
    ]
    facts += ["infinite, per site"] * ("correlation_length" in result.details)
    facts += [f"{result.iterations} iterations"] if result.iterations else []
    facts += [f"bond {result.details['bond']}"] if result.details.get("bond") else []
    facts += [f"{result.shots:,} shots"] if result.shots else []
    facts += ["{cx:,} CX at depth {depth:,}".format_map(result.details)] if "cx" in result.details else []
    return f"{'Solved' if result.converged else 'NOT CONVERGED'} in {result.seconds:.3g} s: {', '.join(facts)}"


def _charges(result: Result, names: list[str]) -> Section:
    targets = result.problem.get("targets", {})
    rows = [
        (
            name,
            target_text(targets[name]) if name in targets else "free",
            with_error(result.charges[name], result.errors["charges"][name]),
            "sharp" if name in result.details.get("sharp", ()) else shown_mu(result.mu, result.errors, name),
        )
        for name in names
    ]
    return Section([("charge", "target", "⟨Q⟩", "μ"), *rows])


def _mixture(result: Result) -> Section:
    parts = sorted(result.details["mixture"], key=lambda part: -part["weight"])
    names = list(parts[0]["charges"])[:6]
    sizes = {name: max(abs(part["charges"][name]) for part in parts) for name in names}
    rows = [
        [
            f"{part['weight']:.6g}",
            f"{part['energy']:.10g}",
            *(f"{value if abs(value := part['charges'][n]) > 1e-7 * sizes[n] else 0:.6g}" for n in names),
        ]
        for part in parts[:_SHOWN_STATES]
    ]
    more = f". These are the heaviest {_SHOWN_STATES} of {len(parts)}" if len(parts) > _SHOWN_STATES else ""
    caption = f"This is a mixture of states, which meets the targets only on average{more}:"
    return Section([["weight", "energy", *names], *rows], caption=caption)


def _curve(result: Result) -> Section:
    held, free, responding = curve_names(result, _SHOWN_CHARGES)
    header = ["T", "energy", "entropy", "heat capacity", *(f"μ {name}" for name in held)]
    header += [*(f"⟨{name}⟩" for name in free), *(f"χ {name}" for name in responding)]
    rows = [
        [
            f"{row['temperature']:g}",
            *(with_error(row.get(key), row["errors"].get(key)) for key in ("energy", "entropy", "heat_capacity")),
            *(shown_mu(row["mu"], row["errors"], name) for name in held),
            *(with_error(row["charges"].get(name), row["errors"]["charges"].get(name)) for name in free),
            *(with_error(*own_susceptibility(row, name)) for name in responding),
        ]
        for row in result.curve or ()
    ]
    return Section([header, *rows])


def _profile(result: Result, stem: str, names: list[str]) -> Section:
    """Charges whose names differ only in their numbers, a few to a row."""
    targets, errors = result.problem.get("targets", {}), result.errors
    held = [name for name in names if name in targets]
    if held:
        binding = result.details.get("binding", {})
        worst = max(abs(miss(targets[name], result.charges[name], binding.get(name))) for name in held)
        blur = f", with errors up to {max(errors['mu'][name] for name in names):.2g}" if errors.get("mu") else ""
        caption, values = (
            f"μ of {len(names)} charges {stem}{blur}. They miss their targets by up to {worst:.2g}:",
            result.mu,
        )
    else:
        blur = f"{max(errors['charges'][name] for name in names):.2g}"
        caption, values = f"⟨Q⟩ of {len(names)} free charges {stem}, with errors up to {blur}:", result.charges
    lines = [names[first : first + _ROW] for first in range(0, len(names), _ROW)]
    rows = [
        [f"from {line[0]}", *(f"{values[name]:+.4g}" for name in line), *[""] * (_ROW - len(line))] for line in lines
    ]
    return Section(rows, header=False, caption=caption)


def _sections(result: Result) -> list[Section]:
    families = charge_families(result)
    listed = [name for name in result.charges if not any(name in names for _, names in families)]
    return [
        Section([*summary(result), *_extrapolated(result), *_fit(result)], header=False),
        *([_charges(result, listed)] if listed else []),
        *(_profile(result, stem, names) for stem, names in families),
        *([_mixture(result)] if result.details.get("mixed") else []),
        *([_curve(result)] if result.curve else []),
    ]


def result_text(result: Result) -> str:
    """Without the messages, which the command line sends to standard error."""
    tables = (f"{part.caption}\n{columns(part.rows)}".lstrip("\n") for part in _sections(result))
    return "\n\n".join([_headline(result), *tables])


def result_html(result: Result) -> str:
    parts = [f"<p><b>{escaped(_headline(result))}</b></p>"]
    for section in _sections(result):
        parts += [f"<p>{escaped(section.caption)}</p>"] if section.caption else []
        parts.append(html_table(section.rows, section.header))
    parts += [f"<p>Note: {escaped(message)}</p>" for message in result.messages]
    return f"<div>{''.join(parts)}</div>"
