"""Ground states on any chain of tensors: DMRG in stages, checked by global searches."""
