"""What both routes share for one problem: its steering, and the frame in which each operator is cooled."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ..core.options import Options
from ..core.problem import Problem
from ..operators.commutators import conserved_axes
from ..operators.sites import rotation_to
from ..operators.terms import Operator
from ..solvers.cooling.purifier import Purifier, Purifiers
from ..solvers.steering.choice import steering_for


class QuimbPurifiers(Purifiers):
    runs_in_threads = False  # so much of a step is Python that two threads only slow each other

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.steering = problem, steering_for(problem, options)

    @abstractmethod
    def _purifier(self, operator: Operator, frame: np.ndarray, diagonals: np.ndarray) -> Purifier:
        """`diagonals` are in the order of the user's sites."""

    @cached_property
    def system(self) -> Purifier:
        assert self.steering is not None
        return self._purifier(self.problem.hamiltonian, self.steering.frame, self.steering.diagonals)

    def system_at(self, mu: np.ndarray) -> Purifier:
        """A conserved magnetisation is turned to z, which gives the tensors blocks."""
        generator, d = self.problem.generator(mu), self.problem.dimension
        axes = conserved_axes([generator])
        frame = rotation_to(axes[-1], d) if len(axes) else np.eye(d)
        return self._purifier(generator, frame, np.zeros((0, self.problem.sites, d)))
