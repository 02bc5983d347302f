"""For the tests in this folder: solutions of every kind, with known values and no training."""

import numpy as np

import mfvpinn as mf
from mfvpinn._adaptive.recipe import Step
from mfvpinn._adaptive.patches import Patches


class Formulas:
    """A problem's exact solution, in the place of a trained field."""

    total = graph = unknowns = state = dict
    model = None

    def __init__(self, problem):
        self.unit, self.exact = problem._unit, problem._exact.values()

    def sample(self, points, given):
        at, ranges = self.unit.to_user(points), self.unit.system.ranges
        state = dict(zip(ranges, given.T, strict=True))
        values = np.stack([each(at, state=state) for each in self.exact], axis=1)
        slopes = np.stack([each.grad(at, state=state) for each in self.exact], axis=1)
        return values, self.unit.scale * slopes


def stand_in(domain, exact, found=(), **statement):
    """A `Solution` equal to the formulas `exact`, whose unknowns are `found`."""
    problem = mf.Problem(domain, exact=exact, dirichlet=exact, **statement)
    field, axes = Formulas(problem), problem.dim + len(problem._unit.system.ranges)
    field.unknowns = lambda: dict(found)
    low = np.outer([0, 0.25, 0.5], np.ones(axes))
    step = Step(field, Patches.boxes(low, 1 - low / 2), np.array([3.0, 2, 1]), 0, 1e-5)
    history = [dict(iteration=0, patches=3, loss=0, indicator=0, estimate=1e-5, seconds=0)]
    return mf.Solution(problem, "converged", history, "formula", {}, 1e-4, 0, step, step)
