"""The hybrid quantum-classical backend: every estimate comes from shots of Qiskit circuits."""
