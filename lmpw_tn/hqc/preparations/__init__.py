"""Ways to put the thermal state on qubits, one to a module."""
