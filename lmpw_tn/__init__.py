from .models.heisenberg import heisenberg
from .problem import Problem
from .options import Options
from .solve import solve_problem
def solve(p, **k): return solve_problem(p, Options.from_keywords(k))
