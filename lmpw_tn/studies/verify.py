"""The check of a saved certificate. It solves nothing, and does not open the state."""

from __future__ import annotations

import os
import zlib
from pathlib import Path
from typing import Any

from ..io.documents import check_format
from ..io.problem_files import build_problem
from ..io.result_files import result_document
from ..proofs import certificate
from ..proofs.checker import FlawError, require
from ..support.errors import AccuracyError, InputError
from ..support.text_files import blaming

_AGREEMENT = 1e-6
"""Two machines find the same bound from one proof to this share of the size of H, since its floors magnify rounding."""


def verify(path: str | os.PathLike[str]) -> dict[str, float | None]:
    """Check the certificate in the file of a result against the problem in that file.

    Parameters:
        path: The file that `save` or --output wrote after a solve with `certify`.

    It returns the lower bounds that hold, under "free_energy" and "ground_energy". A damaged or changed file raises
    `AccuracyError` with the cause.

    >>> _ = lt.solve(lt.heisenberg(2), temperature=0, certify=True, output="pair.json")
    >>> round(lt.verify("pair.json")["ground_energy"], 6)
    -3.0
    """
    path = Path(path)
    try:
        with blaming(path):
            return _checked(result_document(path), path.parent)
    except FlawError as flaw:
        raise AccuracyError(f"{path}: the certificate fails, because {flaw}. Solve again with --certify.") from None
    except InputError as error:
        raise (AccuracyError(str(error)) if path.is_file() else error) from None
    except (ArithmeticError, AttributeError, EOFError, LookupError, TypeError, ValueError, zlib.error) as error:
        raise AccuracyError(
            f"{path}: the certificate is damaged ({error!r:.80}). Solve again with --certify."
        ) from None


def _checked(document: dict[str, Any], folder: Path) -> dict[str, float | None]:
    require(record := document.get("certificate"), "this file holds none")
    assert record is not None
    check_format(record, certificate.CERTIFICATE_FORMAT)
    for name in ("problem", "mu", "temperature", "proofs", "certified"):
        same = certificate.digest((document | record)[name]) == record["digests"][name]
        require(same, f"the entry {name} has changed since it was made")
    problem, temperature = build_problem(document["problem"], folder)[0], document["temperature"]
    require(not problem.target_errors, "its problem has measured targets")
    bounds = certificate.proved_bounds(problem, temperature, certificate.unpacked(record["proofs"]))
    for name, bound in bounds.items():
        if bound is not None or document["certified"][name] is not None:
            claimed, slack = document["certified"][name], _AGREEMENT * (problem.hamiltonian.spread or 1.0)
            require(abs(claimed - bound) <= slack, f"it proves {name} ≥ {bound!r}, but the file states {claimed!r}")
    return bounds
