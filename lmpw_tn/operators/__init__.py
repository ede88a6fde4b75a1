"""Site spaces and operators: as terms, as matrices, as text, and from other packages."""

from .terms import Operator

__all__ = ["Operator"]
