import lmpw_tn as lt


def against(problem, backend="exact", **options):
    """Solve on quimb, and check every value against another backend within their errors."""
    found, known = (lt.solve(problem, backend=name, threads=1, **options) for name in ("quimb", backend))
    rounding = 1e-9 * problem.energy_scale
    for key in ("energy", "free_energy"):
        assert abs(getattr(found, key) - getattr(known, key)) <= found.errors[key] + known.errors[key] + rounding
    for name in problem.names:
        assert abs(found.mu[name] - known.mu[name]) <= found.errors["mu"][name] + known.errors["mu"][name] + rounding
    return found, known
