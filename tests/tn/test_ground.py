from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.solvers.ground.minimiser import Swept
from lmpw_tn.solvers.ground.stages import Dmrg
from lmpw_tn.support.run import SILENT
from scaling_studies.free_fermions import ising_chain

from ..reference import TABLE, TARGETS, total
from ..written import checked, xx_in_fields

ROWS = [
    *((shape, {"next_nearest": next_nearest}, TARGETS, ground) for shape, next_nearest, *_, ground in TABLE[::3]),
    (32, {}, TARGETS, -55.656244044),  # Bethe ansatz
    (20, {"next_nearest": 0.5}, {"Z": 0}, -30),  # Majumdar–Ghosh dimers
    (15, {"coupling": -1}, {"X": 2, "Y": -3}, -14),  # ferromagnet
    (9, {"coupling": 0}, TARGETS, 0),
    (16, {"anisotropy": -2}, {"Z": -5}, -30),  # a mixture of all up and all down
]


@pytest.mark.parametrize(("shape", "model", "targets", "energy"), ROWS)
def test_published_ground_energies(shape, model, targets, energy):
    problem = lt.heisenberg(shape, targets=targets, **model)
    result = lt.solve(problem, temperature=0, backend="tn", accuracy=1e-6)
    assert result.converged
    assert result.energy == approx(energy, abs=1e-6 * problem.sites)
    assert result.ground_energy_bounds[0] - 1e-9 <= energy <= result.ground_energy_bounds[1] + 1e-9
    assert {name: result.state.expectation(problem.charges[name]) for name in targets} == approx(targets, abs=1e-8)
    assert result.state.expectation(problem.hamiltonian) == approx(result.energy, abs=1e-8)


def test_cutting_planes_over_dmrg():
    problem = lt.Problem(" ".join(f"- Z{j} Z{j + 1}" for j in range(23)), {"X": total("X", 24)}, {"X": 10})
    result = lt.solve(problem, temperature=0, accuracy=1e-6)
    answer = ising_chain([1] * 23, 10, 0)
    assert result.converged and result.route == "cutting-planes"
    assert result.energy == approx(answer.energy, abs=24e-6)
    assert result.mu["X"] == approx(answer.mu, abs=5e-3)


@pytest.mark.parametrize(
    ("epsilon", "schedule", "cools"), [(1e-5, "adaptive", False), (1.0, "adaptive", True), (0.05, "paper", True)]
)
def test_epsilon(epsilon, schedule, cools):
    problem = lt.heisenberg(8, targets=TARGETS)
    result = lt.solve(problem, epsilon=epsilon, schedule=schedule)
    low, high = result.ground_energy_bounds
    assert result.converged and high - low <= epsilon and (result.temperature > 0) == cools
    assert low <= lt.solve(problem, temperature=0, backend="exact").energy <= high


def test_a_bond_cap_is_reported():
    result = lt.solve(lt.heisenberg([3, 4], next_nearest=0.5, targets=TARGETS), temperature=0, max_bond=8)
    assert not result.converged and "--max-bond 8" in result.messages[0]
    assert result.ground_energy_bounds[0] <= TABLE[-1][5] <= result.ground_energy_bounds[1]


def twisted():
    bonds = (
        f"+ X{j} X{j + 1} + Y{j} Y{j + 1} + 0.6 Z{j} Z{j + 1} + 0.46 X{j} Y{j + 1} - 0.46 Y{j} X{j + 1}"
        for j in range(8)
    )
    return lt.Problem(" ".join(bonds) + " + 0.4 X0 Y4 - 0.4 Y0 X4", {"Z": total("Z", 9)}, {"Z": 3.39})


def in_a_field():
    base = lt.heisenberg(7)
    return lt.Problem(base.hamiltonian + 0.47 * base.charges["Z"], base.charges, {"X": 0.729, "Y": 0, "Z": 0.973})


