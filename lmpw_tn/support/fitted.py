"""Every number that was fitted to measurements rather than derived.

`python -m scaling_studies.fit NAME` solves the validation set on the fitting seeds with other values of one of them,
and with 0 to show whether it is needed. A level is the error per site that a run aims at, in units of H's largest
coupling, and the typical error is level × sites × coupling.
"""

# The errors of a cooling. The first distance is to the next cheaper run, and the second from there to the third.

PRECISION_RATIO = 4.0
"""Each cheaper run has this many times the level of the next."""
COARSE_BOND = 0.6
"""And this share of its bond cap, since under equal caps they could have equal errors."""
FIRST_LEVEL = 0.21
"""Of the accuracy: the level of the first reported run, at which a typical chain needs no second try."""
WARM_LEVEL = (0.32, 5.0)
"""The same for a chain of qubits up to that β × coupling, whose errors are smaller."""
DISTANCE_SHARE = 0.75
"""Of the first distance in energy. If the ratio held, a third would be exact."""
SECOND_SHARE = 0.2
"""Of the second distance, in case the first is small by accident. If the ratio held, a twelfth would be exact."""
SERIES_MARGIN = 1.5
"""The error is this many times the geometric series that three runs show, since the next run may gain less."""
SLOW_SHARE = 3.0
"""The error is at most this many times the first distance by that series, and just that if a third run is missing."""
SHARED_BIAS = 0.1
"""The error is at least this share of the typical error, because all runs can take the same first steps."""
ODD_ONE_OUT = (10.0, 1.2)
"""If the first distance is so many times the second, the finest run may be the wrong one, and has that share of it."""
WARY_SHARES = (4.5, 1.3)
"""Of both distances, for small errors: there all runs can keep the same Schmidt values, and agree by accident."""
WARY_WEIGHT_SHARE = 3.0
"""Of T times the weight dropped in the last step, likewise."""
WARY_LIMIT = 2.3
"""Of the typical error: where such wariness ends, because few runs exceed it."""
MUTUAL_SHARE = 0.5
"""Of the error of energy or free energy: the least for the other. A sharp sector's free energy has all the energy's."""
AMPLITUDE_SHARE = 0.007
"""Of the coupling times the root of the discarded weight: what a cold run's steps pick up with either sign."""
AMPLITUDE_LIMIT = (2.8, 2e-9)
"""Of the typical error, at that level or a higher one: the most of that on a finite chain. See PRECISE_GAIN."""
SHARP_AMPLITUDE = 3.0
"""Of that, in the free energy of a sharp sector, whose weight picks it up too."""
CAPPED_SHARES = (4.0, 1.1)
"""Of both distances under a binding bond cap, where errors fall slowly."""
STEADY_CAP = (200, 2.5, 0.52)
"""From this cap on, and with the second distance so many times the first, that part of both shares is enough."""
CAPPED_ENERGY_SHARE = 0.6
"""Of the free energy's error there. That falls with every bond, while the energy's can pass a maximum unseen."""
WIDE_SITE_SHARE = 0.35
"""Of the typical error, on sites of over two levels: what the first steps of all runs can miss alike."""
COLD_STEP_SHARE = (0.4, 1e-6, (4.0, 10.0))
"""Of the typical error, and at most the whole of it at this level: what the cap on backward steps costs all runs alike.
It sets in between those times × bandwidth, and shows where nothing is truncated, as in a classical chain."""
COEXISTENCE = (8.0, 0.6)
"""Where a charge is correlated over so many sites, all runs can misweigh phases by that share of the typical error."""
TILTED_SHARE = (3.3, 10.0)
"""Of the typical error, from that β × coupling on: what a tilt of 1 can magnify in multiplets, with either sign."""
STUCK_BOND = 15.0
"""Of sites × bandwidth / bond³: a tiny bond can stick, with nothing left to discard."""
LONE_SHARES = (20.0, 5.0)
"""Of the energy of the discarded weight, and of the typical error, for a run with none to compare with."""
FROZEN_SHARE = 0.8
"""Of T·S where a cooling was frozen, which is the most that further cooling can release."""
FROZEN_MU_SHARE = 3.0
"""Of that T: how far μ may still move."""
USUAL_DISTANCES = (0.7, 5.5)
"""No third run is needed if the first distance lies between these multiples of the typical error."""
USUAL_WEIGHT = 0.1
"""The discarded weight must then also exceed this share of level × sites, so that truncation explains the distance."""
CHARGE_SHARES = (5.0, 1.5)
"""Of both distances in a charge, whose error changes sign from run to run."""
CHARGE_ENERGY_SHARE = 3.5
"""Of the error in energy over coupling + T: the least error of a charge."""
CHARGE_WEIGHT_SHARE = 20.0
"""Of the discarded weight, likewise."""
CHARGE_COLD_SHARE = 0.3
"""Of the error in energy × variance / (T √sites), likewise, where the distances cannot show it."""
CHARGE_STEP_SHARE = 0.7
"""Of the energy that COLD_STEP_SHARE stands for × the standard deviation / T, likewise."""
CHARGE_AMPLITUDE_SHARE = (0.025, 3.0)
"""Of the standard deviation × the root of the discarded weight, likewise: per bandwidth / T, and at most."""
BOUND_MARGIN = 3.0
"""Of the error in free energy: how far the lower bound on the ground energy stays below it. Infinite T = 0 too."""

