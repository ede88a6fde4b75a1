"""Errors, limits, checks of single values, and what a running solve reports to."""
