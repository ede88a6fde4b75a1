"""The result of `evolve`: its JSON form, its table and its figure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..support.display import Rows, columns, escaped, html_table, with_error
from ..support.drawing import Series, canvas, curves
from ..support.progress import printable
from .report import ERROR_KINDS

EVOLUTION_FORMAT = 1
_SHOWN_CHARGES = 6
_SHOWN_TIMES = 41
_DRAWN_CHARGES = 10


@dataclass(kw_only=True, repr=False, eq=False)
class Evolution:
    """The motion of a state. Every attribute is a key of the JSON form, and docs/dynamics.md describes them."""

    format: int = EVOLUTION_FORMAT
    kind: str = "evolution"
    backend: str
    converged: bool
    accurate_until: float | None
    seconds: float = 0.0
    times: np.ndarray
    charges: dict[str, np.ndarray]
    sites: list[int] | None
    reduced: np.ndarray | None
    errors: dict[str, Any]
    initial: str
    messages: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    problem: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Its attributes as JSON values. The reduced states become their real and their imaginary parts."""

        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return (
                    {"real": value.real.tolist(), "imag": value.imag.tolist()}
                    if np.iscomplexobj(value)
                    else value.tolist()
                )
            return {key: plain(own) for key, own in value.items()} if isinstance(value, dict) else value

        return {entry.name: plain(getattr(self, entry.name)) for entry in fields(self)}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Evolution:
        def arrays(table: Mapping[str, Any]) -> dict[str, np.ndarray]:
            return {name: np.array(values, float) for name, values in table.items()}

        found = cls(**{entry.name: document[entry.name] for entry in fields(cls)})
        found.times, found.charges = np.array(found.times, float), arrays(found.charges)
        found.errors = found.errors | {"charges": arrays(found.errors["charges"])}
        if (parts := document["reduced"]) is not None:
            found.reduced = np.array(parts["real"]) + 1j * np.array(parts["imag"])
            found.errors["reduced"] = np.array(found.errors["reduced"], float)
        return found

    def _names(self, most: int) -> list[str]:
        """Charges that move come first."""
        return sorted(self.charges, key=lambda name: not np.ptp(self.charges[name]))[:most]

    @property
    def _entropies(self) -> np.ndarray:
        weights = np.linalg.eigvalsh(np.asarray(self.reduced)).clip(1e-300)
        return np.maximum(-np.sum(weights * np.log(weights), axis=1), 0.0)

    def plot(self) -> Any:
        """The charges against time, and the entropy of any reduced state, as a Matplotlib figure."""
        order, state = np.argsort(self.times), "" if self.converged else ", NOT CONVERGED"
        times, errors = self.times[order], self.errors["charges"]
        with canvas(
            1 + (self.reduced is not None), f"The motion in time ({self.backend} backend{state})", 6.4
        ) as drawn:
            names, panel = self._names(_DRAWN_CHARGES), drawn.axes[0]
            curves(panel, {name: Series(times, self.charges[name][order]) for name in names})
            for name, line in zip(names, panel.lines, strict=True):
                ends = (self.charges[name][order] + sign * errors[name][order] for sign in (-1, 1))
                panel.fill_between(times, *ends, color=line.get_color(), alpha=0.2, lw=0)
            panel.set(xlabel="time", ylabel="⟨Q⟩")
            if self.reduced is not None:
                curves(drawn.axes[1], {"": Series(times, self._entropies[order])})
                drawn.axes[1].set(xlabel="time", ylabel=f"entropy of the sites {self.sites}")
            for panel in drawn.axes if not self.converged and self.accurate_until is not None else ():
                panel.axvline(self.accurate_until, color="grey", ls=":")
        return drawn

    def _headline(self) -> str:
        facts = [f"backend {self.backend}", f"{len(self.times)} times", f"from {self.initial}"]
        facts += [f"bond {self.details['bond']}"] if "bond" in self.details else []
        facts += [f"errors are {ERROR_KINDS[self.details['error_kind']]}"]
        return printable(
            f"{'Evolved' if self.converged else 'NOT CONVERGED'} in {self.seconds:.3g} s: {', '.join(facts)}"
        )

    def _table(self) -> tuple[Rows, str]:
        """Its rows, and what they leave out."""
        names, errors = self._names(_SHOWN_CHARGES), self.errors["charges"]
        shown = np.unique(np.linspace(0, len(self.times) - 1, _SHOWN_TIMES).round().astype(int)).tolist()
        rows = [["time", *(f"⟨{name}⟩" for name in names)]]
        rows += [[f"{self.times[k]:g}", *(with_error(self.charges[n][k], errors[n][k]) for n in names)] for k in shown]
        counts = ((len(self.times) - len(shown), "more times"), (len(self.charges) - len(names), "more charges"))
        more = [f"{count} {what}" for count, what in counts if count] + ["the reduced states"] * bool(self.sites)
        return rows, f"--json and --output also give {' and '.join(more)}." if more else ""

    def text(self) -> str:
        """What the command line prints, without the messages."""
        rows, rest = self._table()
        return f"{self._headline()}\n\n{columns(rows)}\n\n{rest}".rstrip()

    def __repr__(self) -> str:
        return "\n\n".join([self.text(), *(f"Note: {printable(message)}" for message in self.messages)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {escaped(message)}</p>" for message in self.messages)
        return f"<div><p><b>{escaped(self._headline())}</b></p>{html_table(self._table()[0], True)}{notes}</div>"
