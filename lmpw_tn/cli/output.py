"""Standard output, which holds a command's result and nothing else."""

from __future__ import annotations

import os
from typing import TextIO

from ..support.errors import InputError
from ..support.progress import tell


def show(text: str) -> None:
    """Print a result. If standard output cannot take it, as on a full disk, it goes to standard error instead."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        tell(text)
        cause = error.strerror or error
        raise InputError(f"cannot write to standard output: {cause}. Free space, or send it elsewhere.") from None


def flush_or_discard(stream: TextIO | None) -> None:
    """Python flushes both streams again as it exits, and would print a traceback for what they still cannot write."""
    if stream is not None:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
