"""Constrained energy and free-energy minimisation with non-commuting charges (arXiv:2508.09103).

>>> import lmpw_tn as lt
>>> result = lt.solve(lt.heisenberg(4, targets={"X": 1, "Y": 0, "Z": 1}), temperature=0.25)
>>> round(result.charges["X"], 6)
1.0
"""

import os
import sys
from typing import TYPE_CHECKING

# The command loads what it needs after parsing its flags, so that `lmpw --help` does not wait for NumPy.
if TYPE_CHECKING or os.path.basename(sys.argv[0] if sys.argv else "") not in ("lmpw", "lmpw.exe"):
    from .api import *  # noqa: F403
    from .api import __all__ as __all__
    from .support.former_names import keep_former_names as _keep_former_names

    _keep_former_names(__name__)
