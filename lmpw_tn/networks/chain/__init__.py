"""Networks without loops, which contract exactly."""

from ...support.quimb_import import load_quimb

load_quimb()
