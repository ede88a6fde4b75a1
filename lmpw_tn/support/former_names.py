"""Modules of public classes and functions also answer to the names that they had in release 0.1."""

from __future__ import annotations

import sys
from importlib import import_module

_FORMER = {
    "backend": "core.backend",
    "options": "core.options",
    "problem": "core.problem",
    "result": "core.result",
    "state": "core.state",
    "errors": "support.errors",
    "limits": "support.limits",
    "encoding": "studies.encoding",
}


def keep_former_names(package: str) -> None:
    for former, present in _FORMER.items():
        module = sys.modules[f"{package}.{former}"] = import_module(f"{package}.{present}")
        setattr(sys.modules[package], former, module)
