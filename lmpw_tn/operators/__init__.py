"""Site spaces and operators: as terms, as matrices, as text, and from other packages."""
