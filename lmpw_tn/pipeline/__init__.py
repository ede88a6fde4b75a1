"""One solve: its backend, its feasibility, its temperatures and its result."""