@pytest.mark.parametrize(
    ("build", "options"), [(twisted, {"accuracy": 1e-5, "max_bond": 6}), (in_a_field, {"accuracy": 1e-3})]
)
def test_errors_hold_where_dmrg_can_miss_the_lowest_state(build, options):
    """At a bond so small that DMRG sticks, and at a crossing of two symmetry sectors."""
    result, exact = lt.solve(build(), temperature=0, **options), lt.solve(build(), temperature=0, backend="exact")
    assert abs(result.energy - exact.energy) <= result.errors["energy"]
    assert all(abs(result.mu[name] - mu) <= result.errors["mu"][name] < 1 for name, mu in exact.mu.items())


def test_ground_states_go_out_as_quimb_objects():
    problem = lt.heisenberg(7, targets={"Y": 2})
    result = lt.solve(problem, temperature=0)
    vectors = [(weight, np.asarray(state.to_dense())) for weight, state in result.state.to_quimb()]
    assert sum(weight * v @ v.conj().T for weight, v in vectors) == approx(result.state.to_numpy())


def made_up_stages(energy, length):
    """The stages on an infinite chain whose energy and correlation length are these functions of the cutoff."""

    def sweeps(_, cutoff, *__):
        chain = SimpleNamespace(bond=100, correlation_length=length(cutoff))
        return lambda tick: Swept(chain, energy(cutoff), 0.0, False)

    shares = {"error_ratio": 4.0, "can_stall": lambda _: True}
    sizes = {
        "sites": 1,
        "coupling": 1.0,
        "bandwidth": 1.0,
        "max_bond": 1000,
        "cap_for": lambda _: 1000,
        "finest_cutoff": 1e-15,
    }
    dmrg = Dmrg(SimpleNamespace(start=lambda chain: chain, sweeps=sweeps, **shares, **sizes), SILENT)
    stages = [dmrg.first(SimpleNamespace(bond=100))]
    while not stages[-1].exhausted:
        stages.append(dmrg.after(stages[-1]))
    return stages


def test_stages_whose_gain_is_lost_in_jitter_keep_their_error_and_end():
    """Sweeps of a gapless infinite chain can hover 1e-6 above the lowest energy, which is 0 here."""
    rng = np.random.default_rng(0)
    stage = made_up_stages(
        lambda cutoff: 10 * cutoff + 1e-6 * rng.uniform(1, 1.6), lambda cutoff: 0.1 / (10 * cutoff + 1e-6) ** 0.5
    )[-1]
    assert stage.energy < stage.error < 2e-5 and stage.cutoff > 1e-12


def test_a_stage_whose_correlation_length_hardly_grows_keeps_its_error():
    """The energy lies 1e-2/ξ² above the lowest, and the fourth stage raises ξ by only a twentieth."""

    def length(cutoff):
        return {5: 10, 6: 20, 7: 40}.get(digits := round(-np.log10(cutoff)), 42 + digits / 1e3)

    stage = made_up_stages(lambda cutoff: 1e-2 / length(cutoff) ** 2, length)[3]
    assert stage.energy < 1.01 * stage.error and stage.gained < 0.2 * stage.energy


def behind_barriers():
    fields = np.linspace(0.3244946, -0.3244946, 50)
    fields[[*range(14, 20), 27, 28, 29, 41, 42, 43]] += 4
    return xx_in_fields(np.full(49, 0.5), fields, -35.2791), {"accuracy": 1e-3}


def clean_and_capped():
    return xx_in_fields(np.ones(99), np.zeros(100), 52), {"accuracy": 1e-5, "max_bond": 24}


@pytest.mark.parametrize("build", [behind_barriers, clean_and_capped])
def test_the_discarded_weight_counts_where_it_is_missed(build):
    """It is ten times the error behind barriers, and a sixth of it on a clean chain."""
    chain, options = build()
    assert 1 < checked(*chain, temperature=0, **options)["energy_overestimate"] < 60
