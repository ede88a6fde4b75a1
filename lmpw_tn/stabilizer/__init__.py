"""Codes of any size, by the factorisation into thermal ancillas and a small logical problem."""
