"""A comparison of backends as plain text."""

from __future__ import annotations

from ..core.report import shown_mu, summary
from ..core.result import Result, misses
from ..studies.compare import Comparison
from ..support.display import columns, with_error


def comparison_text(comparison: Comparison) -> str:
    def column(result: Result) -> list[tuple[str, str]]:
        targets = result.problem["targets"]
        return [
            *([] if "temperature" in result.errors else [("temperature", f"{result.temperature:g}")]),
            *summary(result),
            *((f"μ {name}", shown_mu(result.mu, result.errors, name)) for name in targets),
            *(
                (f"residual {name}", with_error(value, result.errors["charges"][name]))
                for name, value in misses(result).items()
            ),
            ("converged", "yes" if result.converged else "NO"),
            ("iterations", str(result.iterations)),
            ("time (s)", f"{result.seconds:.3g}"),
            ("shots", f"{result.shots:,}"),
        ]

    rows = [
        [cells[0][0], *(text for _, text in cells)]
        for cells in zip(*map(column, comparison.results.values()), strict=True)
    ]
    verdict = "The backends agree within their errors."
    if not comparison.agree:
        verdict = "\n".join(["The backends DISAGREE.", *comparison.disagreements])
    return f"{columns([['', *comparison.results], *rows])}\n\n{verdict}"
