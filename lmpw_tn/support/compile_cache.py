"""A cache of Numba's machine code that a cluster can share, and that a solve can do without.

Numba numbers its cache files without a lock, and their names omit the processor. So machines of two kinds that share a
folder can overwrite each other's files, and then run instructions that they do not have. Numba also raises an error if
a file cannot be written.
"""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, sigutils


@cache
def processor_tag() -> str:
    """The name of the processor that Numba compiles for, and a digest of its features and of this machine's."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM does not know this processor
        features = ""
    config: Any = numba.config
    target = [binding.get_process_triple(), features, config.CPU_FEATURES, config.ENABLE_AVX]
    name = re.sub(r"\W", "", config.CPU_NAME or binding.get_host_cpu_name())
    return f"{name}_{hashlib.sha256(repr(target).encode()).hexdigest()[:8]}"


class _FilesByProcessor(caching.CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}.{processor_tag()}", abiflags)


class _Cache(caching.FunctionCache):
    _impl_class = _FilesByProcessor

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a file is damaged, so the function is compiled and saved again
            with suppress(OSError):
                self.flush()
            return None
        # Two processes can give the same number to the files of two signatures.
        return found if found and found.signature.args == tuple(sigutils.normalize_signature(sig)[0]) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def cached(dispatcher: Any) -> Any:
    """The same Numba function, which now keeps its machine code on disk if any folder can be written."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher
