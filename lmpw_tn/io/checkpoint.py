"""The checkpoint file behind `Run.save` and `Run.load`."""

from __future__ import annotations

import hashlib
import json
import threading
import time
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..options import Options
from ..problem import Problem
from .archive import read_archive, write_archive
from .atomic import check_writable
from .text import blaming

_PAUSE = 1.0
"""Seconds between writes, or ten times what the last write took if that is more."""
_FREE_TO_CHANGE = ("threads", "max_iterations")


def fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, path: Path, problem: Problem, options: Options) -> None:
        self.path = path
        self._problem = fingerprint([problem.to_dict(), problem.names])
        self._options = {key: value for key, value in options.to_dict().items() if key not in _FREE_TO_CHANGE}
        self._values: dict[str, Any] = {}
        self._lock = threading.RLock()
        self._due = 0.0
        check_writable(path)
        self.resumed = path.exists() and path.stat().st_size > 0
        if self.resumed:
            with blaming(f"the checkpoint {path}"):
                self._values = self._read()

    def _read(self) -> dict[str, Any]:
        kind, content = read_archive(self.path)
        advice = "It was left as it is. Give another --checkpoint file, or delete this one."
        if kind != "checkpoint":
            raise InputError(f"it holds a {kind}, not a checkpoint. {advice}")
        if content["problem"] != self._problem:
            raise InputError(f"it belongs to another problem. {advice}")
        for key in sorted(content["options"].keys() | self._options.keys()):
            if (old := content["options"].get(key)) != self._options.get(key):
                raise InputError(f"it was made with {key} = {old!r}, not {self._options.get(key)!r}. {advice}")
        return content["values"]

    def get(self, key: str) -> Any | None:
        value = self._values.get(key)
        return value() if callable(value) else value

    def put(self, key: str, value: Any) -> None:
        with self._lock:
            self._values[key] = value
            if time.monotonic() >= self._due:
                self.write()

    def write(self) -> None:
        with self._lock:
            began = time.monotonic()
            values = {key: self.get(key) for key in self._values}
            write_archive(
                self.path, "checkpoint", {"problem": self._problem, "options": self._options, "values": values}
            )
            self._due = time.monotonic() + max(_PAUSE, 10 * (time.monotonic() - began))
