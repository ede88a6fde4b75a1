"""Every number that was fitted to the errors of tensor networks and circuits rather than derived. Each is one number.

Those that only forecast a time, or choose the faster of two ways to one answer, are in costs.py.

`python -m scaling_studies.fit NAME` solves a validation set on the fitting seeds with other values of one of them.
A run aims at an error per site p, in units of the largest coupling J of H. On N sites its typical error is t = pNJ.
The distances from the finest run to the next two are d₁ and d₂.
"""

# The error rule.

PRECISION_RATIO = 4.0
"""Each cheaper run aims at this many times the error of the next."""
COARSE_BOND = 0.6
"""Each cheaper run has this share of the next one's bond cap."""
DISTANCE_MARGIN = 2.1
"""The error is this many times what the distances imply, if the errors go on falling as planned or as seen."""
SLOW_SHARE = 3.0
"""That sum counts up to this many times d₁. Errors that may fall slowly, as under a bond cap, get this factor too."""
FORETOLD_WITHIN = 2.0
"""No third run is needed if d₁ is within this many typical errors of the distance that was planned."""
ROUGH_DISTANCE = 2e-3
"""Runs of a chain that lie further apart per site and coupling are too rough to show how fast their errors fall."""
ENERGY_SHARE = 0.25
"""The energy can agree between runs by accident, so it has at least this share of the free energy's error."""
SHARED_BIAS = 0.015
"""Unless the state is hot, the error is at least this share of the typical one."""
UNCHECKED_MARGIN = 5.0
"""Each cheaper run that is still missing multiplies the least error by this."""
STUCK_BOND = 15.0
"""Under a bond cap χ, the error is at least this many times sites × bandwidth / χ³."""
OBSERVABLE_MARGIN = 4.0
"""Charges, observables and derivatives get this many times the error that an energy would."""
LOCAL_REACH = 8
"""A local operator feels the errors of its own sites and of this many more."""
UNSURE_RESPONSE = 0.3
"""A lone or capped run keeps so few sectors that its susceptibility has at least this relative error."""
HEAT_NOISE_SHARE = 0.15
"""This share of the energy's error changes from one temperature to the next, and so enters the heat capacity."""
BOUND_MARGIN = 3.0
"""The lower bound on the ground energy stays this many errors below the free energy, or below the energy of DMRG."""

# The plan of a solve.

FIRST_PRECISION = 0.21
"""The first reported run aims at this share of the accuracy, at which a typical chain needs no second try."""
SCOUTING_LEEWAY = 10.0
"""A run that only finds a start for finer ones may miss the targets by this many times the usual residual."""
NOISE_TEMPERATURE = 4.0
"""Below a T of this many typical errors, the noise of truncation sets the weights, and the state is frozen."""

# The settings of a TDVP cooling. They decide its cost, and its error is measured. Times are in units of 1/bandwidth.

CUTOFF_EXPONENT = 0.7
"""The error per site falls as this power of the smallest Schmidt weight that is kept."""
FIRST_STEP = 950.0
"""The cube of the first full step is this many times the error per site."""
HOT_STEPS = 2.4
"""At the default accuracy, the way from the first full step to a hot stop is at least this many times that step."""
EARLY_STEP = 1.25
"""At the default accuracy, a step is at most this many times as long as the time before it."""
EARLY_EXPONENT = 0.25
"""Those two ratios change as this power of the error per site."""
MOST_HASTE = 4.0
"""Where many terms cross a bond, the first steps shrink by that power once more, but by at most this factor."""
STABLE_STEP = 3.0
"""At the default accuracy, a longer step than this would amplify the noise of a warm state."""
LATE_STEP = 0.25
"""At the default accuracy, a cold state can take a step of this share of the time before it."""
PACE_EXPONENT = 0.11
"""Those two lengths change as this power of the error per site, and the growth of the bonds as its inverse."""
BOND_GROWTH = 0.33
"""At the default accuracy, a sweep adds this many new directions to a bond for each one that it keeps."""
WIDE_GROWTH = 0.85
"""It adds this many in the first steps, and wherever many terms cross a bond."""
WIDE_BOND = 400
"""That number is for a bond dimension between half of this and this. From there on, rounding errors average out."""
HOT_TIME = 0.6
"""The first steps last until this time. A direction that is missed in them is missed at every cutoff."""
NARROW_BOND = 90
"""Above this bond dimension, the bonds of a cold or infinite chain of qubits get fewer new directions."""
BACKWARD_GAIN = 0.28
"""A backward step of TDVP may amplify by the weight of the noise to minus this power."""
LANCZOS_TOLERANCE = 4.0
"""Lanczos may leave this many times the error per site in a tensor of a hot state."""
TIGHT_LANCZOS_BOND = 50
"""Below this bond dimension Lanczos is cheap, and its tolerance is far tighter."""
LANCZOS_ITERATIONS = 4.5
"""Lanczos takes at least this many times √(length of the step) iterations, or it could miss the low levels."""
SINGLE_PRECISION = 4e-6
"""Lanczos runs in single precision where an error of this size in a tensor is harmless."""
MIRROR_SITES = 16
"""Only half of a symmetric chain is evolved from this many sites on. In a shorter one the join would rule the error."""
MIRROR_ASYMMETRY = 3.0
"""The chain stays whole if making its state symmetric would drop over this many times the weight dropped so far."""
MIRROR_JOIN = 3e-3
"""The matrix between the halves is inverted, so it gets this share of a sweep's cutoff and Lanczos tolerance."""

