"""The compiled code. A kernel calls only what stands in this folder, whose digest keys Numba's cache."""
