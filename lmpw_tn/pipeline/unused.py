"""Options that were given, but play no part in the solve that ran."""

from __future__ import annotations

from collections.abc import Collection

from ..core.options import Options
from ..core.result import Result
from ..support import tables
from .routing import engine_class

_SAMPLING = ("shots", "hessian_shots", "precision", "confidence", "sampling", "preparation", "sampler", "noise", "seed")
_CIRCUITS = ("layers", "mitigate")
_NETWORK = ("accuracy", "max_bond")


def unused_options(options: Options, result: Result) -> dict[str, str]:
    """Why each such option had no effect."""
    backend = "custom" if callable(options.backend) else result.backend
    engine, method = engine_class(backend), tables.METHODS[options.method]
    route = result.details.get("search", result.route)
    direct = route in ("sector-hull", "sdp") or (route == "factorised" and not result.temperature)
    rules: list[tuple[bool, Collection[str], str]] = [
        (not engine.samples, _SAMPLING + _CIRCUITS, f"only --backend hqc samples, and this solve ran on {backend}"),
        (not engine.has_network(result.route), _NETWORK, f"this solve ran on {backend}, with no tensor network"),
        ("layers" not in result.details, ("layers",), "only the preparations compiled and dissipative have any"),
        (options.sampler is None and not options.noise, ("mitigate",), "there is neither a sampler nor --noise"),
        (engine.ground_only, ("schedule",), f"--backend {backend} does not cool"),
        (options.epsilon is None, ("schedule",), "no --epsilon is given"),
        (options.precision is None, ("confidence",), "no --precision is given"),
        ("step_size" not in method.OPTIONS, ("step_size",), f"--method {options.method} chooses its own steps"),
        ("momentum" not in method.OPTIONS, ("momentum",), f"--method {options.method} has no momentum"),
        (
            "hessian_shots" not in method.OPTIONS and not options.temperatures,
            ("hessian_shots",),
            "no Hessian is sampled",
        ),
        (not result.temperature, ("initial_mu", "warm_start"), "the ground-state search starts from its own μ"),
        (direct, ("max_iterations",), f"the {route} route takes no such iterations"),
        (route == "sector-hull", ("tolerance",), "the sector-hull route meets the targets exactly"),
    ]
    defaults = Options()
    given = {name for name, value in vars(options).items() if value is not None and value != getattr(defaults, name)}
    given -= set(engine.uses)
    return {name: reason for applies, names, reason in reversed(rules) for name in names if applies and name in given}


def unused_messages(reasons: dict[str, str]) -> list[str]:
    """One for each reason."""
    flags: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        flags.setdefault(reason, []).append(name if name == "sampler" else "--" + name.replace("_", "-"))
    return [
        f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} not used, because {reason}."
        for reason, names in flags.items()
    ]
