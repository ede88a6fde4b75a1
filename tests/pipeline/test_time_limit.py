"""A solve that is cut short gives its best result so far, with errors that hold. The clock here counts reports."""

import json
import re
import time
from types import SimpleNamespace

import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.solvers import ascent
from lmpw_tn.support import clock, run
from scaling_studies.free_fermions import ising_chain, xx_chain

from ..reference import TARGETS, total


@pytest.fixture
def ticks(monkeypatch):
    """A `progress` function that moves the solve's clock by one second at each report."""
    messages = []
    fake = SimpleNamespace(monotonic=lambda: float(len(messages)), perf_counter=time.perf_counter)
    for module in (clock, run, ascent):
        monkeypatch.setattr(module, "time", fake)

    def tick(message, fraction):
        messages.append(message)

    tick.messages = messages
    return tick


def xx():
    return lt.heisenberg(20, anisotropy=0, targets={"Z": 5})


def ising():
    return lt.Problem(" ".join(f"- Z{j} Z{j + 1}" for j in range(15)), {"Z": total("X", 16)}, {"Z": 9})


JOBS = {
    "steered": (xx, {"temperature": 0.2}, lambda: xx_chain([1] * 19, 5, 0.2)),
    "general": (ising, {"temperature": 0.5}, lambda: ising_chain([1] * 15, 9, 0.5)),
    "newton": (xx, {"temperature": 0.5, "method": "newton"}, lambda: xx_chain([1] * 19, 5, 0.5)),
    "hull": (xx, {"temperature": 0, "accuracy": 1e-7}, lambda: xx_chain([1] * 19, 5, 0)),
    "planes": (ising, {"temperature": 0}, lambda: ising_chain([1] * 15, 9, 0)),
}


@pytest.mark.parametrize("name", JOBS)
def test_errors_hold_wherever_the_time_ends(ticks, name):
    build, options, answer = JOBS[name]
    whole, truth = lt.solve(build(), progress=ticks, threads=1, time_limit=1e9, **options), answer()
    reports, errors = len(ticks.messages), []
    for share in (0.001, 0.2, 0.6):
        ticks.messages.clear()
        result = lt.solve(build(), progress=ticks, threads=1, time_limit=share * reports, **options)
        assert "time limit" in result.messages[0] and len(ticks.messages) < reports
        assert abs(result.energy - truth.energy) <= result.errors["energy"]
        assert abs(result.free_energy - truth.free_energy) <= result.errors["free_energy"]
        assert abs(result.mu["Z"] - truth.mu) <= result.errors["mu"]["Z"]
        assert result.state.expectation(build().hamiltonian) == approx(result.energy, abs=1e-7)
        assert not result.converged or result.errors["energy"] <= options.get("accuracy", 1e-4) * 20
        errors.append(result.errors["energy"])
    assert errors[-1] < errors[0]
    assert lt.solve(build(), **options).energy == approx(whole.energy, abs=1e-12)


@pytest.mark.parametrize("options", [{"method": "gradient"}, {"backend": "hqc", "seed": 0, "shots": 100_000}])
def test_iterations_stop_too(ticks, options):
    problem = lt.heisenberg(4, targets=TARGETS)
    result = lt.solve(problem, temperature=0.25, time_limit=1, progress=ticks, **options)
    exact = lt.solve(problem, temperature=0.25)
    assert not result.converged and result.iterations <= 1 and "time limit" in result.messages[0]
    assert abs(result.energy - exact.energy) <= result.errors["energy"]
    assert abs(result.mu["X"] - exact.mu["X"]) <= result.errors["mu"]["X"]


def test_a_cut_curve_or_epsilon_is_not_called_solved(ticks):
    curve = lt.solve(ising(), temperatures=[2, 1], accuracy=1e-2, time_limit=1, progress=ticks)
    assert not curve.converged and any("no row yet for T = 2, 1" in text for text in curve.messages)
    ticks.messages.clear()
    result = lt.solve(xx(), epsilon=1.5, time_limit=40, progress=ticks, threads=1)
    low, high = result.ground_energy_bounds
    assert not result.converged and low <= xx_chain([1] * 19, 5, 0).energy <= high


def test_the_command_exits_1_and_a_checkpoint_goes_on(lmpw, tmp_path):
    lt.save(xx(), tmp_path / "p.json")
    arguments = "solve", tmp_path / "p.json", "--temperature", 0.2, "--json", "--checkpoint", tmp_path / "work"
    status, out, err = lmpw(*arguments, "--time-limit", 1e-6, "--threads", 1)
    assert status == 1 and "Raise --time-limit" in err and json.loads(out)["options"]["time_limit"] == 1e-6
    status, out, _ = lmpw(*arguments)
    assert status == 0 and json.loads(out)["energy"] == approx(lt.solve(xx(), temperature=0.2).energy, abs=1e-9)
    assert lmpw(*arguments, "--time-limit", 0)[0] == 2


def test_ctrl_c_keeps_the_best_result(tmp_path):
    cold = []

    def interrupt(message, fraction):
        cold.append(message.startswith("cooling to T = 0.2,"))
        if any(cold) and not cold[-1]:  # the second cooling has begun
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        lt.solve(xx(), temperature=0.2, threads=1, progress=interrupt, output=tmp_path / "r.json")
    result = caught.value.result
    assert "interrupted" in result.messages[0] and lt.load(tmp_path / "r.json").energy == result.energy
    assert abs(result.energy - xx_chain([1] * 19, 5, 0.2).energy) <= result.errors["energy"] < 0.1


def test_a_long_job_tells_the_time_left(ticks):
    lt.solve(xx(), temperature=0.2, threads=1, progress=ticks)
    middle = len(ticks.messages) // 4
    left = re.search(r"about ([\d.]+) (s|min) left \(to shorten: .*--accuracy.*--time-limit\)", ticks.messages[middle])
    assert 0.3 < float(left[1]) * {"s": 1, "min": 60}[left[2]] / (len(ticks.messages) - middle) < 10
