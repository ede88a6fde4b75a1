"""Long gapless chains against free fermions, where long steps or too few new directions would bias all runs alike."""

import numpy as np
import pytest

from lmpw_tn.solvers.accuracy import estimate
from lmpw_tn.solvers.accuracy.rule import error_of_finest
from scaling_studies.validate import check, ratios
from scaling_studies.validation_cases import Case
from scaling_studies.validation_cold import electron_chain, fermion_graph, ladder_amplitudes, spin_chain

CHAINS = {
    "polarised": (lambda: spin_chain(np.ones(39), -30.6), 0.115, 1e-5),
    "polarised sector": (lambda: spin_chain(np.ones(39), 32, sharp=True), 0.1, 1e-5),
    "dimerised": (lambda: spin_chain(1 - 0.3 * (np.arange(35) % 2), 4.02), 0.03, 1e-5),
    "electrons": (lambda: electron_chain(19, -0.46), 0.2, 1e-4),
    "warm electrons": (lambda: electron_chain(16, 0.5), 1.0, 1e-5),
    "warm ladder": (lambda: fermion_graph(ladder_amplitudes(24, 0.7), 0.3), 1.0, 1e-5),
    "ladder": (lambda: fermion_graph(ladder_amplitudes(20, 0.2), -0.18), 0.14, 1e-3),
}


def checked(solvable, temperature, accuracy):
    options = {"temperature": temperature, "accuracy": accuracy, "sharp": list(solvable.sharp)}
    return check(Case("cold", solvable.problem, options, solvable))


@pytest.mark.parametrize("name", CHAINS)
def test_every_error_is_true(name):
    build, temperature, accuracy = CHAINS[name]
    row = checked(build(), temperature, accuracy)
    assert row["converged"] and row["energy_true"] < 0.6 * row["allowed"] and max(ratios(row)) < 1


def test_mu_keeps_a_true_error_where_the_runs_agree_by_accident(monkeypatch):
    def only_for_energies(values, **seen):
        return error_of_finest(values, **seen) * (len(values[0]) == 2)

    monkeypatch.setattr(estimate, "error_of_finest", only_for_energies)
    assert checked(spin_chain(np.ones(35), 15), 0.02, 1e-4)["mu_ratio"] < 1
