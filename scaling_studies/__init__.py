"""Benchmarks and studies. Run each from the root of a checkout as `python -m scaling_studies.NAME`."""
