"""Real time on finite chains and ladders: the motion of a state, its correlations in time, and its spectra."""
