"""Cooling a purification on any tensor network: steered to the targets, or at a given μ."""
