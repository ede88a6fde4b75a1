"""The one loop that drives every method."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..core.backend import Backend, Evaluation
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import history_row
from ..support import tables
from ..support.run import SILENT, Run
from .averaging import AveragingStep
from .objective import Objective, noise
from .step import Step
from .stopping import Verdict


@dataclass(frozen=True)
class Ascent:
    evaluation: Evaluation
    history: list[dict[str, Any]]
    complaint: str | None
    """Why the tolerance was not reached, or None if it was."""
    as_asked: bool = True
    """False if the ascent ended elsewhere than at the user's tolerance or limit on iterations."""

    @classmethod
    def unfinished(cls, current: Evaluation, history: list[dict[str, Any]]) -> Ascent:
        complaint = f"‖∇f‖ is still {history[-1]['gradient_norm']:.3g}. The errors allow for that."
        return cls(current, history, complaint, as_asked=False)


def ascend(backend: Backend, options: Options, start: np.ndarray | None = None, run: Run = SILENT) -> Ascent:
    """Maximise f(μ) from `start`. Without one, `auto` asks the backend and the paper's methods take 0."""
    objective = Objective(backend)
    averages = options.method == "auto" and getattr(backend, "whole_shots", None)
    step: Step = (AveragingStep if averages else tables.METHODS[options.method]).starting(backend, options)
    first_order = step.FIRST_ORDER
    limit = (200_000 if first_order else 500) if options.max_iterations is None else options.max_iterations
    history: list[dict[str, Any]] = []
    if (saved := run.load("ascent")) is not None:
        step = step.unpack(saved["step"])
        backend.seek(saved["position"])
        current, history = Evaluation.unpack(saved["evaluation"]), list(saved["history"])
    else:
        start = backend.start() if start is None and options.method == "auto" else start
        current = step.first(objective, np.zeros(len(backend.problem.names)) if start is None else start, options)
    watch = _Watch()
    watched = run.foreseeing(watch.seconds_left)
    while True:
        _save(run, step, current, backend.position(), history)
        verdict = _judge(step, objective, current, options)
        current = verdict.evaluation
        history.append(history_row(backend.problem, backend.temperature, current, len(history)))
        history[-1]["shots"] = backend.shots
        residual = history[-1]["gradient_norm"]
        if verdict.stop:
            run.offer(partial(Ascent, current, history, verdict.complaint))
        else:
            run.offer(partial(Ascent.unfinished, current, history))
        goal = options.tolerance or max(_default_tolerance(backend.problem, options), current.resolution)
        watch.see(current, residual, max(goal, 2 * noise(current)), limit - len(history))
        if len(history) < 100 or len(history) % 50 == 0 or current.shots or run.expired:
            watched.report(f"iteration {len(history) - 1}, ‖∇f‖ = {residual:.2e}")
        if verdict.stop:
            return Ascent(current, history, verdict.complaint)
        if run.expired:
            return Ascent.unfinished(current, history)
        if len(history) > limit:
            fix = "Raise --max-iterations" + (", or use --method auto" if options.method != "auto" else "")
            return Ascent(current, history, f"‖∇f‖ is still {residual:.3g} after {limit} iterations. {fix}.")
        following = step(objective, current) if first_order or watch.idle < step.PATIENCE else None
        if following is None:
            return Ascent(current, history, step.stall(residual), as_asked=False)
        current = following


def _default_tolerance(problem: Problem, options: Options) -> float:
    return 1e-6 * float(problem.charge_scales.max(initial=0.0)) if tables.METHODS[options.method].FIRST_ORDER else 0.0


def _judge(step: Step, objective: Objective, current: Evaluation, options: Options) -> Verdict:
    """Judge `current`, and again on better evaluations for as long as the backend refines them."""
    default = _default_tolerance(objective.problem, options)
    verdict = step.judge(objective, current, options, default)
    while verdict.stop and objective.backend.refine(current.mu):
        hint = objective.backend.start() if options.method == "auto" else None
        current = objective.evaluate(current.mu if hint is None else hint)
        verdict = step.judge(objective, current, options, default)
    return verdict


def _save(run: Run, step: Step, current: Evaluation, position: Any, history: list[dict[str, Any]]) -> None:
    state, rows = step.pack(), len(history)
    run.save(
        "ascent", lambda: {"step": state, "evaluation": current.pack(), "position": position, "history": history[:rows]}
    )


@dataclass
class _Watch:
    """Counts the iterations since the gradient was last at its smallest or μ at its longest."""

    smallest: float = np.inf
    longest: float = 0.0
    idle: int = 0
    trail: list[tuple[float, float]] = field(default_factory=list)
    """The time and the smallest gradient, at each iteration."""
    goal: float = 0.0
    iterations_left: int = 0

    def see(self, evaluation: Evaluation, residual: float, goal: float, iterations_left: int) -> None:
        length = float(np.linalg.norm(evaluation.mu))
        self.idle += 1
        if residual < 0.9 * self.smallest:
            self.smallest, self.idle = residual, 0
        if length > 1.1 * self.longest:
            self.longest, self.idle = length, 0
        self.trail.append((time.monotonic(), min(residual, self.trail[-1][1] if self.trail else np.inf)))
        self.goal, self.iterations_left = goal, iterations_left

    def seconds_left(self, fraction: float | None) -> float:
        """If the gradient goes on falling as it has over the later half of the iterations."""
        recent = self.trail[(len(self.trail) - 1) // 2 :]
        (then, before), (now, after) = recent[0], recent[-1]
        if len(recent) < 2 or after <= self.goal:
            return 0.0
        rate = max(math.log(before / after) / (len(recent) - 1), 1e-12)
        return (now - then) / (len(recent) - 1) * min(math.log(after / self.goal) / rate, self.iterations_left)
