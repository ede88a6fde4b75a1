"""What a result says about itself: mixtures, options without effect, a μ that is not determined, and units."""

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.support.display import with_error

from ..reference import ROOT, TARGETS, total

SQUARE = ROOT / "examples" / "square.toml"


def spinless_grid():
    """Fermions on a periodic 4×4 grid with V = 10, by Jordan–Wigner."""
    terms = []
    for j in range(16):
        for a, b in (sorted((j, k)) for k in ((j + 4) % 16, j - j % 4 + (j + 1) % 4)):
            string = " ".join(f"Z{k}" for k in range(a + 1, b))
            terms += [f"- 0.5 {p}{a} {string} {p}{b}" for p in "XY"]
            terms.append(f"+ 2.5 - 2.5 Z{a} - 2.5 Z{b} + 2.5 Z{a} Z{b}")
    return lt.Problem(" ".join(terms), {"N": "8 " + " ".join(f"- 0.5 Z{j}" for j in range(16))}, {"N": 5})


def test_a_whole_number_of_particles_can_hide_a_mixture(lmpw, tmp_path):
    lt.save(spinless_grid(), tmp_path / "p.json")
    status, out, err = lmpw("solve", tmp_path / "p.json", "--temperature", 0, "--output", tmp_path / "r.json")
    assert status == 0 and lt.load(tmp_path / "r.json").energy == approx(-4.78275, abs=1e-4)
    assert "weight 0.75 on N = 4; weight 0.25 on N = 8" in err
    assert [line.split()[::2] for line in out.splitlines()[-2:]] == [["0.75", "4"], ["0.25", "8"]]


@pytest.mark.parametrize("backend", ["exact", "tn", "sdp"])
def test_every_backend_names_a_mixture_and_only_that(backend):
    mixed, pure = (lt.solve(lt.heisenberg(4, targets={"Z": z}), temperature=0, backend=backend) for z in (0.5, 2))
    weights = {round(part["charges"]["Z"]): part["weight"] for part in mixed.details["mixture"]}
    assert weights == approx({0: 0.75, 2: 0.25}, abs=1e-4) and "mixture" in mixed.messages[0]
    assert not pure.details["mixed"] and not pure.messages


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--noise 0.01 --shots 10", "--shots and --noise are not used, because only --backend hqc"),
        ("--accuracy 1e-6", "--accuracy is not used"),
        ("--backend hqc --seed 0 --max-bond 4", "--max-bond is not used"),
        ("--backend hqc --seed 0 --hessian-shots 100", "--hessian-shots is not used"),
        ("--backend tn --seed 1", "--seed is not used"),
        ("--step-size 0.1", "--step-size is not used"),
        ("--method newton --momentum 0.5", "--momentum is not used"),
        ("--schedule paper", "--schedule is not used"),
        ("--temperature 0 --initial-mu 1,0,1", "--initial-mu is not used"),
    ],
)
def test_an_option_without_effect_gets_a_message(lmpw, flags, words):
    status, _, err = lmpw("solve", SQUARE, "--quiet", *flags.split())
    assert status == 0 and words in err and err.count("not used") == 1


def test_options_that_some_backend_uses_get_none(lmpw):
    assert not lt.solve(lt.heisenberg(4, targets=TARGETS), temperature=1, backend="tn", max_bond=99).messages
    _, _, err = lmpw("compare", SQUARE, "--backends", "exact,tn", "--accuracy", 1e-3, "--seed", 1, "--quiet")
    assert err.count("not used") == 1 and "--seed is not used" in err


@pytest.mark.parametrize("backend", ["exact", "tn"])
def test_mu_on_a_plateau_has_a_wide_error(backend):
    """Two sites with ΣZ = 0 in a field: the true μ cancels the field, but any μ within 1 of it meets the target."""
    problem = lt.Problem("X0 X1 + Y0 Y1 + 0.3 Z0 + 0.3 Z1", {"Z": "Z0 + Z1"}, {"Z": 0})
    result = lt.solve(problem, temperature=0.01, backend=backend)
    assert result.errors["mu"]["Z"] >= max(1, abs(result.mu["Z"] - 0.3)) and "poorly determined" in result.messages[-1]


