"""Redraw the 11 convergence figures of arXiv:2508.09103, and test its qualitative claims against them."""

from __future__ import annotations

import argparse
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmpw_tn.studies.figures import figure

from .output import result_path, write_table
from .paper_runs import Curve, Trace, run_curves

_KINDS = {"exact": "classical", "hqc": "HQC"}
_ORDERS = {"gradient": "first order", "newton": "second order"}


def _algorithms(problem: str, count: int) -> dict[str, Curve]:
    pairs = [("exact", "gradient"), ("hqc", "gradient"), ("exact", "newton"), ("hqc", "newton")][:count]
    return {f"{_KINDS[backend]}, {_ORDERS[method]}": Curve(problem, backend, method) for backend, method in pairs}


FIGURES: dict[str, tuple[str, dict[str, Curve]]] = {
    "square": ("2×2 Heisenberg model, λ = 0.5", _algorithms("square", 4)),
    "five_qubit": ("Five-qubit code, from μ = (1, 1, 1)", _algorithms("five-qubit", 4)),
    "plain_chain": ("Heisenberg chain of 5 sites", _algorithms("plain chain", 3)),
    "grid": ("2×3 Heisenberg model", _algorithms("grid", 2)),
    "bell": ("Bell state in the four-two-two code", _algorithms("bell", 3)),
}
for _backend, _kind in _KINDS.items():
    _chains = {f"{n} qubits": Curve(f"chain {n}", _backend) for n in (3, 4, 5, 6)}
    _momentum = {"plain ascent": Curve("square", _backend), "Nesterov": Curve("square", _backend, "nesterov")}
    _starts = {
        "from μ = 0": Curve("repetition", _backend),
        "warm start": Curve("repetition", _backend, warm_start=True),
    }
    FIGURES[f"chains_{_kind.lower()}"] = f"Heisenberg chains, λ = 0.5, {_kind}", _chains
    FIGURES[f"nesterov_{_kind.lower()}"] = f"2×2 Heisenberg model, λ = 0.5, {_kind}", _momentum
    FIGURES[f"warm_start_{_kind.lower()}"] = f"Repetition code, {_kind}", _starts


def draw(name: str, title: str, lines: Mapping[str, Trace]) -> None:
    with figure(result_path(f"paper_{name}.png"), title=title) as (panel,):
        for label, trace in lines.items():
            logs = np.log10(trace.metric)
            steps, mean, spread = 1 + np.arange(logs.shape[1]), logs.mean(axis=0), logs.std(axis=0)
            (line,) = panel.plot(steps, 10**mean, "o-" if len(steps) < 25 else "-", label=label)
            panel.fill_between(
                steps, 10 ** (mean - spread), 10 ** (mean + spread), color=line.get_color(), alpha=0.25, linewidth=0
            )
        panel.set(xscale="log", yscale="log", xlabel="iteration (1 is the starting point)", ylabel="|E* − E| + ‖∇f‖")
        panel.legend()


def claims(traces: Mapping[Curve, Trace]) -> list[dict[str, Any]]:
    def steps(*curve: Any) -> float:
        return float(traces[Curve(*curve)].iterations.mean())

    def final(*curve: Any) -> float:
        return float(traces[Curve(*curve)].metric[:, -1].mean())

    def reaching(level: float, *curve: Any) -> float:
        """The mean iteration at which the runs first get down to `level`, or else end."""
        trace = traces[Curve(*curve)]
        below = trace.metric <= level
        return float(np.where(below.any(axis=1), below.argmax(axis=1), trace.iterations).mean())

    def spread(*curve: Any) -> float:
        return float(np.log10(traces[Curve(*curve)].metric).std(axis=0).mean())

    def less(claim: str, measure: str, *pairs: tuple[float, float]) -> dict[str, Any]:
        evidence = "; ".join(f"{a:.3g} against {b:.3g}" for a, b in pairs)
        held = sum(a < b for a, b in pairs)
        return {
            "claim": claim,
            "borne_out": "yes" if held == len(pairs) else "partly" if held else "no",
            "evidence": f"{measure}: {evidence}",
        }

    def rising(backend: str) -> dict[str, Any]:
        counts = [steps(f"chain {n}", backend) for n in (3, 4, 5, 6)]
        held = sum(np.diff(counts) > 0)
        verdict = "yes" if held == 3 else "partly" if counts[-1] > counts[0] else "no"
        return {
            "claim": f"Larger chains take more iterations, {_KINDS[backend]}",
            "borne_out": verdict,
            "evidence": "3 to 6 qubits: " + ", ".join(f"{c:.0f}" for c in counts),
        }

    done, both = sum(trace.converged for trace in traces.values()), ("square", "five-qubit")
    return [
        {
            "claim": "Every algorithm converges on every problem",
            "borne_out": "yes" if done == len(traces) else "no",
            "evidence": f"{done} of {len(traces)} curves, in all their seeds",
        },
        *(
            less(
                f"Second order takes fewer iterations, {kind}",
                "square and five-qubit",
                *((steps(p, b, "newton"), steps(p, b)) for p in both),
            )
            for b, kind in _KINDS.items()
        ),
        less(
            "A second-order HQC iteration costs more",
            "seconds per iteration, first against second order",
            *(
                tuple(traces[Curve(p, "hqc", m)].seconds / steps(p, "hqc", m) for m in _ORDERS)
                for p in both  # type: ignore[misc]
            ),
        ),
        less(
            "HQC takes more iterations than classical",
            "iterations to a metric of 0.1, classical against HQC",
            *((reaching(0.1, p), reaching(0.1, p, "hqc")) for p in both),
        ),
        less(
            "HQC ends at a higher error",
            "final metric, classical against HQC",
            *((final(p), final(p, "hqc")) for p in both),
        ),
        less(
            "Second-order HQC varies more between runs",
            "spread of log₁₀ metric, first against second order",
            *((spread(p, "hqc"), spread(p, "hqc", "newton")) for p in both),
        ),
        *map(rising, _KINDS),
        less(
            "Nesterov takes fewer iterations",
            "classical and HQC",
            *((steps("square", b, "nesterov"), steps("square", b)) for b in _KINDS),
        ),
        {
            "claim": "A warm start converges at once",
            "borne_out": "yes" if max(steps("repetition", b, "gradient", True) for b in _KINDS) <= 1 else "no",
            "evidence": "classical and HQC: "
            + "; ".join(
                f"{steps('repetition', b, 'gradient', True):.3g} against {steps('repetition', b):.3g} iterations"
                for b in _KINDS
            ),
        },
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2e5 samples per Hessian, instead of the paper's 1e7")
    began = time.perf_counter()
    traces = run_curves((curve for _, lines in FIGURES.values() for curve in lines.values()), parser.parse_args().quick)
    for name, (title, lines) in FIGURES.items():
        draw(name, title, {label: traces[curve] for label, curve in lines.items()})
    write_table("paper_claims", claims(traces))
    print(f"{len(FIGURES)} figures in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
