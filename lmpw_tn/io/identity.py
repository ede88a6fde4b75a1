"""What identifies a user's sampler, preparation or backend, as digests that are the same in every process.

Objects are walked by their attributes, and the user's own classes and functions by their code. Nothing is pickled,
and nothing of an object but its class, the names of its attributes and their digests is kept.
"""

from __future__ import annotations

import enum
import functools
import hashlib
import inspect
import logging
import numbers
import random
import site
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Mapping, Set
from pathlib import PurePath
from typing import Any

import numpy as np

from ..core.problem import Problem

_MAX_DEPTH = 60
_MAX_VALUES = 2_000_000
_LIBRARY_FOLDERS = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
_OWN_PACKAGE = __name__.partition(".")[0]
_PLAIN = (types.NoneType, types.EllipsisType, str, bytes, numbers.Number, np.bool_, enum.Enum, PurePath)
_BY_CLASS_ALONE = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
_CLASS_BOOKKEEPING = ("_abc_impl", "__module__", "__doc__", "__firstlineno__", "__slotnames__")


def identify(thing: Any) -> dict[str, Any]:
    """JSON values: a digest for each of its `parts`, and whether the walk was `complete`."""
    walk = _Walk()
    try:
        found = _parts(thing)
    except Exception:  # a foreign object may raise anything when it is looked at
        found, walk.complete = {"class": type(thing)}, False
    parts = {name: walk.digest(part) for name, part in found.items()}
    return {"parts": parts, "complete": walk.complete}


def _is_library(definition: Any) -> bool:
    """Whether a class, function or module is installed, and so is known by its name."""
    if "<" in getattr(definition, "__qualname__", ""):  # lambdas, and what a function defines, share names
        return False
    module = isinstance(definition, types.ModuleType)
    name = definition.__name__ if module else getattr(definition, "__module__", None) or "__main__"
    if name.partition(".")[0] in (_OWN_PACKAGE, *sys.builtin_module_names):
        return True
    return (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_LIBRARY_FOLDERS)


def _is_a(thing: Any, qiskit_class: str) -> bool:
    return any(base.__name__ == qiskit_class and base.__module__.startswith("qiskit") for base in type(thing).__mro__)


def _parts(thing: Any) -> dict[str, Any]:
    if isinstance(key := getattr(thing, "checkpoint_key", None), str):
        return {"checkpoint_key": key}
    if isinstance(thing, type | types.FunctionType):
        return {"code": thing}
    if isinstance(thing, functools.partial):
        return {"code": thing.func, "arguments": [thing.args, thing.keywords]}
    if isinstance(thing, types.MethodType):
        return {"code": thing.__func__, "owner": thing.__self__}
    return {"class": type(thing), **_contents(thing)}


def _contents(thing: Any) -> dict[str, Any]:
    """The attributes. Qiskit's objects also hold random ids, caches and connections, so theirs are picked."""
    if isinstance(thing, Problem):
        return thing.to_dict()
    if _is_a(thing, "NoiseModel"):
        errors = [{key: part for key, part in error.items() if key != "id"} for error in thing.to_dict()["errors"]]
        return {"errors": errors, "gates": set(thing.basis_gates)}
    if _is_a(thing, "BaseQuantumError"):
        return {key: part for key, part in thing.to_dict().items() if key != "id"}
    if _is_a(thing, "QuantumCircuit"):
        steps = [
            (step.operation, [thing.find_bit(bit).index for bit in (*step.qubits, *step.clbits)]) for step in thing
        ]
        return {"qubits": thing.num_qubits, "steps": steps}
    if _is_a(thing, "Instruction"):
        composite = type(thing).__name__ in ("Gate", "Instruction", "ControlledGate")
        return {"definition": thing.definition} if composite else {"name": thing.name, "parameters": thing.params}
    if _is_a(thing, "ParameterExpression"):
        return {"expression": str(thing)}
    if _is_a(thing, "BackendV2") and _is_library(type(thing)):
        return _device(thing)
    if _is_a(thing, "BaseSamplerV2") and _is_library(type(thing)) and hasattr(thing, "_backend"):
        return {"backend": thing._backend, "options": thing.options}
    slots = [name for base in type(thing).__mro__ for name, slot in vars(base).items() if _is_slot(slot)]
    return {name: getattr(thing, name, None) for name in slots} | dict(getattr(thing, "__dict__", {}))


def _is_slot(member: Any) -> bool:
    return isinstance(member, types.MemberDescriptorType) and "__slots__" in vars(member.__objclass__)


