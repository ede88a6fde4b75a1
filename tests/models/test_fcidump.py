"""FCIDUMP files of every kind, against Hamiltonians that are built from Jordan–Wigner matrices."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.operators.ordering import least_channels
from scaling_studies.kronecker import fermions

ALL = np.ndindex


def matrix_of(one, two):
    """Of integrals over spin orbitals."""
    c = np.array(fermions(len(one)))
    hops = np.einsum("pba,qbc->pqac", c, c)
    doubles = np.einsum("pqab,pqbc->ac", hops, np.tensordot(two, hops, 2), optimize=True)
    return np.tensordot(one - np.einsum("prrq->pq", two) / 2, hops, 2) + doubles / 2


def with_spin(ones, twos):
    """From h for each spin and (pq|rs) for each pair of spins. Mode 2p is α and mode 2p + 1 is β."""
    n = 2 * len(ones[0])
    one, two = np.zeros((n, n), complex), np.zeros((n,) * 4, complex)
    for a, b in ALL(2, 2):
        one[a::2, a::2], two[a::2, a::2, b::2, b::2] = ones[a], twos[a][b]
    return one, two


def integrals(rng, *bases):
    """Of orbitals on a grid of points, for a repulsion that is positive definite. Each basis is [point, orbital]."""
    points = np.arange(len(bases[0]))
    kernel, hopping = np.exp(-np.abs(points[:, None] - points) / 3), rng.normal(size=(len(points),) * 2)
    densities = [np.einsum("xp,xq->xpq", basis.conj(), basis) for basis in bases]
    twos = [[np.einsum("xpq,xy,yrs->pqrs", a, kernel, b) for b in densities] for a in densities]
    return [basis.conj().T @ (hopping + hopping.T) @ basis for basis in bases], twos


def orbitals(rng, count, imaginary=0):
    return np.linalg.qr(rng.normal(size=(7, count)) + imaginary * rng.normal(size=(7, count)))[0]


def eightfold(p, q, r=0, s=0):
    return p >= q and r >= s and (p, q) >= (r, s)


def fourfold(p, q, r=None, s=None):
    return p >= q if r is None else (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p))


def rows(array, listed=lambda *_: True, offsets=(0, 0), form="({0.real!r},{0.imag!r})"):
    return "".join(
        (form.format(complex(array[key])) if np.abs(array.imag).max() > 1e-13 else repr(float(array[key].real)))
        + "".join(f" {k + 1 + offsets[i // 2]}" for i, k in enumerate(key))
        + " 0 0" * (array.ndim == 2)
        + "\n"
        for key in ALL(array.shape)
        if listed(*key) and abs(array[key]) > 1e-13
    )


def fcidump(keys, *blocks):
    return f"&FCI {keys} &END\n{''.join(blocks)}0.5 0 0 0 0\n"


def assert_reads_as(text, one, two, tmp_path, **keywords):
    """Also after it is saved, which writes the integrals anew. Gives its notes."""
    problem, expected = lt.molecule(text, **keywords), matrix_of(one, two)
    lt.save(problem, tmp_path / "again.json")
    for read in (problem, lt.load_problem(tmp_path / "again.json")[0]):
        assert np.abs(read.hamiltonian.to_numpy() - expected - 0.5 * np.eye(len(expected))).max() < 1e-12
    return " ".join(problem.notes)


def plane_waves(sites, interaction=4.0, neighbours=0.0):
    """The Hubbard ring in momentum space."""
    waves, two = 2 * np.pi * np.arange(sites) / sites, np.zeros((sites,) * 4)
    for p, q, r in ALL(sites, sites, sites):
        two[p, q, r, (p - q + r) % sites] = (interaction + 2 * neighbours * np.cos(waves[p] - waves[q])) / sites
    return np.diag(-2 * np.cos(waves)), two


@pytest.mark.parametrize("keys", ["", "IGENERAL=1", "ITGENERAL=1", "SYMLZ=-1,0,1", "SYMLZ=3*0", "ST=0, TREL=.FALSE."])
@pytest.mark.parametrize("listed", [eightfold, fourfold, lambda *_: True, lambda p, q, r=0, s=0: p >= q and r >= s])
def test_real_orbitals_however_they_are_listed(keys, listed, tmp_path):
    rng = np.random.default_rng(0)
    (one,), ((two,),) = integrals(rng, orbitals(rng, 3))
    text = fcidump(f"NORB=3, NELEC=4, {keys}", rows(two, listed), rows(one, listed))
    assert "orbitals" not in assert_reads_as(text, *with_spin([one] * 2, [[two] * 2] * 2), tmp_path)


@pytest.mark.parametrize(
    ("keys", "listed"),
    [
        ("IGENERAL=1", lambda *_: True),
        ("", lambda *_: True),
        *((keys, fourfold) for keys in ("IGENERAL=1", "ITGENERAL=1", "KSYM=0,1,2", "SYMLZ=0,1,-1", "NPROP=3 1 1")),
    ],
)
def test_plane_waves_keep_their_momentum(keys, listed, tmp_path):
    one, two = plane_waves(3, neighbours=0.7)
    text = fcidump(f"NORB=3, NELEC=4, {keys}", rows(two, listed), rows(one))
    notes = assert_reads_as(text, *with_spin([one] * 2, [[two] * 2] * 2), tmp_path)
    assert ("read as complex" in notes) == (not keys)


def test_a_listing_that_could_be_either_says_how_it_was_read():
    one, two = plane_waves(3)
    assert "read as real" in lt.molecule(fcidump("NORB=3, NELEC=4", rows(two, fourfold), rows(one))).notes[-1]


@pytest.mark.parametrize("neighbours", [0, 2])
def test_the_hubbard_ring_in_momentum_space(neighbours):
    """With the second repulsion the exchange at momentum π vanishes, as that of two spin orbitals does."""
    one, two = plane_waves(4, neighbours=neighbours)
    problem = lt.molecule(fcidump("NORB=4, NELEC=4, IGENERAL=1", rows(two), rows(one)))
    result = lt.solve(problem, temperature=0, sharp="N")
    assert problem.dimension == 4 and 'orbitals = "spin"' in result.messages[-1]
    assert neighbours or result.energy == approx(0.5 - 2.102748483, abs=1e-9)


@pytest.mark.parametrize("form", ["({0.real!r}, {0.imag!r})", "{0.real:.16e} {0.imag:.16e}"])
@pytest.mark.parametrize("listed", [fourfold, lambda *_: True])
def test_complex_integrals(form, listed, tmp_path):
    rng = np.random.default_rng(1)
    (one,), ((two,),) = integrals(rng, orbitals(rng, 3, 1j))
    text = fcidump("NORB=3, NELEC=4", rows(two, listed, form=form), rows(one, listed, form=form))
    assert_reads_as(text, *with_spin([one] * 2, [[two] * 2] * 2), tmp_path)


def test_igeneral_counts_each_row_as_listed(tmp_path):
    two = np.zeros((2,) * 4)
    two[0, 0, 1, 1], one = 3, np.array([[0, -1], [-1, 0]])
    text = fcidump("NORB=2, NELEC=3, IGENERAL=1", rows(two), rows(one))
    assert "only as listed" in assert_reads_as(text, *with_spin([one] * 2, [[two] * 2] * 2), tmp_path)


@pytest.mark.parametrize("flag", ["", "IUHF=1", "UHF=.TRUE."])
@pytest.mark.parametrize("layout", ["blocks", "offset", "alternating"])
def test_unrestricted_orbitals(layout, flag, tmp_path):
    rng = np.random.default_rng(2)
    alpha = orbitals(rng, 3)
    ones, twos = integrals(rng, alpha, np.linalg.qr(alpha + 0.1 * orbitals(rng, 3))[0])
    one, two = with_spin(ones, twos)
    beta, end = (3, "") if layout == "offset" else (0, "0.0 0 0 0 0\n")
    blocks = [
        rows(twos[0][0], eightfold),
        rows(twos[1][1], eightfold, (beta, beta)),
        rows(twos[0][1], lambda p, q, r, s: p >= q and r >= s, (0, beta)),
        rows(ones[0], eightfold),
        rows(ones[1], eightfold, (beta, beta)),
    ]
    text = fcidump(f"NORB=3, NELEC=3, MS2=1, {flag}", *(block + end for block in blocks))
    if layout == "alternating":
        text = fcidump(f"NORB=6, NELEC=3, MS2=1, {flag}", rows(two, eightfold), rows(one, eightfold))
    notes, problem = assert_reads_as(text, one, two, tmp_path), lt.molecule(text)
    assert ("were read as" in notes) == (not flag)
    assert problem.targets == ({"N": 3} if "MS2 = 1 is not applied" in notes else {"N": 3, "Z": 1})
    assert set(problem.charges) == set(problem.targets)
    if layout == "blocks":
        with pytest.raises(lt.InputError, match="cut short"):
            lt.molecule(text[: text.index(blocks[4])])


@pytest.mark.parametrize("turned_alike", [True, False])
def test_spin_orbitals_are_inferred_or_named(turned_alike, tmp_path):
    """Spinors that mix different spatial orbitals look like spatial orbitals themselves."""
    rng = np.random.default_rng(3)
    (one,), ((two,),) = integrals(rng, orbitals(rng, 3))
    one, two = (array.real for array in with_spin([one] * 2, [[two] * 2] * 2))
    turn = np.kron(np.eye(3), [[0.6, -0.8], [0.8, 0.6]]) if turned_alike else np.linalg.qr(rng.normal(size=(6, 6)))[0]
    one, two = turn.T @ one @ turn, np.einsum("pqrs,pa,qb,rc,sd->abcd", two, *[turn] * 4, optimize=True)
    text = fcidump("NORB=6, NELEC=3, IGENERAL=1", rows(two), rows(one))
    assert "orbitals" not in assert_reads_as(text, one, two, tmp_path, orbitals="spin")
    guessed, spatial = lt.molecule(text), lt.molecule(text, orbitals="Spatial")
    assert guessed.dimension == (2 if turned_alike else 4) and 'orbitals = "spatial"' in guessed.notes[-1]
    assert spatial.dimension == 4 and len(spatial.notes) == 1
    lowest = np.linalg.eigvalsh(matrix_of(one, two)[np.ix_(*[np.bitwise_count(np.arange(64)) == 3] * 2)])[0]
    for backend in ("exact", "tn"):
        found = lt.solve(lt.molecule(text, orbitals="spin"), temperature=0, sharp="N", backend=backend)
        assert abs(found.energy - 0.5 - lowest) <= found.errors["energy"] + 1e-11


@pytest.mark.parametrize(
    ("keys", "said"), [("ORBSYM=1,5, ISYM=1", True), ("ISYM=3", True), ("ORBSYM=2*1, ISYM=1", False), ("ISYM=0", False)]
)
def test_a_spatial_symmetry_that_is_not_applied_is_said(keys, said):
    notes = lt.molecule(fcidump(f"NORB=2, {keys}", "1 1 1 0 0\n")).notes
    assert any("ISYM" in note and "not applied" in note for note in notes) == said


def test_refusals():
    rng = np.random.default_rng(4)
    (one,), ((two,),) = integrals(rng, orbitals(rng, 3))
    for keys, array, keywords, cause in (
        ("ST=1", two, {}, "ST = 1, which lmpw-tn does not know"),
        ("TREL=.TRUE.", two, {}, "TREL"),
        ("", two.transpose(0, 2, 1, 3), {}, "physicists' order"),
        ("IGENERAL=1", two + 0.1 * rng.normal(size=two.shape), {}, "Hermitian H"),
        ("NELEC=4", two, {"orbitals": "spin"}, "do not fit into 3 spin orbitals"),
        ("", two, {"orbitals": "spinn"}, "Did you mean 'spin'"),
    ):
        with pytest.raises(lt.InputError, match=cause):
            lt.molecule(fcidump(f"NORB=3, {keys}", rows(array), rows(one)), **keywords)


@pytest.mark.parametrize(
    ("name", "energy"),
    [("Ne.Lz", -128.567523754), ("N2.spin_orbitals", -88.583322887), ("OH.unrestricted", -74.386834317)],
)
def test_the_files_of_other_programs(name, energy):
    """By PySCF's FCI. The files are from the tests of HANDE, block2 and Qiskit Nature, and not distributed here."""
    if not (path := Path(os.environ.get("LMPW_TEST_OPERATORS", ""), f"{name}.FCIDUMP")).exists():
        pytest.skip(f"LMPW_TEST_OPERATORS names no folder with {path.name}")
    assert lt.solve(lt.molecule(path), temperature=0, sharp="N").energy == approx(energy, abs=2e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_an_mpo_is_the_operator_schmidt_rank(seed):
    """A repulsion of low rank makes the terms dependent, so the signs of the fermions matter."""
    rng = np.random.default_rng(seed)
    density = (half := rng.normal(size=(4, 4))) + half.T
    text = fcidump("NORB=4", rows(np.multiply.outer(density, density), eightfold), rows(density @ density))
    hamiltonian, order = lt.molecule(text).hamiltonian, rng.permutation(4)
    placed = hamiltonian.on_sites(order.tolist())
    crossing = placed.with_terms({t: v for t, v in placed.terms.items() if t and t[0][0] <= 1 < t[-1][0]})
    rank = np.linalg.matrix_rank(crossing.to_numpy().reshape((16,) * 4).transpose(0, 2, 1, 3).reshape(256, 256))
    assert least_channels(hamiltonian, order, 1, 200) == rank


@pytest.mark.parametrize("options", [{}, {"sharp": "N"}])
def test_a_molecule_over_the_limit_is_refused_before_its_symmetries_are_found(options, monkeypatch):
    monkeypatch.setattr("lmpw_tn.support.limits.MAX_MPO_BOND", 40)
    monkeypatch.setattr("lmpw_tn.support.limits.machine_memory", lambda: 2.0**33)
    monkeypatch.setattr("lmpw_tn.operators.commutators.commutator", None)
    hops = "".join(f"{np.sin(p * q)} {p} {q} 0 0\n" for p, q in itertools.combinations(range(1, 25), 2))
    with pytest.raises(lt.LimitError, match=r"MPO bond of at least 4\d|5\d.*No other backend"):
        lt.solve(lt.molecule(fcidump("NORB=24, NELEC=8", hops)), temperature=0, **options)
