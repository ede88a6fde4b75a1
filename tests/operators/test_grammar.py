"""Operators as people write them and programs print them, against Kronecker products."""

import contextlib
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

import lmpw_tn as lt
from lmpw_tn.operators.convert import describe
from lmpw_tn.operators.text import parse_operator
from scaling_studies.kronecker import fermions, lowering, on, spin

from ..reference import hermitian, pauli

C, B = fermions(4), [on([3, 3], {j: lowering(3)}) for j in (0, 1)]
HOP, BOND = C[0].T @ C[3] + C[3].T @ C[0], 0.5 * pauli("XX") - 0.25 * pauli("ZI")


def matrix(source, **keywords):
    return lt.Problem(source, **keywords).hamiltonian.to_numpy()


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("0.5*(X0 X1 + Y0 Y1) - 1/4 Z0 Z1", None, 0.5 * (pauli("XX") + pauli("YY")) - pauli("ZZ") / 4),
        ("(X0 + Z1)(X0 - Z1) + (Z0 + Z1)^2 / sqrt(4)", None, pauli("II") + pauli("ZZ")),
        ("-(-(X0 - 2*-Z1))", None, pauli("XI") + 2 * pauli("IZ")),
        ("S+0 S-1 + S-0 S+1 + 4 Sz0 Sy1", None, (pauli("XX") + pauli("YY")) / 2 + pauli("ZY")),
        ("Sx0^2 + Sy0^2 + Sz0^2 + Sx0", 4, 3.75 * np.eye(4) + spin(4)["X"] / 2),
        ("b0^ b1 + b1† b0 + n0 (n0 - 1)", 3, B[0].T @ B[1] + B[1].T @ B[0] + B[0].T @ B[0].T @ B[0] @ B[0]),
        ("BosonOperator:\n2 [0^ 1] +\n2 [0 1^]", 3, 2 * (B[0].T @ B[1] + B[1].T @ B[0])),
        ("Sz0 (b1 + b1^)", [2, 3], np.kron(spin(2)["Z"] / 2, lowering(3) + lowering(3).T)),
        ("-1 [0^ 3] +\n-1 [3^ 0] +\n2 []", None, 2 * np.eye(16) - HOP),
        ("-1 [0^ 3] +\n-1 [3^ 0]", "electron", -HOP),
        ("c0^ c3 - c0 c3^", None, HOP),
        ("c0u^ c1d + c1d^ c0u + n1u", "electron", HOP + C[2].T @ C[2]),
        ("1.0 * a⁺(0) a(3)\n+ 1.0 * a⁺(3) a(0)", None, HOP),
        ("(\n    0.5 * (X(0) @ X(1))\n  + -0.25 * Z(0)\n)", None, BOND),
        ("0.500*X(q(0))*X(q(1))-0.250*Z(q(0))", None, BOND),
        ("((0.5+0j)*cirq.X(cirq.LineQubit(0))*cirq.Y(cirq.LineQubit(1)))", None, 0.5 * pauli("XY")),
        ("SparsePauliOp(['XX', 'IZ'],\n      coeffs=[ 0.5 +0.j, -0.25+0.j])", None, BOND),
        ("My model\n,label,note,coefficient,\n,XX,hop,0.5,\n,ZI,,-0.25,", None, BOND),
        ("sep=;\nterm;coefficient\nX0 X1;0,5\nZ0;-2,5e-1\n;", None, BOND),
    ],
)
def test_forms(text, dimension, expected):
    assert np.allclose(matrix(text, dimension=dimension), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Z0 +\n1/2 (3) Z1", "line 2: a number right after a fraction"),
        ("(X0\nZ1)", "line 2: a line inside brackets"),
        ("(X0 + Z1", "never closed"),
        ("X0 / Z1", "divides by an operator"),
        ("X0 / (1 - 1)", "divides by 0"),
        ("a0^ a1 + a1^ a0", "a boson or a fermion"),
        ("b0^ b0", "Give dimension"),
        ("n0u", "electron"),
        ("c0^ c1", "not Hermitian"),
        ("c0^ c2 + c2^ c0 + X1", "string passes site 1"),
        ("X(q(0, 1))", "no single number"),
        ("SparsePauliOp(['XX', ..., 'ZZ'], coeffs=[1, ..., 1])", "left out entries"),
        ("label,coefficient\nXX,0,5", "line 2: '0,5'"),
        ("label;coefficient\nXX;0,5\nZZ;1.250", "line 3: the point"),
        ("label,coefficient,coeff\nXX,1,2", "could both hold"),
        pytest.param("(" * 10**5 + "X0" + ")" * 10**5, "nested over the limit of 50", id="nesting"),
        pytest.param("".join(f"(X{j} + Z{j})" for j in range(60)), "multiplied out", id="products"),
        pytest.param(f"({' + '.join(f'Z{j}' for j in range(60))})^10", "multiplied out", id="power"),
        pytest.param(" ".join(f"n{j}" for j in range(60)), "multiplied out", id="numbers"),
        pytest.param("c0 c1 " * 10**4, "fermions or repeat a site", id="repeats"),
        ("((X0 X1)^64)^65", "over the limit of 64"),
        ("((((((X0 X1)^64)^64)^64)^64)^64)^64", "multiplied out"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(lt.InputError, match=re.escape(cause)):
        lt.Problem(text)


def test_an_odd_number_of_electron_operators_is_no_observable():
    with pytest.raises(lt.InputError, match="odd number"):
        lt.Problem("c0u + c0u^", dimension="electron")


class _PauliString(dict):
    coefficient = 1


class _Qubit(SimpleNamespace):
    __hash__ = object.__hash__


@pytest.mark.parametrize("others", [{"y": 1}, {"y": 0, "z": 0}, {"layer": "a"}])
def test_a_cirq_qubit_is_a_site_only_if_it_lies_on_a_line(others):
    class LineQubit(_Qubit):
        pass

    assert np.allclose(matrix(_PauliString({LineQubit(x=1, **others): "Y"})), pauli("IY"))
    with pytest.raises(lt.InputError, match=r"is no site.*LineQubit"):
        lt.Problem(_PauliString({_Qubit(x=0, **others): "Z"}))


@pytest.mark.parametrize(
    ("base", "dimension", "expected"),
    [
        ("0.6 X0 + 0.8 Z0", None, 0.6 * pauli("X") + 0.8 * pauli("Z")),
        ("0.5 (b0^ b1 + b1^ b0) + 0.1 n0", 3, 0.5 * (B[0].T @ B[1] + B[1].T @ B[0]) + 0.1 * B[0].T @ B[0]),
        *(
            ("0.5 ([0^ 3] + [3^ 0] + [1] + [1^] + [2] + [2^])", kind, (HOP + C[1] + C[1].T + C[2] + C[2].T) / 2)
            for kind in (None, "electron")
        ),
    ],
)
def test_a_high_power_is_collected_as_it_is_multiplied(base, dimension, expected):
    """Written out, each would be over the limit."""
    power = np.linalg.matrix_power(expected, 24)
    for text in (f"({base})^24", f"(({base})^2)^12"):
        assert np.abs(parse_operator(text, dimension).to_numpy() - power).max() < 1e-12 * np.abs(power).max()


def test_a_power_of_one_matrix_that_is_the_identity():
    assert lt.solve(lt.Problem("(0.6 X0 + 0.8 Z0)^20 + Z0 Z1"), temperature=1).energy == pytest.approx(1 - np.tanh(1))


def test_objects_are_known_by_their_attributes():
    class Word(dict):
        __hash__ = object.__hash__

    pennylane = SimpleNamespace(pauli_rep={Word({0: "X", 1: "X"}): 0.5, Word({0: "Z"}): -0.25}, wires=[0, 1])
    cirq = _PauliString({_Qubit(x=1): "Y", _Qubit(x=0): "Z"})
    openfermion = SimpleNamespace(terms={((0, 1), (3, 0)): 1.0, ((3, 1), (0, 0)): 1.0})
    assert np.allclose(matrix(pennylane), BOND) and np.allclose(matrix(cirq), pauli("ZY"))
    assert np.allclose(matrix(openfermion), HOP) and np.allclose(matrix(openfermion, dimension="electron"), HOP)
    with pytest.raises(lt.InputError, match="'a' is no site"):
        lt.Problem(SimpleNamespace(pauli_rep={Word(a="X"): 1}))


@given(
    st.integers(0, 2**32), st.sampled_from([[2, 2, 2], [3, 2], [2, 5], ["electron"] * 2, ["electron", 2, "electron"]])
)
@settings(max_examples=10)
def test_printed_terms_parse_back(seed, dimension):
    levels = [4 if d == "electron" else d for d in dimension]
    parity = np.diag(on(levels, {j: np.diag([1, -1, -1, 1]) for j, d in enumerate(dimension) if d == "electron"}))
    given_matrix = hermitian(np.random.default_rng(seed), len(parity)) * (parity[:, None] == parity)
    operator = lt.Problem(given_matrix, dimension=dimension).hamiltonian
    again = lt.Problem(describe(operator.with_terms(operator.terms)), dimension=dimension).hamiltonian
    assert again.terms == pytest.approx(operator.terms, abs=1e-15) and np.allclose(again.to_numpy(), given_matrix)


@given(st.lists(st.tuples(st.text("IXYZ", min_size=3, max_size=3), st.floats(-1e6, 1e6)), min_size=1, max_size=12))
@settings(max_examples=30)
def test_what_qiskit_prints_parses_back(pairs):
    operator = SparsePauliOp.from_list(pairs)
    expected = operator.to_operator().reverse_qargs().data
    assert np.allclose(matrix(repr(operator)), expected, rtol=0, atol=1e-7 * (1 + np.abs(operator.coeffs).sum()))


def _joined(parts):
    (a, x), (b, y) = parts[1:]
    return (f"({a} {parts[0]} {b})", {"+": x + y, "-": x - y, "*": x @ y, "": x @ y}[parts[0]])


_ATOMS = [(f"c{j}", c) for j, c in enumerate(C)] + [(f"[{j}^]", c.T) for j, c in enumerate(C)]
_ATOMS += [("n2", C[2].T @ C[2]), ("(3/4)", 0.75 * np.eye(16)), ("(2j)", 2j * np.eye(16))]
_SIGNS = st.sampled_from(["+", "-", "*", ""])


@given(st.recursive(st.sampled_from(_ATOMS), lambda part: st.tuples(_SIGNS, part, part).map(_joined), max_leaves=8))
@settings(max_examples=60)
def test_nested_sums_and_products_of_fermions(expression):
    text, expected = expression
    assert np.allclose(parse_operator(f"{text} + 0 n3").to_numpy(), expected)


_NAMES = "X0 Z1 Y(2) I XX n0 n1u b0 b1^ c0 c1^ c0d S+0 Sz1 G9_1 q(0) a⁺(0) X99999999 sqrt SparsePauliOp coeffs= 'XZ'"
_OTHERS = "0 1 2.5 1e99 1e999 1e-400 3j (1+2j) 0,5 nan label coefficient imag sep= BosonOperator: [0^ 1]"
WORDS = [*_NAMES.split(), *_OTHERS.split(), *'()[]+-*/^@,;|\t\n\n  "#.†−']
_KEYS = "&FCI NORB= NELEC= MS2= UHF= IGENERAL=1 &END 1D0 1e999 .5-100 -1"
FCIDUMP_WORDS = [
    "&FCI NORB=2,NELEC=2 &END\n1 1 1 0 0\n",
    *_KEYS.split(),
    " 1 1 0 0\n",
    " 2 1 2 1\n",
    " 1 2 2 1\n",
    " 4 4 0 0\n",
    " 0 0 0 0\n",
    *"0123 ,/\n(!",
]


@given(st.lists(st.sampled_from(WORDS), max_size=12), st.sampled_from([None, 3, "electron", [2, "electron"]]))
@settings(max_examples=300)
def test_any_text_is_an_operator_or_our_own_error(words, dimension):
    with contextlib.suppress(lt.InputError):
        assert all(np.isfinite(v) for v in lt.Problem("".join(words), dimension=dimension).hamiltonian.terms.values())


@given(st.lists(st.sampled_from(FCIDUMP_WORDS), max_size=8))
def test_any_fcidump_is_a_molecule_or_our_own_error(words):
    with contextlib.suppress(lt.InputError):
        assert np.isfinite(lt.molecule(FCIDUMP_WORDS[0] + "".join(words)).hamiltonian.spread)
