"""Chains and ladders without ends. Their energies, entropies and charges are per site."""
