"""U(1)-block tensors, MPOs and sweeps. Nothing here knows a Problem."""