# The settings of a cooling at a given level. They decide its cost; its error is measured.

CUTOFF_EXPONENT = 0.7
"""The error falls as this power of the cutoff."""
PACE_EXPONENT = 0.1
"""Below level 1e-4, the time steps shorten as this power of the level."""
FIELD_BANDWIDTH = ((0.3, 0.7), (1.0, 1.5))
"""Between those polarisations, these factors of the bandwidth stand for the field, which is found only on the way."""
FIRST_STEP = 35.0
"""The cube of the first step, in units of 3/bandwidth, over the level."""
HOT_FIRST_STEP = (2.5, 0.22)
"""Its largest share of the whole time, as a factor and a power of the level."""
EARLY_STEP = (1.25, 0.15)
"""The most that a step adds to the time while bonds grow fast, as a factor and a power of level / 1e-5."""
PRECISE_STEP = (2e-7, 0.2, (1.5, 4.0))
"""Below this level it falls by that further power, which fades between those times × bandwidth."""
LATE_STEP = 0.4
"""The share of the time that a step adds once the state is cold."""
COLD_LATE_STEP = (0.25, (15.0, 20.0))
"""On a finite chain it falls to this share, between those times × bandwidth of the whole cooling."""
SLENDER_STEP = (3.0, 0.25, 2.1)
"""On a chain of qubits, from this time × bandwidth on, short steps may grow to that share, and to that × bandwidth."""
PRECISE_STRIDE = (5e-8, 0.12)
"""Below this level both limits fall by that power."""
BOND_GROWTH = 0.33
"""New directions per kept one, in each sweep."""
SLENDER_GROWTH = (110, 0.6, (3.0, 9.0))
"""On a chain of qubits that falls from this bond on, by a power that rises to that between those times × bandwidth."""
HOT_GROWTH = (2.0, 0.6)
"""The same up to this time × bandwidth. A direction that is missed there is missed at every cutoff. It must outlast
MIRROR_ONSET, since the middle bond then grows only once in a step."""
EAGER_BOND = 400
"""On wide sites, and where many terms cross a bond, a sweep doubles any bond up to this one. Beyond it, as many
directions are added as there. With fewer, what a step misses rules the error, and a finer run can be the worse one."""
WAVE_EAGER_BOND = 80
"""The same on an infinite chain of qubits."""
HUB_LEVEL = 1e-3
"""Where a site has many partners, a sweep adds (HUB_LEVEL / level)^HUB_EXPONENT new directions for each kept one."""
HUB_EXPONENT = 0.18
"""The power in that formula, which gives two new directions for each kept one at the default accuracy."""
HUB_BOND = 100
"""A wider bond than this gets only as many such directions as this one does."""
TAPER = (1e-6, 10.0, 3.0, 3.0, 0.025, 0.45)
"""It begins at this level, and is whole at a tenth of it for coolings of this time × bandwidth. The cutoff is then that
share, times that power of the part of the time that is done, but no less than that. Last comes the growth's share."""
BACKWARD_GAIN = 28.0
"""The largest logarithm by which a backward step may amplify, per step / time."""
LONG_STEP_GAIN = 0.6
"""The share of that which is left in long steps, whose backward half would blow up the noise."""
PRECISE_GAIN = (1e-6, 1.0)
"""Below this level, short steps may amplify further, by that power of its ratio to the level."""
QUIET_BOND = 32
"""Up to this bond they may also amplify further by as much as a split drops less than its cutoff, as in a classical
chain. There is little noise to blow up, and the cap would bias all runs alike."""
LANCZOS_TOLERANCE = 0.2
"""Of the root of the cutoff."""
COLD_LANCZOS = (4.5, 0.2)
"""From this time × bandwidth on it falls, to that share, because its errors add up along a correlation length."""
STRICT_LANCZOS = (2e-6, 0.5)
"""Below this level it falls further on a finite chain. LATE_STEP falls with it, down to that share."""
TIGHT_LANCZOS_BOND = 50.0
"""Below this bond the tolerance is far tighter. Where phases coexist, each site amplifies the last error."""
SINGLE_PRECISION = (5e-6, 2e-6)
"""The least harmless error of a tensor for Lanczos in single precision, and for all its products but the first."""
SPREAD_ROUNDING = (200, 1e-10)
"""From this bond on, and down to this level, the latter is harmless in short steps: so many entries average it out."""
ROUGH_READING = (1000, 5e-7)
"""From this bond, single precision finds the tilt of unfolded multiplets. From that weight dropped per site, H too."""
MIRROR_ONSET = (500, 0.3, 3.0)
"""From so many entries of its middle tensor and this time × bandwidth, only half of a symmetric chain is swept. Not if
making the state symmetric would drop over that share of the weight dropped so far."""
MIRROR_CUTOFF = 0.7
"""Of the usual cutoff in those sweeps, which makes up for the error of joining the halves. That error counts as weight
dropped, so that the floors of the errors stay where they are without reflection."""
MIRROR_JOIN = (1e-3, 0.01, 2.0)
"""For the matrix between the halves: the shares of a sweep's cutoff, of its Lanczos tolerance and of its growth."""
LANCZOS_ITERATIONS = 4.5
"""Of √(step × bandwidth): a nearly cold state seems converged before Lanczos has seen its low levels."""
NOISE_TEMPERATURE = 4.0
"""Of the typical error: below this T, truncation noise sets the weights, and the state is frozen."""
MU_TREND = 0.4
"""Of the change in μ between the two runs before: where such steps begin."""
TIME_EXPONENT = 0.7
"""A run's time grows as this power of 1/level. It serves the estimate of the time left."""

