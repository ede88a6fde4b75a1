"""Proved lower bounds on the free energy and the ground energy: the checker, and the searches that feed it."""
