"""Checkpoints, saved states, time limits and studies, on both routes."""

import pytest
from pytest import approx

import lmpw_tn as lt

from ..reference import TARGETS

JOBS = {
    "mpo": (lambda: lt.heisenberg(8, targets=TARGETS), {"temperature": 1, "accuracy": 1e-3}),
    "dmrg": (lambda: lt.heisenberg(6, targets=TARGETS), {"temperature": 0}),
    "pepo": (lambda: lt.heisenberg([3, 4], targets=TARGETS), {"temperature": 6, "accuracy": 3e-2}),
}


@pytest.mark.parametrize("name", JOBS)
def test_an_interrupted_solve_resumes_and_its_state_is_saved(name, tmp_path):
    problem, options = JOBS[name][0](), JOBS[name][1] | {"backend": "quimb", "threads": 1}
    whole_run, first_part, second_part = [], [], []
    whole = lt.solve(problem, progress=lambda *report: whole_run.append(report), **options)

    def interrupt(*report):
        first_part.append(report)
        if len(first_part) == 3 * len(whole_run) // 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lt.solve(problem, checkpoint=tmp_path / "work", progress=interrupt, **options)
    resumed = lt.solve(problem, checkpoint=tmp_path / "work", progress=lambda *r: second_part.append(r), **options)
    assert len(second_part) < 0.8 * len(whole_run)
    assert (resumed.energy, resumed.errors["energy"]) == approx((whole.energy, whole.errors["energy"]), abs=1e-7)
    lt.save(resumed, tmp_path / "result.npz")
    state = lt.load(tmp_path / "result.npz").state
    assert state.expectation(problem.hamiltonian) == approx(whole.energy, abs=1e-7)
    assert state.expectation("Z0 Z2") == approx(whole.state.expectation("Z0 Z2"), abs=1e-7)


@pytest.mark.parametrize(("shape", "temperature"), [([10], 0.5), ([3, 4], 4)])
def test_a_time_limit_gives_a_rough_but_true_result(shape, temperature):
    problem = lt.heisenberg(shape, targets=TARGETS)
    found = lt.solve(problem, backend="quimb", temperature=temperature, accuracy=1e-7, time_limit=1e-9)
    assert not found.converged and "time limit" in found.messages[0]
    assert (
        abs(found.energy - lt.solve(problem, temperature=temperature, backend="exact").energy) < found.errors["energy"]
    )


def test_a_study_over_backends(tmp_path):
    lt.save(lt.heisenberg(4, targets=TARGETS), tmp_path / "p.json")
    (tmp_path / "s.toml").write_text('problem = "p.json"\ntemperature = 1\n[sweep]\nbackend = ["exact", "quimb"]\n')
    exact, network = lt.run_study(tmp_path / "s.toml", tmp_path / "out", workers=1)
    assert network["route"] == "chain" and abs(network["energy"] - exact["energy"]) <= network["errors.energy"]