# The settings of a chain on quimb.

GATE_CUTOFF = (0.25, 1.6)
"""The least Schmidt weight that a gate keeps, as a factor and a power of the level."""
GATE_SETTLING = 8.0
"""Until this β × bandwidth, small weights are still growing, and the cutoff is lower."""
TROTTER_STEP = 6.5
"""The longest step of imaginary time, times the bandwidth, over the fourth root of the level."""
TROTTER_SHARES = (4.0, 2.6)
"""Of the typical error: what one such step leaves, and the most for many. Runs with equal steps would not show it."""
COLD_TROTTER_STEP = (2.0, 1.6)
"""From the first, a β × bandwidth, the steps grow as √β, up to the second over the bandwidth."""

# Lattices on quimb. `python -m scaling_studies.validate_lattices` tests these.

LATTICE_CUTOFF = (4.0, 3.0)
"""The least weight that a gate keeps, as a factor and a power of the level."""
LATTICE_TRUNCATION = (0.055, 2 / 3)
"""The error of a term of norm 1, as a factor and a power of the amplitude that was dropped at its sites."""
LATTICE_STEP_SHARE = 6e-5
"""The same from the time steps, per (step × bandwidth)⁴."""
POLARISED_SHARE = 20.0
"""Of the largest polarisation of a site: the share of both errors that a term on one site has, up to 1."""
LATTICE_NORM_SHARE = 1.1
"""Of both errors in H, for the free energy."""
LOOP_GOAL = 0.05
"""Of the accuracy: a change in the densities after which no longer loops are summed."""
LOOP_SHARES = (0.6, 2.0)
"""Of what the last loops added, and of its geometric series: what longer ones may add."""
ALTERNATING_SHARE = 0.35
"""Of the next term of an alternating series: how far its sum may be from the geometric one."""
SLICE_SHARE = 0.3
"""Of what the shortest loops add, per edge and over the bond that they were given: what whole bonds may add."""
SLICE_NORM_SHARE = 3.0
"""A part of the bonds misses this many times more of the norm than of the densities."""
SLOPE_SHARE = 0.2
"""Of what the last tilt changes: the error of its slopes."""
EXTRAPOLATION_SHARE = 1.2
"""Of the error that the distance to the next run implies."""
LATTICE_CHARGE_SHARE = 2.0
"""Of a charge's error as a mean of terms. In the cold, a charge is the first to feel the loops that are left out."""
TARGET_SHARE = 0.5
"""Of μ times the error of a charge: how far that moves the energy at the targets."""
LATTICE_COLDEST = 3.0
"""The β × bandwidth at which a cooling ends, if T is over twice as low. Beyond it the loops no longer converge."""
CHAIN_REACH = (1000, 520)
"""The estimate of tn's bond up to which `auto` stays on tn: for widths below 7, and for more."""

