"""Named models: each builds a `Problem`."""