def test_dependent_charges_are_named():
    problem = lt.heisenberg(4, charges={"N": "2 " + total("Z", 4)}, targets={"N": 3, "Z": 1})
    assert "dependent" in lt.solve(problem, temperature=1).messages[0]


def test_a_loose_tolerance_shows_in_every_error():
    problem = lt.heisenberg(6, targets=TARGETS)
    loose, tight = (lt.solve(problem, temperature=1, method="gradient", tolerance=t) for t in (0.1, 1e-9))
    assert 1e-4 < abs(loose.free_energy - tight.free_energy) <= loose.errors["free_energy"] < 0.1
    assert 1e-3 < abs(loose.mu["X"] - tight.mu["X"]) <= loose.errors["mu"]["X"] < 1


def test_a_chain_in_joules(lmpw, tmp_path):
    joule = 1.38e-21
    lt.save(lt.heisenberg(12, coupling=joule, targets={"Z": 3}), tmp_path / "p.json")
    status, out, _ = lmpw("solve", tmp_path / "p.json", "--temperature", joule / 2, "--output", tmp_path / "r.json")
    result = lt.load(tmp_path / "r.json")
    assert status == 0 and "-2.4252" in out
    assert abs(result.energy / joule + 17.574607252) <= result.errors["energy"] / joule <= 12e-4


JOBS = {
    "sectors": ("Z", {"temperature": 0.5}),
    "dense": ("X", {"temperature": 0.5}),
    "nesterov": ("X", {"temperature": 2, "method": "nesterov"}),
    "newton": ("X", {"temperature": 0.5, "method": "newton"}),
    "epsilon": ("X", {"epsilon": 1e-3}),
    "exact planes": ("X", {"temperature": 0}),
    "sdp": ("X", {"backend": "sdp"}),
    "steered": ("Z", {"temperature": 0.5, "backend": "tn"}),
    "general": ("X", {"temperature": 1, "backend": "tn"}),  # colder, rounding would rule the reported error
    "hull": ("Z", {"temperature": 0, "backend": "tn"}),
    "planes": ("X", {"epsilon": 1e-4, "backend": "tn"}),
    "hqc": ("X", {"temperature": 1, "backend": "hqc", "seed": 0}),
}


@pytest.mark.parametrize("name", JOBS)
def test_units_change_nothing(name):
    letter, options = JOBS[name]

    def solved(energy, charge):
        base = lt.heisenberg(5, anisotropy=0.5, coupling=energy)
        problem = lt.Problem(base.hamiltonian, {"Q": charge * base.charges[letter]}, {"Q": 1.3 * charge})
        scaled = {key: value * energy for key, value in options.items() if key in ("temperature", "epsilon")}
        result = lt.solve(problem, **options | scaled)
        assert result.converged
        return np.array([result.energy, result.errors["energy"], result.mu["Q"] * charge]) / energy

    plain = solved(1.0, 1.0)
    for energy, charge in ((2.0**-80, 1.0), (2.0**50, 2.0**-110), (1.0, 2.0**70)):
        found = solved(energy, charge)
        assert found[::2] == approx(plain[::2], rel=1e-4) and found[1] == approx(plain[1], rel=0.5, abs=1e-7)


def test_the_least_temperature_is_relative_to_h():
    with pytest.raises(lt.InputError, match=r"1e-06 is lost in rounding beside .* 1e\+12"):
        lt.solve(lt.heisenberg(2, coupling=1e12), temperature=1e-6)
    assert lt.solve(lt.Problem("0", {"Z": total("Z", 5)}, {"Z": 2}), temperature=1e-30).mu["Z"] == approx(
        0.423649e-30, rel=1e-5, abs=0
    )


def test_compare_sees_a_bias_in_any_unit():
    problem = lt.heisenberg(2, coupling=1e-21)
    assert not lt.compare(problem, "exact,hqc", temperature=1e-21, noise=0.03, seed=0).agree


def test_tiny_and_huge_values_keep_their_digits():
    assert with_error(1.234e-21, 5e-23) == "1.234e-21 ± 5.0e-23"
    assert with_error(-7.654321e20, 3e17) == "-7.6543e+20 ± 3.0e+17"