# Real time on tn. `python -m scaling_studies.validate_dynamics` tests these. Times are in units of 1/bandwidth.

REAL_STEP = 0.6
"""This is the length of a step of a run that aims at an error of 1e-4."""
REAL_CUTOFF = 0.1
"""The smallest Schmidt weight that is kept is this many times the error, times the square of the step."""
CUTOFF_RISE = 4.0
"""On the way to the last time, that weight rises as this power of the time."""
MOTION_MARGIN = 2.0
"""A value at one time gets this many times the error that the rule gives."""

# The settings of a chain on quimb.

GATE_CUTOFF = 0.25
"""A gate keeps Schmidt weights down to GATE_CUTOFF × p^GATE_EXPONENT."""
GATE_EXPONENT = 1.6
"""This is the power in that formula."""
GATE_SETTLING = 8.0
"""Until β × bandwidth reaches this, small weights are still growing, and the cutoff is lower."""
TROTTER_STEP = 6.5
"""A Trotter step lasts at most this many times p^(1/4) / bandwidth."""
TROTTER_ERROR = 2.6
"""Such steps leave up to this many typical errors."""
COLD_TROTTER_STEP = 1.6
"""In a cold state the steps grow as √β, up to this length over the bandwidth."""

# Lattices on quimb. `python -m scaling_studies.validate_lattices` tests these.

LATTICE_TRUNCATION = 0.055
"""A term of norm 1 errs by LATTICE_TRUNCATION × a^LATTICE_EXPONENT, where a is the amplitude dropped at its sites."""
LATTICE_EXPONENT = 2 / 3
"""This is the power in that formula."""
LATTICE_CUTOFF = 4.0
"""A gate keeps weights down to this many times p^(2/LATTICE_EXPONENT)."""
LATTICE_STEP_SHARE = 6e-5
"""The time steps leave this error in a term of norm 1, for each (step × bandwidth)⁴."""
POLARISED_SHARE = 20.0
"""A term on one site has both errors times this and the largest polarisation of a site, but no more than in full."""
LOOP_GOAL = 0.05
"""No longer loops are summed once one length changes the densities by less than this share of the accuracy."""
LOOP_SHARE = 0.6
"""Longer loops may add this share of what the last length added, or of the rest of an alternating series."""
SLICE_SHARE = 0.3
"""Whole bonds may add this share of what the shortest loops add, per edge and over the bond that those were given."""
SLICE_NORM_SHARE = 3.0
"""A part of the bonds misses this many times more of the norm than of the densities."""
LATTICE_MEAN_MARGIN = 2.0
"""A charge has this many times the error of its terms, since it is the first to feel the loops that are left out."""
LATTICE_RESPONSE_SHARE = 0.02
"""Each susceptibility has at least this share of the largest as its error."""
LATTICE_COLDEST = 3.0
"""A cooling ends at this β × bandwidth if T is over twice as low. Beyond it the loops no longer converge."""

# Steering and symmetries. The reach of a tilt is its size on one site, times the correlation length.

