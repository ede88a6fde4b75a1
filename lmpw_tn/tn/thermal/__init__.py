"""Thermal states, by TDVP on a purification."""
