"""Problems that a test writes out, in the form that the checks of the validation set take."""

from functools import partial

import numpy as np

import lmpw_tn as lt
from scaling_studies.free_fermions import xx_chain
from scaling_studies.validate import check
from scaling_studies.validation_cases import Case
from scaling_studies.validation_infinite import classical_line
from scaling_studies.validation_long import Solvable


def checked(problem, answer=None, unit=1.0, probe=None, **options):
    """The row of the validation table for a solve on tn. Without an `answer`, the truth is by diagonalisation."""
    solvable = answer and Solvable(problem, answer, probe, unit)
    return check(Case("written", problem, {"accuracy": 1e-4} | options, solvable), threads=1, time_limit=1e9)


def on_sites(letter, coefficients):
    return " ".join(f"{value:+.17g} {letter}{j}" for j, value in enumerate(coefficients))


def on_bonds(letter, coefficients):
    return " ".join(f"{value:+.17g} {letter}{j} {letter}{j + 1}" for j, value in enumerate(coefficients))


def xx_in_fields(couplings, fields, target, **charges):
    """An XX chain with the target ΣZ, and its answer by free fermions."""
    text = " ".join([on_bonds("X", couplings), on_bonds("Y", couplings), on_sites("Z", fields)])
    problem = lt.Problem(text, {"Q": on_sites("Z", np.ones(len(fields))), **charges}, {"Q": target})
    return problem, partial(xx_chain, couplings, target, fields=fields)


def infinite_ising(couplings, target):
    """An infinite classical chain with couplings over one, two and three sites, and its answer."""
    text = " ".join(f"{value:+.17g} Z0 Z{r}" for r, value in enumerate(couplings, 1))
    return lt.Problem(text, {"Q": "Z0"}, {"Q": target}, cell=1), partial(classical_line, np.array(couplings), target)
