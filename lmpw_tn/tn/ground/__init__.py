"""Ground states, by DMRG and annealing."""
