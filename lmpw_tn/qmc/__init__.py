"""Quantum Monte Carlo by directed loops, for terms on one and two sites that have no sign problem."""
