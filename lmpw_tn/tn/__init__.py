"""Tensor networks: purifications cooled by TDVP, and ground states by DMRG, on U(1)-block tensors."""
