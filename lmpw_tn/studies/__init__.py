"""Sweeps, comparisons across backends, and their figures."""
