"""Problem files: TOML, or JSON of the same shape."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..core.target_tables import file_key
from ..models.fcidump import is_fcidump
from ..operators.convert import Deferred
from ..support import checks, tables
from ..support.errors import InputError
from ..support.text_files import blaming
from .documents import check_format, checked_keys, plain_key, read_document
from .operator_files import read_operator

PROBLEM_FORMAT = 1
PATH_OPTIONS = ("output", "plot", "checkpoint", "circuit")
DISPLAY_OPTIONS = ("json", "quiet")
SOLVE_OPTIONS = tuple(field.name for field in fields(Options) if field.name != "sampler")
EVOLVE_KEYS = ("initial", "times", "sites")
SAVED_SUFFIXES = (".json", ".npz")
"""An initial state that ends in one of these is the file of a solved state."""
TOP_KEYS = (
    "format",
    "model",
    "charges",
    "targets",
    "label_order",
    "times",
    "sites",
    *SOLVE_OPTIONS,
    *PATH_OPTIONS,
    *DISPLAY_OPTIONS,
)
_SHARED = ("charges", "targets", "label_order")
"""The keywords of every model's function that stand outside [model]."""
_RIVALS = (
    ("temperature", "epsilon"),
    ("temperatures", "epsilon"),
    *((name, "energy") for name in ("temperature", "temperatures", "epsilon")),
    *((name, "initial") for name in ("temperature", "temperatures", "epsilon", "energy")),
    ("warm_start", "initial_mu"),
    ("shots", "precision"),
)


def load_problem(path: str | os.PathLike[str], *, label_order: str | None = None) -> tuple[Problem, dict[str, Any]]:
    """Read a problem file.

    Parameters:
        path: A TOML or JSON problem file, or the JSON file of a result.
        label_order: "sites" or "qiskit", in place of the file's own order of Pauli labels.

    It returns the `Problem`, and the file's options as keywords for `solve`.

    >>> problem, options = lt.load_problem("examples/chain100.toml")
    >>> problem.sites, options["temperature"]
    (100, 0.1)
    """
    path = Path(path)
    with blaming(path):
        document = problem_document(path)
        return build_problem(override(document, {"label_order": label_order}), path.parent)


def problem_document(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if {"problem", "options"} <= document.keys() and document.keys() & {"energy", "times"}:
        problem = checks.table("problem", document["problem"], "a table")
        moved = {key: document[key] for key in EVOLVE_KEYS if document.get(key) is not None}
        document = problem | checks.table("options", document["options"], "a table") | moved
    return checked_keys("a problem file", document, TOP_KEYS)


def override(base: Mapping[str, Any], winners: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the `winners` that are not None. A winner also displaces the option that it excludes."""
    given = {name: value for name, value in winners.items() if value is not None}
    displaced = {b for pair in _RIVALS for a, b in (pair, pair[::-1]) if given.get(a, False) is not False}
    displaced |= {"temperature"} if "temperatures" in given and base.get("temperature") == 0 else set()
    return {name: value for name, value in base.items() if name not in displaced} | given


def build_problem(document: Mapping[str, Any], folder: Path) -> tuple[Problem, dict[str, Any]]:
    """From a document with checked top-level keys. Its paths are relative to `folder`."""
    check_format(document, PROBLEM_FORMAT)
    options = {name: document[name] for name in SOLVE_OPTIONS if name in document}
    Options.from_keywords(options)
    options |= {name: checks.flag(name, document[name]) for name in DISPLAY_OPTIONS if name in document}
    options |= {name: relative_path(name, document[name], folder) for name in PATH_OPTIONS if name in document}
    kind, model = _model(document.get("model"))
    order = document.get("label_order", "sites")

    def deferred(name: str, source: Any) -> Any:
        if not isinstance(source, Mapping) or "file" not in map(plain_key, source):
            return source
        with blaming(name):
            given = checked_keys("an operator's file", source, ("file", "key", "label_order"))
            path = relative_path("file", given["file"], folder)
        key, own = None if given.get("key") is None else str(given["key"]), given.get("label_order", order)
        return Deferred(lambda dimension: read_operator(path, key, label_order=own, dimension=dimension))

    if "hamiltonian" in model:
        model["hamiltonian"] = deferred("hamiltonian", model["hamiltonian"])
    if "fcidump" in model and not (isinstance(model["fcidump"], str) and is_fcidump(model["fcidump"])):
        model["fcidump"] = relative_path("fcidump", model["fcidump"], folder)
    listed = checks.table("charges", document.get("charges"), '[charges] with lines such as N = "Z0 + Z1"')
    charges = {name: deferred(f"charge {name}", source) for name, source in listed.items()}
    targets = checks.table("targets", document.get("targets"), "X = 1.0")
    if (key := file_key(targets)) is not None:
        targets[key] = relative_path("the file of the targets", targets[key], folder)
    return tables.MODELS[kind](**model, charges=charges, targets=targets, label_order=order), options


def model_keys(kind: str) -> list[str]:
    return [name for name in inspect.signature(tables.MODELS[kind]).parameters if name not in _SHARED]


def all_model_keys() -> list[str]:
    return ["kind", *dict.fromkeys(key for kind in tables.MODELS for key in model_keys(kind))]


def _model(table: object) -> tuple[str, dict[str, Any]]:
    if table is None:
        raise InputError('it has no [model]. Add one, such as [model] with kind = "heisenberg" and shape = [8].')
    written = checks.table("model", table, '[model] with kind = "heisenberg"')
    for key in written:
        if plain_key(key) in TOP_KEYS and plain_key(key) != "sites":
            raise InputError(
                f"{key!r} stands inside [model], but belongs to the top level. Move it above the first [table]."
            )
    model = checked_keys("[model]", written, all_model_keys())
    if "kind" not in model:
        raise InputError(f"[model] has no kind. Add one of: {', '.join(tables.MODELS)}.")
    kind = checks.choice("model.kind", model.pop("kind"), list(tables.MODELS))
    return kind, checked_keys(f'a [model] of the kind "{kind}"', model, model_keys(kind))


def relative_path(name: str, value: object, folder: Path) -> Path:
    if not isinstance(value, str) or not value.strip() or "\x00" in value:
        raise InputError(f"{name} = {value!r} is not a path. Give a file name in quotes.")
    path = folder / os.path.expanduser(value.strip())
    return path if "\\" not in value or os.path.lexists(path) else folder / value.strip().replace("\\", "/")
