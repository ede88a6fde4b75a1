"""A study file, unfolded into its cases."""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..io.checkpoint import fingerprint
from ..io.documents import check_format, checked_keys, plain_key, read_document
from ..io.problem_files import SOLVE_OPTIONS, all_model_keys, build_problem, override, problem_document, relative_path
from ..support import checks, limits
from ..support.errors import InputError, LimitError, LmpwError, suggest
from ..support.spelling import number
from ..support.text_files import blaming

STUDY_FORMAT = 1


@dataclass(frozen=True)
class Case:
    """A whole task, which needs no file. `fault` says why there is no problem, if there is none."""

    values: dict[str, Any]
    key: str
    """Changes whenever the problem or an option does."""
    problem: Problem | None
    options: dict[str, Any]
    fault: str | None = None


def read_study(path: Path) -> list[Case]:
    with blaming(path):
        study = checked_keys("a study file", read_document(path), ("format", "problem", "sweep", *SOLVE_OPTIONS))
        check_format(study, STUDY_FORMAT)
        if "problem" not in study or not study.get("sweep"):
            raise InputError(
                'a study needs problem = "FILE" and a [sweep] table, with lines such as temperature = [1.0, 0.5].'
            )
        sweep = _flatten(checks.table("sweep", study["sweep"], "[sweep] with temperature = [1.0, 0.5]"))
        if (count := math.prod(map(len, sweep.values()))) > limits.MAX_STUDY_CASES:
            raise LimitError(f"{count:,} cases are over the limit of {limits.MAX_STUDY_CASES:,}. Split the study.")
        source = relative_path("problem", study["problem"], path.parent)
        with blaming(source):
            base = override(problem_document(source), {name: study[name] for name in SOLVE_OPTIONS if name in study})
        points = itertools.product(*sweep.values())
        cases = [_case(base, dict(zip(sweep, values, strict=True)), source.parent) for values in points]
        if all(case.fault for case in cases):
            raise InputError(f"no case is valid. The first fails because {cases[0].fault}")
        return cases


def _flatten(table: dict[str, Any], prefix: str = "") -> dict[str, list[Any]]:
    """An unquoted dotted key is a nested table in TOML."""
    flat: dict[str, list[Any]] = {}
    for written, values in table.items():
        if isinstance(values, dict):
            entries = _flatten(values, f"{prefix}{written}.")
        elif isinstance(values, list) and values:
            key = _checked_key(prefix + written)
            entries = {key: [value if key.startswith("charges.") else number(key, value) for value in values]}
        else:
            raise InputError(
                f"sweep key {prefix + written} = {values!r} is not a list of values. Write it as [1.0, 0.5]."
            )
        for key in entries.keys() & flat.keys():
            raise InputError(f"{key!r} stands twice in [sweep], in different spellings. Keep one.")
        flat |= entries
    return flat


def _checked_key(written: str) -> str:
    head, _, rest = written.partition(".")
    head = plain_key(head)
    if head in ("targets", "charges", "initial_mu") and rest:
        return f"{head}.{rest}"
    if head == "model" and plain_key(rest.partition(".")[0]) in all_model_keys():
        return ".".join([head, plain_key(rest.partition(".")[0]), *rest.split(".")[1:]])
    if head in (*SOLVE_OPTIONS, "targets", "charges", "model") and not rest:
        return head
    known = [*SOLVE_OPTIONS, *(f"model.{key}" for key in all_model_keys()), "targets.NAME", "charges.NAME"]
    raise InputError(f"the sweep key {written!r} is no option and no key of a problem file. {suggest(written, known)}")


def _case(base: dict[str, Any], values: dict[str, Any], folder: Path) -> Case:
    undotted = {key: value for key, value in values.items() if "." not in key}
    document = override(copy.deepcopy(base), copy.deepcopy(undotted))
    for key in (key for key in values if "." in key):
        *tables, last = key.split(".", 1 if key.startswith("targets.") else -1)
        if key.startswith("targets.") and last.endswith((".min", ".max", ".value", ".error")):
            name, _, last = last.rpartition(".")
            tables.append(name)
        table = document
        for name in tables:
            name = checks.known_name(name, table) or name
            table[name] = table[name] if isinstance(table.get(name), dict) else {}
            table = table[name]
        table[checks.known_name(last, table) or last] = values[key]
    try:
        problem, options = build_problem(document, folder)
    except LmpwError as error:
        return Case(values, fingerprint(repr(values))[:16], None, {}, str(error))
    options = Options.from_keywords({name: value for name, value in options.items() if name in SOLVE_OPTIONS}).to_dict()
    described = problem.identity()
    if "seed" not in values:  # from the case itself, so that no order or number of workers matters
        options["seed"] = int(fingerprint([described, options])[:12], 16)
    return Case(values, fingerprint([described, options])[:16], problem, options)
