"""Stars, cylinders and grids, where runs of different precision can share a bias or approach the answer slowly."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.support.run import Run
from scaling_studies.free_fermions import hopping
from scaling_studies.validate import check, ratios
from scaling_studies.validate_cut_short import cut_short
from scaling_studies.validation_cases import Case
from scaling_studies.validation_particles import doubled
from scaling_studies.validation_wide import cylinder_of, grid_amplitudes, heisenberg_star, star_of


def test_the_closed_forms_give_the_known_values():
    assert heisenberg_star(9, 0, 2.25).energy == approx(-7.674368605, abs=1e-9)
    amplitudes = grid_amplitudes(4, 4, cylinder=True)
    assert doubled(hopping(-(amplitudes + amplitudes.T) / 2, -2, 0.5))[:2] == approx([-22.118252272, -26.661217405])
    for solvable, temperature in [(star_of(7, 3, 1.4), 0), (star_of(8, 0, 2.5), 0.7), (cylinder_of(2, 3, 4.5), 0.5)]:
        exact = lt.solve(solvable.problem, temperature=temperature, backend="exact")
        found = exact.energy, exact.free_energy, exact.mu[solvable.problem.names[0]]
        assert solvable.answer(temperature) == approx(found, abs=1e-7)


def test_stars_are_within_their_errors():
    stars = [(10, 0, 0, 2.25, 1e-4), (9, 0, 2, 3, 3e-5), (13, 6, 1, 3, 1e-4), (12, 11, 0, 5, 1e-6), (24, 0, 3, 4, 1e-4)]
    for sites, hub, target, temperature, accuracy in stars:
        star = star_of(sites, hub, target)
        row = check(Case("star", star.problem, {"temperature": temperature, "accuracy": accuracy}, star))
        assert row["converged"] and max(ratios(row)) < 1


@pytest.mark.parametrize("most", [4, pytest.param(None, marks=pytest.mark.slow)])
def test_runs_that_approach_slowly_have_true_errors_wherever_they_are_cut_short(most, monkeypatch):
    """The errors of the runs on this cylinder only halve, where those of a chain fall fourfold."""
    cylinder = cylinder_of(2, 4, 7)
    truth, options = cylinder.answer(1), {"temperature": 1, "accuracy": 0.1, "backend": "tn", "time_limit": 1e9}
    offers, offer = [], Run.offer

    def keep(run, found):
        offer(run, found)
        offers.extend([run.clock.draft] if run.finish else [])
        if len(offers) == most:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "offer", keep)
    try:
        last = lt.solve(cylinder.problem, threads=1, **options)
    except KeyboardInterrupt as stop:
        last = stop.result
    results = [last, *(draft() for draft in offers)]
    assert len(results) > 3
    for result in results:
        assert abs(result.energy - truth.energy) <= result.errors["energy"]
        assert abs(result.free_energy - truth.free_energy) <= result.errors["free_energy"]


@pytest.mark.parametrize("temperature", [3, 10])
def test_hot_runs_that_take_the_same_steps_do_not_agree_on_a_wrong_value(temperature):
    base = lt.heisenberg(7)
    problem = lt.Problem(base.hamiltonian + 0.6 * base.charges["Z"], base.charges, {"X": 1.5, "Z": -1})
    truth = lt.solve(problem, temperature=temperature, backend="exact").energy
    for reports in 2 ** np.arange(5, 12):
        result, ended = cut_short(problem, reports, temperature=temperature, backend="tn", time_limit=1e9)
        assert result is None or abs(result.energy - truth) <= result.errors["energy"]
        if ended:
            break
    assert result is not None


def test_a_wide_ground_state_keeps_its_error_while_dmrg_goes_on():
    """The purified search comes as soon as DMRG has outgrown it, so a later result has DMRG's own error."""
    problem = lt.heisenberg([4, 4], next_nearest=0.5, targets={"Z": 0})

    def interrupt(message, fraction):
        if message.startswith("DMRG at bond") and int(message.split()[3].rstrip(",")) > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        lt.solve(problem, temperature=0, backend="tn", accuracy=1e-10, progress=interrupt)
    result = stop.value.result
    assert result.details["searches"] >= 2 and abs(result.energy + 30.0222278) <= result.errors["energy"] < 0.02
