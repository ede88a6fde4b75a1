"""Problem, operator, result, state and checkpoint files."""
