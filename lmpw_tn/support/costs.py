"""How long one core takes for the basic steps of each backend, and the sizes from which a faster way pays.

`auto` compares backends by these numbers. None of them enters an error.

`python -m scaling_studies.automatic` checks the predictions. Only their ratios matter, so they are the same on every
machine, and a problem goes to the same backend everywhere. lanczos also plans its vectors by its own two costs.
"""

from typing import NamedTuple

LANCZOS_ENTRY = 6e-10
"""The seconds of a Lanczos step in single precision, for each basis state and each way that terms move the sites."""
LANCZOS_OVERHEAD = 4_000
"""A Lanczos step of the smallest sector takes as long as one over this many basis states."""
DENSE_SPEED = 1e10
"""The levels of a real matrix of n rows take n³/DENSE_SPEED seconds."""
WITH_VECTORS = 3.0
"""Its eigenvectors, and the means that they give, take this many times as long."""
MATRIX_ENTRY = 1.5e-8
"""The seconds to build a matrix, for each basis state and each term."""
SECTOR = 5e-4
"""The seconds that each sector takes, however small it is."""
SPARSE_SOLVE = 5.0
"""The lowest level of a sparse matrix takes this many times as long as building it."""
EVALUATIONS = 8.0
"""A target that is not conserved takes about this many values of μ."""
LANCZOS_TERM = 1e-4
"""The seconds to put one term into the tables of lanczos."""
ENTROPY_FALL = 1.4
"""The entropy that limits the noise of a random vector falls this much faster than its high-temperature series says."""
DEFLATED_STATES = 6_000
"""Once the lowest states are taken exactly, the noise is that of about this many equal weights."""
DEFLATION_BLOCKS = 7.5
"""Taking them costs about as much as this many random blocks. These three were fitted to 114 solves of clusters."""
WORM_VISITS = 3.5
"""In one sweep of qmc, the worms of each kind enter this many times as many nodes as there are."""
SITE_DISCOUNT = 0.9
"""The node that closes a site's world line counts less by this share, since worms mostly bypass it."""
SWEEP_OVERHEAD = 50
"""A sweep of the smallest system takes as long as visiting this many nodes."""
NODE_VISIT = 1e-8
"""The seconds that such a visit takes."""
VISITS_PER_VERTEX = 4.0
"""A sweep visits this many nodes for each site and for each unit of β‖H‖."""
SWEEP_NOISE = 2.0
"""Correlated sweeps have this many times the variance of independent ones."""
COOLING_SWEEPS = 5_000
"""The short runs of a cooling cost as much as this many sweeps at its end."""
QMC_START = 2.0
"""The seconds that qmc is charged for loading and for its tables."""
LOOSE_WORK = 2e7
"""A temperature gets up to this many visits for the sake of μ alone."""
PATIENCE = 4e8
"""Chains that have not mixed after visiting this many nodes at one temperature give up."""
TIME_EXPONENT = 0.7
"""The time of a cooling grows as this power of the inverse of its error."""
CHAIN_REACH = 1000
"""`auto` stays on tn up to this estimate of its bond dimension, or half of it on lattices that are 7 or more wide."""
NARROW_CAP = 1.5
"""A chain of qubits with nearest neighbours is so cheap that it may have this many times the default bond cap."""
MIRROR_ENTRIES = 500
"""tn evolves only half of a symmetric chain once its middle tensor has this many entries."""
SPANNED_ROWS = 80
"""From this many rows on, quimb seeks the new basis of a block near the old one, rather than diagonalising it whole."""
MULTIPLET_SPIN = 8
"""In halves. The bonds of a multiplet serve all its members, so above this spin its highest member alone is cheaper."""
MULTIPLET_CAP = 200
"""For the same reason, a smaller `--max-bond` is better spent on that member alone."""
RESPONSE_BOND = 48
"""The susceptibilities of many charges are estimated from this many Schmidt values of each bond."""
CLOSING_TERM = 2e-6
"""The seconds that each term takes when a result is put together at the time limit."""
PROOF_SECONDS = 30.0
"""Unless a time limit is given, the search for a proof takes at most about this long."""
PROOF_TERM = 2e-5
"""The seconds to prepare one term for a proof, and to check it."""
SAMPLED_SECONDS = 30.0
"""Unless an accuracy or a time limit is given, real time takes no more random vectors than would need this long."""
DIAGONALISED_STATES = 2**10
"""In real time, a larger system is diagonalised only if its state has many vectors."""
EVOLVED_VECTORS = 2**22
"""`auto` evolves a product state as a vector up to this many basis states, however short the time."""
CHAIN_AGE = 4.0
"""A chain that starts in a product state reaches the bond cap at about this time, in units of 1/bandwidth."""
ROUGH_READING = 1000
"""From this bond dimension on, unfolded multiplets are measured in single precision where truncation hides that."""
SEARCH_OUTGROWN = 6
"""The purified search for a ground state runs as soon as DMRG has reached this many times the bond of that search."""
CLUSTER_STATES = 81
"""A cluster that gives a rough Hessian of many charges has at most this many states."""
VUMPS_LENGTH = 48
"""Beyond this correlation length a sweep of infinite DMRG goes over only this many sites, and VUMPS follows it."""
UNFOLDED_BOND = 400
"""Up to this bond dimension, a multiplet is measured on its unfolded tensors, which keep their environments."""


class ChainCost(NamedTuple):
    """The coefficients of `tn.cost.Job.seconds`. All but the powers and the shares are logarithms."""

    overhead: float
    products: float
    bond_power: float
    bond: float
    bond_by_width: float
    bond_by_age: float
    bond_by_levels: float
    bond_by_precision: float
    fullest: float
    multiplets: float
    unsteered: float
    curve: float


CHAIN_COOLING = ChainCost(-4.49, -12.85, 1.99, 2.01, 0.6, 0.23, 0.61, 0.07, 0.72, 0.41, -0.29, 1.04)
CHAIN_GROUND = ChainCost(-6.03, -9.19, 1.51, 1.53, 0.67, -0.15, 0.66, 0.04, 0.36, 1.23, 0.63, 0.5)
"""Both were fitted to 190 solves, mostly of clusters with the seed 1. They are good to about a factor of 4."""
