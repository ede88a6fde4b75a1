"""What can be read off a user's sampler: its backend, its noise, and whether it is a simulator that takes a seed."""

from __future__ import annotations

import copy
from typing import Any


def backend_of(sampler: Any) -> Any | None:
    """Aer's sampler keeps it private."""
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    return backend() if callable(backend) else backend


def is_local(sampler: Any) -> bool:
    return reseeded(sampler, 1) is not None


def noise_model_of(sampler: Any) -> Any | None:
    """Aer takes a noise model with each run, which wins, or as an option of its simulator."""
    options = getattr(sampler, "options", None)
    models = (
        (getattr(options, "run_options", None) or {}).get("noise_model"),
        getattr(getattr(options, "simulator", None), "noise_model", None),  # IBM's sampler passes it with each run
        getattr(getattr(backend_of(sampler), "options", None), "noise_model", None),
    )
    return next((model for model in models if hasattr(model, "noise_instructions")), None)


def reseeded(sampler: Any, seed: int) -> Any | None:
    """A copy with this seed, if it is a simulator. With a seed of its own it would repeat its counts."""
    options = getattr(sampler, "options", None)
    if hasattr(sampler, "_seed"):
        (fresh := copy.copy(sampler))._seed = seed
    elif hasattr(options, "seed_simulator") and _simulates(sampler):
        fresh = _with_options(sampler, copy.copy(options))
        fresh.options.seed_simulator = seed
    elif hasattr(options, "simulator") and _simulates(sampler):
        fresh = _with_options(sampler, copy.deepcopy(options))
        fresh.options.simulator.seed_simulator = seed
    else:
        return None
    return fresh


def _with_options(sampler: Any, options: Any) -> Any:
    """A copy with other options. Most samplers have no setter for them, so their own attribute is replaced."""
    fresh = copy.copy(sampler)
    vars(fresh).update({name: options for name, held in vars(sampler).items() if held is sampler.options})
    return fresh


def _simulates(sampler: Any) -> bool:
    homes = " ".join(kind.__module__ for kind in type(backend_of(sampler)).__mro__)
    seed = getattr(getattr(sampler.options, "simulator", sampler.options), "seed_simulator", None)
    return isinstance(seed, int) or any(word in homes for word in ("qiskit_aer", "fake_provider", "basic_provider"))
