"""Networks without loops, which contract exactly."""
