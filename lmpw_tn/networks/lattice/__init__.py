"""Networks on the graph of H: cooled by simple update, and measured on clusters of loops."""