def _device(backend: Any) -> dict[str, Any]:
    """A remote device goes by its name, since its calibration changes daily. A simulator goes by its errors too."""
    if "_service" in vars(backend) or "_api_client" in vars(backend):
        return {"name": backend.name}
    options = {key: value for key, value in backend.options.items() if not key.startswith(("max_parallel", "max_mem"))}
    target = backend.target
    gates = {
        name: {qubits: entry and (entry.error, entry.duration) for qubits, entry in target[name].items()}
        for name in target.operation_names
    }
    lifetimes = [entry and (entry.t1, entry.t2) for entry in target.qubit_properties or ()]
    return {"name": backend.name, "options": options, "gates": gates, "lifetimes": lifetimes}


def _names_used(code: types.CodeType) -> set[str]:
    inner = (_names_used(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)


def _cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that is not assigned yet
        return None


def _definition(thing: Any) -> Any:
    """A library's class or function is its name. A user's is its code, and the values that it reads."""
    if _is_library(thing):
        return [thing.__module__, thing.__qualname__]
    if isinstance(thing, type):
        return [thing.__bases__, {key: part for key, part in vars(thing).items() if key not in _CLASS_BOOKKEEPING}]
    names = _names_used(thing.__code__)
    outer = {name: thing.__globals__[name] for name in names & thing.__globals__.keys()}
    for name, value in outer.items():
        if isinstance(value, types.ModuleType) and not _is_library(value):
            outer[name] = {key: vars(value)[key] for key in names & vars(value).keys()}
    cells = [_cell_value(cell) for cell in thing.__closure__ or ()]
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, outer, getattr(thing, "__wrapped__", None)]


class _Walk:
    def __init__(self) -> None:
        self.complete = True
        self._path: list[int] = []
        self._values = 0

    def digest(self, thing: Any) -> str:
        self._values += 1
        if isinstance(thing, _PLAIN):
            text = repr(thing.item() if isinstance(thing, np.generic) else thing)
        elif id(thing) in self._path:
            text = f"the object {self._path[::-1].index(id(thing))} levels up"
        elif len(self._path) > _MAX_DEPTH or self._values > _MAX_VALUES:
            text, self.complete = "unread", False
        else:
            self._path.append(id(thing))
            try:
                text = " ".join(self._pieces(thing))
            except Exception:  # a foreign object may raise anything when it is looked at
                text, self.complete = "unread", False
            self._path.pop()
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]

    def _pieces(self, thing: Any) -> list[str]:
        if isinstance(thing, np.ndarray):
            data = self.digest(thing.tolist()) if thing.dtype.hasobject else hashlib.sha256(thing.tobytes()).hexdigest()
            return ["array", str(thing.dtype), str(thing.shape), data]
        if isinstance(thing, list | tuple | deque):
            return ["list", *map(self.digest, thing)]
        if isinstance(thing, Set):
            return ["set", *sorted(map(self.digest, thing))]
        if isinstance(thing, Mapping):
            return ["map", *sorted(self.digest(key) + self.digest(value) for key, value in list(thing.items()))]
        if isinstance(thing, type | types.FunctionType):
            return ["definition", self.digest(_definition(thing))]
        if isinstance(thing, types.CodeType):
            return ["code", thing.co_code.hex(), *thing.co_names, self.digest(thing.co_consts)]
        if isinstance(thing, types.ModuleType | types.GetSetDescriptorType | types.MemberDescriptorType):
            return ["name", thing.__name__]
        if isinstance(thing, property | functools.cached_property | staticmethod | classmethod):
            return ["method", *(self.digest(getattr(thing, name, None)) for name in ("fget", "func", "__func__"))]
        if isinstance(thing, _BY_CLASS_ALONE):
            return ["instance", type(thing).__name__]
        if inspect.isroutine(thing) and hasattr(thing, "__qualname__") and not isinstance(thing, types.MethodType):
            inner = [getattr(thing, name, None) for name in ("__self__", "__wrapped__")]
            return ["compiled", thing.__qualname__, self.digest(inner)]
        parts = _parts(thing)
        if list(parts) != ["class"] or not _is_library(type(thing)):
            return ["object", self.digest(parts)]
        if " at 0x" not in (text := repr(thing)):
            self.complete &= "..." not in text
            return ["text", text]
        self.complete &= hasattr(thing, "__dict__") or type(thing) is object
        return ["instance", type(thing).__name__]
