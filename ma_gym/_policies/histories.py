"""What a solver tells of its progress, and whether that is the course of the objective."""

import math
from typing import Any, NamedTuple

import numpy as np

from ma_gym._policies.plans import Plan
from ma_gym._problem.channel import AnyChannel
from ma_gym._problem.objective import is_sum_rate
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.solution import Solution
from ma_gym._scoring.score import score

_END_RTOL = 1e-3  # a solver's own beams may have converged a little less than those of `score`
_RECORDED_RTOL = 0.1  # above what other beams lose, and below what a wrong sign or unit does


class Progress(NamedTuple):
    """One call of a solver: what it was given, what it recorded and what it returned."""

    channel: AnyChannel
    recorded: list[float]  # through its parameter `record_value`
    solution: Solution | None
    plan: Plan

    def history(self, scenario: Scenario) -> np.ndarray | None:
        """`Score.value` at the start and after each iteration; None if the solver does not tell.

        A `Solution` may hold the weighted sum rate whatever the objective is, as the oracle's does.
        So under another objective its history counts only if it ends on the plan's value.
        """
        if self.recorded:
            return np.array(self.recorded)
        values = _as_values(self.solution.history) if self.solution else None
        if values is None or is_sum_rate(scenario):
            return values
        planned = score(self.channel, scenario, *self.plan, slopes=False).value
        return values if math.isclose(values[-1], planned, rel_tol=_END_RTOL) else None

    def misses_plan(self, scenario: Scenario) -> bool:
        """Whether values were recorded, and neither the last nor the best is the plan's."""
        if not self.recorded:
            return False
        planned = score(self.channel, scenario, *self.plan, slopes=False).value
        ends = self.recorded[-1], max(self.recorded)
        return not any(math.isclose(end, planned, rel_tol=_RECORDED_RTOL) for end in ends)


def _as_values(history: Any) -> np.ndarray | None:
    """A `Solution`'s history as numbers [n]; None if it is empty or holds anything else."""
    try:
        values = np.asarray(history)
    except (ValueError, TypeError, RuntimeError):  # a tensor may refuse to convert
        return None
    is_real = values.dtype.kind in "fiu"
    return values.astype(float) if is_real and values.ndim == 1 and len(values) else None
