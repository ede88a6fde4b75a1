"""Pure states of definite total spin, whose bonds hold multiplets. All spins and ranks here count in halves."""
