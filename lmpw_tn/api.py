"""The public names. Everything else in the package may change between releases."""

from .core.backend import Backend, Conclusion, Evaluation
from .core.entropies import relative_entropy
from .core.evolution import Evolution
from .core.problem import Problem
from .core.result import Result
from .core.state import State
from .exact.closeness import closeness, closeness_bounds, temperature_for
from .io.counts import targets_from_counts
from .io.operator_files import read_operator
from .io.problem_files import load_problem
from .io.result_files import load, save
from .models.codes import Code, code
from .models.heisenberg import heisenberg
from .models.hubbard import bose_hubbard, hubbard
from .models.molecule import molecule
from .models.stabilizer import stabilizer_problem
from .studies.compare import compare
from .studies.encoding import encode
from .studies.in_time import evolve
from .studies.jobs import make_backend, solve
from .studies.sweep import run_study
from .studies.verify import verify
from .support.errors import AccuracyError, InfeasibleError, InputError, LimitError, LmpwError
from .support.version import __version__

__all__ = [
    "AccuracyError",
    "Backend",
    "Code",
    "Conclusion",
    "Evaluation",
    "Evolution",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "LmpwError",
    "Problem",
    "Result",
    "State",
    "__version__",
    "bose_hubbard",
    "closeness",
    "closeness_bounds",
    "code",
    "compare",
    "encode",
    "evolve",
    "heisenberg",
    "hubbard",
    "load",
    "load_problem",
    "make_backend",
    "molecule",
    "read_operator",
    "relative_entropy",
    "run_study",
    "save",
    "solve",
    "stabilizer_problem",
    "targets_from_counts",
    "temperature_for",
    "verify",
]
