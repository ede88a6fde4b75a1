"""quimb's operators, each against the matrix that quimb itself makes of it."""

import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
from quimb.operator import HilbertSpace, SparseOperatorBuilder

import lmpw_tn as lt


def matrix_of(source, **keywords):
    return lt.Problem(source, **keywords).hamiltonian.to_numpy()


def twisted_chain(spin=0.5, cyclic=False):
    """Complex, and different from its transpose and its mirror image."""
    builder = qtn.SpinHam1D(S=spin, cyclic=cyclic)
    builder += 0.7, "X", "Y"
    builder += 0.5, "+", "-"
    builder += 0.5, "-", "+"
    builder += 0.3, "Y"
    builder[1] += 1.5, "Z"
    return builder


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("spin", [0.5, 1])
def test_a_spin_chain_in_each_of_its_forms(spin, cyclic):
    builder = twisted_chain(spin, cyclic)
    wanted = builder.build_sparse(4).toarray()
    assert np.allclose(matrix_of(builder, sites=4), wanted)
    assert np.allclose(matrix_of(builder.build_local_ham(4)), wanted)
    assert np.allclose(matrix_of(builder.build_mpo(4)), builder.build_mpo(4).to_dense())


@pytest.mark.parametrize("sites", [1, 2, 5])
def test_a_random_mpo(sites):
    mpo = qtn.MatrixProductOperator.from_dense(qu.rand_herm(2**sites, seed=sites), cutoff=0.0)
    mpo.equalize_norms_(1.0)
    assert np.allclose(matrix_of(mpo), mpo.to_dense())


def test_a_long_compressed_mpo_keeps_just_its_terms():
    mpo = qtn.MPO_ham_heis(80) + 1e-7 * qtn.MPO_ham_ising(80, j=0.0, bx=1.0)
    mpo.compress(cutoff=1e-26)
    terms = lt.Problem(mpo).hamiltonian.terms
    assert len(terms) == 3 * 79 + 80
    assert terms[(40, 3), (41, 3)] == pytest.approx(0.25)
    assert terms[((7, 1),)] == pytest.approx(-5e-8)


def test_lattices_count_row_by_row():
    bond = qu.ham_heis(2)
    for ham, shape in ((qtn.LocalHam2D(2, 3, bond), [2, 3]), (qtn.LocalHam3D(2, 2, 3, bond), [2, 2, 3])):
        assert lt.Problem(ham).hamiltonian.terms == pytest.approx(lt.heisenberg(shape, coupling=0.25).hamiltonian.terms)
    general = qtn.LocalHamGen({(3, 1): qu.pauli("X") & qu.pauli("Y")})
    assert np.allclose(matrix_of(general), matrix_of("Y1 X3"))


def test_a_builder_with_fermions_and_site_labels():
    builder = SparseOperatorBuilder(jordan_wigner=True)
    for a, b, value in (("a", "c", 1 + 2j), ("b", "c", -1.0)):
        builder += value, ("+", a), ("-", b)
        builder += np.conj(value), ("+", b), ("-", a)
    builder += 0.4, ("n", "a"), ("n", "b")
    assert np.allclose(matrix_of(builder), builder.build_dense())
    assert np.allclose(matrix_of(SparseOperatorBuilder([(2.0, ("sz", 2))])), matrix_of("Z2"))


def test_a_solve_in_spin_units():
    total = qtn.SpinHam1D()
    total += 1.0, "Z"
    found = lt.solve(lt.Problem(qtn.MPO_ham_heis(5), {"Sz": total}, {"Sz": 0.5 * 2**0.5}), temperature=0.25 / 4)
    assert 4 * found.energy == pytest.approx(-6.784479348)
    assert found.state.expectation(total) == pytest.approx(0.5 * 2**0.5)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (twisted_chain, "sites=n"),
        (lambda: qtn.MPO_rand(4, 2, seed=0, dtype=complex), "not Hermitian"),
        (lambda: qtn.MPO_rand_herm(40, 3, seed=0), "too many to list"),
        (lambda: qtn.MPS_rand_state(4, 2), "no operator"),
        (
            lambda: SparseOperatorBuilder([(1.0, ("z", 0))], hilbert_space=HilbertSpace(4, sector=2, symmetry="U1")),
            "sector 2",
        ),
    ],
)
def test_what_cannot_be_read_is_refused(source, words):
    with pytest.raises(lt.InputError, match=words):
        lt.Problem(source())
