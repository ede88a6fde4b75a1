"""The problem, its symmetries, the options, the backend protocol, states and results."""
