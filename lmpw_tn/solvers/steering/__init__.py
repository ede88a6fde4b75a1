"""Meeting the targets of conserved charges within one cooling, by tilts of single sites."""
