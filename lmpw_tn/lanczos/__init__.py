"""The lanczos backend: finite-temperature Lanczos on whole state vectors. docs/lanczos.md explains the method."""
