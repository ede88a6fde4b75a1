"""Saving and loading results and states."""

from __future__ import annotations

import os
import secrets
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..core.evolution import EVOLUTION_FORMAT, Evolution
from ..core.problem import Problem
from ..core.result import RESULT_FORMAT, Result, origin_of
from ..core.state import Origin, State, pack_state, unpack_state
from ..support.errors import InputError
from ..support.text_files import blaming, reading
from .archive import read_archive, write_archive
from .atomic import write_json
from .documents import check_format, read_document
from .problem_files import PROBLEM_FORMAT


def state_path(path: Path) -> Path:
    return path.with_name(f"{path.name.removesuffix('.json')}.state.npz")


def save(item: Result | Evolution | State | Problem, path: str | os.PathLike[str]) -> None:
    """Save a result, an evolution, a state, or a problem as a JSON problem file.

    Parameters:
        item: What to save.
        path: The file. A result named *.npz is one file. Under any other name it is JSON, with its state in *.state.npz
            beside it.

    It returns nothing.

    >>> lt.save(lt.heisenberg(4), "chain.json")
    >>> lt.load_problem("chain.json")[0].sites
    4
    """
    path = Path(path)
    if isinstance(item, Problem):
        write_json(path, {"format": PROBLEM_FORMAT, **item.to_dict()})
    elif isinstance(item, State):
        write_archive(path, "state", {"state": pack_state(item), "origin": item.origin and item.origin.record})
    elif isinstance(item, Evolution) and path.suffix.lower() == ".npz":
        write_archive(path, "evolution", item.to_dict())
    elif isinstance(item, Evolution):
        write_json(path, item.to_dict())
    elif not isinstance(item, Result):
        raise InputError(f"{item!r:.60} cannot be saved. Give a result, a state or a problem, and then the path.")
    elif path.suffix.lower() == ".npz":
        write_archive(path, "result", {"result": item.to_dict(), "state": item.state and pack_state(item.state)})
    elif item.state is None:
        write_json(path, item.to_dict())
    else:
        # The numbers go first, so that a full disk costs only the state. The token ties the two files together.
        token = secrets.token_hex(8)
        write_json(path, item.to_dict() | {"state_token": token})
        write_archive(state_path(path), "state", {"state": pack_state(item.state), "token": token})


def _is_archive(path: Path) -> bool:
    with reading(path, 2**50), path.open("rb") as file:
        return file.read(2) == b"PK"


def result_document(path: Path) -> dict[str, Any]:
    """The JSON form of a saved result, without its state."""
    return read_archive(path)[1].get("result", {}) if _is_archive(path) else read_document(path)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save` or --output wrote, in this release or an earlier one.

    Parameters:
        path: The file. Problems are read by `load_problem` instead.

    It returns the `Result` with its state, the `Evolution` or the `State`.

    >>> _ = lt.solve(lt.heisenberg(2), temperature=0, output="pair.npz")
    >>> round(lt.load("pair.npz").state.expectation("Z0 Z1"), 6)
    -1.0
    """
    path = Path(path)
    with blaming(path):
        if _is_archive(path):
            kind, content, _ = read_archive(path)
            if kind == "evolution":
                return _evolution_from(content)
            if kind not in ("result", "state"):
                raise InputError(f"it holds a {kind}, not a result or a state. Resume it with --checkpoint.")
            state = content["state"] and _unpack(content["state"])
            if kind == "state" and content.get("origin"):
                state.origin = Origin(content["origin"])
            return state if kind == "state" else result_from(content["result"], state)
        document = read_document(path)
        if document.get("kind") == "evolution":
            return _evolution_from(document)
        result = result_from(document, None)
    if "state_token" in document:
        state_file = state_path(path)
        with blaming(state_file):
            content = read_archive(state_file)[1] if state_file.exists() else {}
            if content.get("token") == document["state_token"]:
                result.state = _unpack(content["state"])
                result.state.origin = origin_of(result)
            else:
                result.messages.append(f"{state_file.name} is missing or is another result's, so there is no state.")
    return result


def result_from(document: dict[str, Any], state: State | None) -> Result:
    check_format(document, RESULT_FORMAT)
    document = {"certified": None, "certificate": None} | document  # earlier releases have neither
    try:
        result = Result(**{f.name: document[f.name] for f in fields(Result) if f.name != "state"}, state=state)
        if state is not None:
            state.origin = origin_of(result)
        return result
    except KeyError as error:
        raise InputError(
            f"it is no result: the key {error} is missing. Read a problem file with load_problem."
        ) from None


def _evolution_from(document: dict[str, Any]) -> Evolution:
    check_format(document, EVOLUTION_FORMAT)
    try:
        return Evolution.from_dict(document)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"it is no whole evolution, since it lacks or has changed {error}. Evolve again.") from None


def _unpack(packed: dict[str, Any]) -> State:
    try:
        return unpack_state(packed)
    except (KeyError, TypeError, IndexError):
        raise InputError("its state is of a kind that this version does not know. Upgrade lmpw-tn.") from None