# Steering. A tilt's reach is its size on one site, times the correlation length.

TRUSTED_REACH = 0.3
"""How far a finished state may be tilted. Truncation has removed the sectors that more would need."""
DRIFT_REACH = 0.6
"""How far from its aim a step may land on the way."""
LAST_TILT = (1.6, 0.15)
"""The longest reach of the tilt that ends a cooling in multiplets, and the most of tilt × target per site."""
MULTIPLET_CUTOFF = 2.5
"""Of a cooling's cutoff: that of the weight of a whole multiplet."""
MULTIPLET_BOND = 3.2
"""Of the default bond cap: that of a state of multiplets."""
SLENDER_BOND = 1.5
"""And that of a chain of qubits with nearest neighbours."""
SOFT_VARIANCE = 0.4
"""Near saturation a cooling aims where the charge still varies this much, so that no sector is lost."""
SECTOR_SHARE = 0.05
"""Of the heaviest sector's weight. If a sharp sector would fall below it, the cooling goes on in that sector alone."""
PROJECTION_CUTOFF = 0.03
"""Of a cooling's cutoff: that of its projection onto a sector, which has many more small weights."""
PROJECTION_SHARE = 0.6
"""Of the typical error: what that projection can lose in all runs alike."""

# Ground states.

DROP_SHARE = 0.6
"""Of the energy that DMRG gained in its last stage: what is still to gain."""
DMRG_WEIGHT_SHARE = 4.0
"""Of the coupling times the weight dropped in its last sweep, added to that."""
IDLE_WEIGHT = (0.125, 3.0)
"""On tn's finite chains, that term may fall to this share of itself, but not below so many times the gain."""
FIRST_STAGE_SHARES = (300.0, 1e-4)
"""Of the same weight, and of the sites, for a first stage, which has no gain to go by."""
DMRG_STUCK_BOND = 2.0
"""As STUCK_BOND, for a ground state."""
SEARCH_BOND = 20
"""Of a global search at its first effort."""
SEARCH_OUTGROWN = 6
"""The purified search runs as soon as DMRG has reached this many times the bond of that search."""
SEARCH_START = 0.12
"""Its first step, over the bandwidth. Steps double, so its least time of 60 in that unit is reached in ten sweeps."""
SEARCH_NOISE = 200.0
"""The most that a search ends above the lowest level, per bandwidth and weight that its last sweep drops."""
SEARCH_RESOLUTION = 0.02
"""Of that: a difference in energy that it still tells apart."""
SEARCH_LANCZOS = 0.1
"""Of the root of the weight that a sweep drops at a site: the tolerance of Lanczos in the next."""
SEARCH_PROJECTION = 0.01
"""Of the weight that the last sweep drops at a site: the least that its projection onto a sector keeps."""
WIDE_MPO = 60
"""The MPO bond from which a search that ends too high goes on with stages of DMRG."""

# Derivatives in T, from neighbouring temperatures. Their steps are in ln T.

HEAT_STEP = (0.25, 0.15)
"""Of a network, as a factor and a power of level / 2e-5."""
GRID_STEP = 1.2
"""Of that: the steps of a curve whose many rows are interpolated."""
GRID_FINER = (1.0, 0.65)
"""Beyond this distance in ln T from the last row, steps are cheap, and shrink to this share."""
GRID_CUTOFF = 0.8
"""Of the usual cutoff, since there are more steps to truncate."""
GRID_AHEAD = 0.25
"""Of such a step: the one beyond the last row."""
GRID_BLUR = 8.0
"""Of the typical error: how far two orders of interpolation may differ, or else the cooling lands on each row."""
GRID_SHARE = 0.01
"""The same of μ and of the susceptibility, relative to their sizes."""
HEAT_SHARES = (3.0, 1.0)
"""Of both distances between the runs, in a heat capacity or a susceptibility."""
HEAT_NOISE_SHARE = 0.15
"""Of the energy's error: the part that changes from one temperature to the next."""
RESPONSE_LEVEL_SHARE = 0.5
"""Of the level: the least relative error of a susceptibility. When hot, all runs take the same few steps."""
RESPONSE_SHARE = 1.0
"""Of a charge's unit. That and its standard deviation, times its error over T, is the least error of its response."""
LATTICE_RESPONSE_SHARE = 0.02
"""Of the largest susceptibility of a lattice: the least error of each."""
PASSING_SHARE = 1.5
"""Of the errors in energy and free energy, in the rows that a cooling only passes through, up to the accuracy."""
TEMPERATURE_SHARE = 2.0
"""With --energy, of the energy's error over the heat capacity: the error of T."""
ENERGY_PROBE = 1.15
"""With --energy, the ratio in T to the state whose energy gives the error of T."""

