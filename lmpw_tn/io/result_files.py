"""Saving and loading results and states."""

from __future__ import annotations

import os
import secrets
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..core.problem import Problem
from ..core.result import RESULT_FORMAT, Result
from ..core.state import State, pack_state, unpack_state
from ..support.errors import InputError
from ..support.text_files import blaming, reading
from .archive import read_archive, write_archive
from .atomic import write_json
from .documents import check_format, read_document
from .problem_files import PROBLEM_FORMAT


def state_path(path: Path) -> Path:
    return path.with_name(f"{path.name.removesuffix('.json')}.state.npz")


def save(item: Result | State | Problem, path: str | os.PathLike[str]) -> None:
    """Save a result, a state, or a problem as a JSON problem file.

    A result named *.npz is one file. Under any other name it is JSON, with its state in *.state.npz beside it.
    """
    path = Path(path)
    if isinstance(item, Problem):
        write_json(path, {"format": PROBLEM_FORMAT, **item.to_dict()})
    elif isinstance(item, State):
        write_archive(path, "state", {"state": pack_state(item)})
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


def load(path: str | os.PathLike[str]) -> Any:
    """The `Result`, with its state, or the `State` that `save` or --output wrote."""
    path = Path(path)
    with blaming(path):
        with reading(path, 2**50), path.open("rb") as file:
            zipped = file.read(2) == b"PK"
        if zipped:
            kind, content, _ = read_archive(path)
            if kind not in ("result", "state"):
                raise InputError(f"it holds a {kind}, not a result or a state. Resume it with --checkpoint.")
            state = content["state"] and _unpack(content["state"])
            return state if kind == "state" else result_from(content["result"], state)
        document = read_document(path)
        result = result_from(document, None)
    if "state_token" in document:
        state_file = state_path(path)
        with blaming(state_file):
            content = read_archive(state_file)[1] if state_file.exists() else {}
            if content.get("token") == document["state_token"]:
                result.state = _unpack(content["state"])
            else:
                result.messages.append(f"{state_file.name} is missing or is another result's, so there is no state.")
    return result


def result_from(document: dict[str, Any], state: State | None) -> Result:
    check_format(document, RESULT_FORMAT)
    try:
        return Result(**{f.name: document[f.name] for f in fields(Result) if f.name != "state"}, state=state)
    except KeyError as error:
        raise InputError(
            f"it is no result: the key {error} is missing. Read a problem file with load_problem."
        ) from None


def _unpack(packed: dict[str, Any]) -> State:
    try:
        return unpack_state(packed)
    except (KeyError, TypeError, IndexError):
        raise InputError("its state is of a kind that this version does not know. Upgrade lmpw-tn.") from None
