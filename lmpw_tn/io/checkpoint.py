"""The checkpoint file behind `Run.save` and `Run.load`."""

from __future__ import annotations

import hashlib
import json
import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..core.options import Options
from ..core.problem import Problem
from ..support.errors import InputError
from ..support.progress import printable
from ..support.text_files import blaming
from .archive import read_archive, write_archive
from .atomic import check_writable
from .identity import identify
from .old_checkpoints import migrated

_LOG = logging.getLogger("lmpw_tn")
_PAUSE = 1.0
"""Seconds between writes, or ten times what the last write took if that is more."""
_FREE_TO_CHANGE = ("threads", "max_iterations", "time_limit", "certify")
_OBJECTS = ("sampler", "preparation", "backend")
_ADVICE = "It was left as it is. Give another --checkpoint file, or delete this one."


def fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, path: Path, problem: Problem, options: Options, job: Sequence[Any] = ()) -> None:
        """`job` holds the JSON values that tell apart the jobs of one problem, other than its solve."""
        self.path = path
        self._problem = fingerprint([problem.identity(), problem.names, *job])
        self._options = {key: value for key, value in options.to_dict().items() if key not in _FREE_TO_CHANGE}
        given = {name: getattr(options, name) for name in _OBJECTS}
        self._objects = {name: thing for name, thing in given.items() if not isinstance(thing, str | None)}
        self._identities = {name: [identify(thing)] for name, thing in self._objects.items()}
        """Of each object when the work began, and when it last stopped: using an object may change it."""
        self._values: dict[str, Any] = {}
        self._lock = threading.RLock()
        self._due = 0.0
        self._failure: str | None = None
        self.saved = True
        """Whether the last attempt to write it succeeded."""
        check_writable(path)
        self.resumed = path.exists() and path.stat().st_size > 0
        if self.resumed:
            with blaming(f"the checkpoint {path}"):
                self._values = self._read(problem)

    def _read(self, problem: Problem) -> dict[str, Any]:
        kind, content, version = read_archive(self.path)
        if kind != "checkpoint":
            raise InputError(f"it holds a {kind}, not a checkpoint. {_ADVICE}")
        if content["problem"] != self._problem:
            raise InputError(f"it belongs to another problem or job. {_ADVICE}")
        for key in sorted(content["options"].keys() | self._options.keys()):
            if (old := content["options"].get(key)) != self._options.get(key):
                raise InputError(f"it was made with {key} = {old!r}, not {self._options.get(key)!r}. {_ADVICE}")
        values = migrated(content["values"], problem, version)
        for name in self._objects:
            if not self._verified(name, content.get("objects", {}).get(name)):
                note = (
                    f"the checkpoint cannot show that it was made with this {name}, because it holds no full record "
                    "of one. If it was made with another, this result mixes the two: solve again without it."
                )
                values["notes"] = list(dict.fromkeys([*values.get("notes", ()), note]))
        return values

    def _verified(self, name: str, recorded: list[dict[str, Any]] | None) -> bool:
        """False if the record cannot tell. An object that is known to differ is refused."""
        if recorded is None:
            return False
        (now,) = self._identities[name]
        if all(now["parts"] != old["parts"] for old in recorded):
            old = recorded[0]["parts"]
            changed = sorted(key for key in old.keys() | now["parts"].keys() if old.get(key) != now["parts"].get(key))
            changed = ["class"] if "class" in changed and "checkpoint_key" not in changed else changed
            raise InputError(f"it was made with another {name}, which differs in its {', '.join(changed)}. {_ADVICE}")
        self._identities[name] = recorded
        return now["complete"]

    def get(self, key: str) -> Any | None:
        value = self._values.get(key)
        return value() if callable(value) else value

    def put(self, key: str, value: Any) -> None:
        with self._lock:
            self._values[key] = value
            if time.monotonic() >= self._due:
                self._write()

    def write(self) -> None:
        """When the work stops."""
        with self._lock:
            for name, thing in self._objects.items():
                self._identities[name][1:] = [identify(thing)]
            self._write()

    def messages(self) -> list[str]:
        """For the result, if the file could not be written at some time."""
        if self._failure is None:
            return []
        if self.saved:
            return [f"the checkpoint could not be written for a while, but it is complete now: {self._failure}"]
        return [
            f"the checkpoint lacks the latest work, so a run that resumes from it will repeat that: {self._failure}"
        ]

    def _write(self) -> None:
        """A checkpoint only guards against losing work, so a failure to write it must not end the work."""
        began = time.monotonic()
        values = {key: self.get(key) for key in self._values}
        content = {"problem": self._problem, "options": self._options, "values": values}
        try:
            write_archive(self.path, "checkpoint", content | ({"objects": self._identities} if self._objects else {}))
            self.saved = True
        except InputError as error:
            if self._failure is None:
                _LOG.warning("lmpw: the checkpoint is not being saved, but the solve goes on: %s", printable(error))
            self.saved, self._failure = False, str(error)
        self._due = time.monotonic() + max(_PAUSE, 10 * (time.monotonic() - began))