TRUSTED_REACH = 0.3
"""A finished state may be tilted by this reach, and one on the way by twice as much."""
LAST_TILT = 1.6
"""The tilt that ends a cooling in multiplets may have this reach."""
SOFT_TILT = 0.15
"""That tilt times the target per site must stay below this, so that it acts on a few soft modes only."""
MULTIPLET_CUTOFF = 2.5
"""The weight of a whole multiplet is cut off at this many times the usual cutoff."""
MULTIPLET_BOND = 3.2
"""A state of multiplets may have this many times the default bond cap."""
SOFT_VARIANCE = 0.4
"""Near saturation a cooling aims where the charge still has this variance, so that no sector is lost."""
SECTOR_SHARE = 0.05
"""If a sharp sector would fall below this share of the heaviest one's weight, the cooling goes on in it alone."""
PROJECTION_CUTOFF = 0.02
"""The projection onto a sector has many more small weights, and keeps them down to this share of the usual cutoff."""

# Ground states.

DMRG_WEIGHT_SHARE = 4.0
"""DMRG errs by this many times the coupling × its dropped weight at its bond cap, and otherwise by the inverse."""
DMRG_STUCK_BOND = 2.0
"""This takes the place of STUCK_BOND in a ground state, which needs a smaller bond."""
EXTRAPOLATED_SHARE = 0.3
"""At least this share of a linear extrapolation is in doubt, to zero dropped weight or along a lattice's last tilt."""
EXTRAPOLATED_CAP = 40
"""A run under a lower bond cap than this tells too little of the wide ones to be extrapolated."""
FAST_GAIN = 30.0
"""Two stages of DMRG that converge fast lower the error by this factor."""
GROUND_LANCZOS = 0.1
"""Lanczos may leave this share of the amplitude that a split drops."""
SEARCH_BOND = 20
"""A global search has this bond dimension at its first effort."""
SEARCH_NOISE = 200.0
"""A search ends at most this many times bandwidth × the weight dropped in its last sweep above the lowest level."""
SEARCH_RESOLUTION = 0.02
"""A search still tells apart energies that differ by this share of that."""
WIDE_MPO = 60
"""From this MPO bond dimension on, a search that ends too high goes on with stages of DMRG."""

# Curves and energies.

HEAT_STEP = 0.6
"""A heat capacity comes from temperatures that lie HEAT_STEP × p^PACE_EXPONENT apart in ln T."""
COLDER_STEP = 1.1
"""A slope at the last temperature of a cooling comes from a state with this many times its β."""
GRID_SHARE = 0.01
"""If two orders of interpolation differ by this share in μ or in the susceptibility, the cooling lands on each row."""

# Many charges.

MANY_CHARGES = 8
"""From this many charges on, a rough Hessian comes from small clusters, and the true one from shared coolings."""
CROSS_TALK = 0.01
"""This share of the largest response may remain midway between charges that share a cooling."""

# Infinite chains.

SITES_PER_QUANTUM = 48
"""Changes of less than one unit of charge in this many sites are too small to steer by."""
INFINITE_SETTLED = 0.3
"""A sweep ends once the energy per site changes by less than this share of p, or of the cutoff at T = 0."""
INFINITE_DRIFT = 0.12
"""A settled sweep can still be off by this share of p for each site of the correlation length."""
INFINITE_FLOOR = 5e-8
"""This much energy per site and coupling is lost in weights that are too small to resolve."""
INFINITE_PIVOT = 2e-5
"""A cold run aims at p × (p/INFINITE_PIVOT)^INFINITE_EXPONENT. For each decade below it, the first step is a third."""
INFINITE_EXPONENT = 0.2
"""This is the power in that formula, with which the true errors fall as p does."""
INFINITE_LEAST_STEP = 0.06
"""An early step that is shorter than this over the bandwidth adds too little to a new Schmidt weight, and loses it."""
GROUND_SWEEP = 2.5
"""A sweep of DMRG goes over at most this many correlation lengths."""
STALLING_LENGTH = 15.0
"""A stage of DMRG can stall if the correlation length is over this many sites."""

# Circuits for hqc. `python -m scaling_studies.devices` measures their bias.

BRICK_GAIN = 0.003
"""The first fit of a circuit ends once 25 iterations gain less than this share."""
BATH_STEP = 1.1
"""The Trotter step is this, over the largest typical frequency and the root of the rounds."""
BATH_WAIT = 4.0
"""The longest wait between two cycles is this over that frequency."""
BATH_FLOOR = 0.03
"""The bias is at least this share of an operator's size, over the root of the rounds."""
BATH_FIRST_ANGLE = 1.2
"""The first cycle couples to the bath by this whole angle."""
BATH_LAST_ANGLE = 0.7
"""The last cycle couples by this angle over the root of the rounds."""