# Many charges.

MANY_CHARGES = 8
"""From this many, a network's rough Hessian comes from small clusters, and its true one from shared coolings."""
CLUSTER_STATES = 81
"""The size of such a cluster."""
CROSS_TALK = 0.01
"""Of the largest response: what may remain midway between charges that share a cooling."""

# Infinite chains.

WAVE_MEMORIES = 1.0
"""The least length of a sweep, in units of the state's own correlation length."""
WAVE_SETTLED = 0.3
"""Of the level: a change in the energy per site, over the last quarter of a sweep, at which that ends."""
WAVE_PRECISION = (1.5e-7, 0.5)
"""From this level and this step × bandwidth, all of Lanczos's products but the first are in single precision."""
WAVE_TAPER = (5e-6, 3.0, 1.5, 3.5, 0.05, 0.7)
"""As TAPER, but it is whole below that level and beyond that time × bandwidth."""
WAVE_OPENING = (1e-6, 1e-7)
"""Below each of these levels, the opening step is three times shorter."""
WAVE_STRIDE = (0.6, 0.1)
"""Up to that time × bandwidth, a step adds at least this share of the time. Later ones are no shorter."""
WAVE_SHARE = 3.0
"""Of the typical error: what such an end, and directions that every site misses alike, may leave."""
WAVE_FLOOR = (5e-8, 4e-9)
"""Per site and coupling: what is lost in weights too small to resolve. Levels below the second gain nothing."""
WAVE_DRIFT = 0.12
"""The same for each site of a long correlation length, over which a sweep that seems settled still drifts."""
WAVE_RESPONSE = 2.0
"""Of the error that a finite chain's susceptibility would have. As in the energy, none of it averages out."""
WAVE_DISTANCE_SHARE = 0.5
"""As DISTANCE_SHARE. With that floor under it, and errors that fall evenly, less will do."""
LENGTH_SHARE = 0.1
"""Of its square times the root of the level: the least error of a correlation length."""
GROUND_SETTLED = 0.3
"""The same at T = 0, of the cutoff."""
GROUND_WAVE = (2.5, 48)
"""The longest sweep of DMRG, in correlation lengths. Beyond the second, in sites, it is that long and VUMPS follows."""
VUMPS_ITERATIONS = 12
"""The most after one sweep."""
VUMPS_LANCZOS = 48
"""The most products for each of their tensors."""
UNIFORM_BOND_POWER = 1.4
"""The slowest fall of the error in E* with the bond. It gives the DROP_SHARE of each stage."""
UNIFORM_DROP_SHARES = (0.6, 1.5)
"""The least and the most of that share."""
UNIFORM_LASTING = (15.0, 3.5, 0.5)
"""Beyond this correlation length, that is the fastest fall, unless more than that share of the error would be left."""
UNIFORM_JITTER = (2.0, 4.0)
"""Of the largest rise from sweep to sweep there: the gain below which a stage has stalled, and its least error."""
ROUGH_GROUND = (2e-3, 1e-2)
"""The accuracy to which states without blocks find the phase and μ, where blocks can go on: for qubits, and others."""
LONGEST_WAVE = 3000
"""In sites."""

# Circuits for hqc. `python -m scaling_studies.devices` measures their bias.

BRICK_FITS = ((3000, 0.003), (800, 0.01))
"""The most iterations of a fit, and the relative gain over 25 at which it ends: for the first, and for later ones."""
REFERENCE_SHARE = 2.0
"""Of the accuracy times an operator's size: the error of the tn state that a bias is measured against."""
BATH_STEP = 1.1
"""The Trotter step, times the largest typical frequency and the root of the rounds."""
BATH_WAIT = 4.0
"""The longest wait between two cycles, times that frequency."""
BATH_FLOOR = 0.03
"""Of an operator's size over the root of the rounds: the least bias, since two circuits can agree by accident."""
BATH_COUPLINGS = (1.2, 0.7)
"""The whole angle of the first cycle, and that of the last times the root of the rounds."""
