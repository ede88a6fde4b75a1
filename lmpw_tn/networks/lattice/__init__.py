"""Networks on the graph of H: cooled by simple update, and measured on clusters of loops."""

from ...support.quimb_import import load_quimb

load_quimb()
