"""Refining a layout on a beamformer or objective that has no slopes.

This is a random local search from several candidate layouts. It needs only values, so the
objective may have corners, as the least rate has.
"""

import numpy as np
from numpy.random import Generator

from baselines._search.problem import Found, SearchProblem

OPTIMA_KEPT = 1000  # a search's latest local optima, among which refining finds its starts

# All tuned on training seeds. A stage is (candidates, rounds, trials of each in a round).
# The best candidates go on to the next stage, so early rounds explore and late ones finish.
_STAGES = ((16, 30, 32), (4, 50, 32), (1, 100, 64))
_FIRST_STEP = 0.15  # wavelengths; each candidate's step size then follows the trials that succeed
_STEP_SPREAD = 0.7  # the standard deviation of a trial's step size about that, in e-folds
_SHRINK = 0.7  # of the step size, after a round that finds nothing
_LEAST_STEP = 1e-5  # wavelengths
_JUMPS = 0.3  # the share of trials in which one antenna jumps anywhere
_SINGLES = 0.2  # and in which only one takes a step
# It has converged if its last rounds together gained less than a share of the value.
_LAST_ROUNDS = 10
_TOLERANCE = 1e-3


class Refiner:
    """Maximises a problem's values by random trials: fewer, where they are slow to score."""

    def __init__(self, problem: SearchProblem, rng: Generator) -> None:
        self._problem = problem
        self._rng = rng
        scenario = problem.scenario
        self._port_pitch = np.zeros_like(problem.start)  # a shorter step would not leave a port
        if scenario.port_positions is not None:
            gaps = np.maximum(np.array(scenario.ports) - 1, 1)
            self._port_pitch[problem.arrays == 0] = np.ptp(scenario.port_positions, axis=0) / gaps

    def refine(self, layouts: list[np.ndarray]) -> Found:
        """The best layout from the start and `layouts`. The history has an entry for each round."""
        problem = self._problem
        history = [problem.values(problem.start[None]).item()]
        if not problem.movable.any():
            return Found(problem.start, history, True)
        candidates = np.array([problem.start, *layouts])
        candidates = candidates[np.argsort(-problem.values(candidates), kind="stable")]
        candidates = np.resize(candidates, (_STAGES[0][0], *problem.start.shape))  # cut, or repeat
        values = problem.values(candidates)
        step_sizes = np.full(len(candidates), _FIRST_STEP)
        for count, rounds, usual_trials in _STAGES:
            trial_count = usual_trials // problem.scoring_cost
            kept = np.argsort(-values, kind="stable")[:count]
            candidates, values, step_sizes = candidates[kept], values[kept], step_sizes[kept]
            for _ in range(rounds):
                trials, trial_sizes = self._trials(candidates, step_sizes, trial_count)
                trial_values = problem.values(trials)
                best = np.arange(count), trial_values.argmax(axis=1)  # each candidate's best trial
                better = trial_values[best] > values
                candidates[better] = trials[best][better]
                values[better] = trial_values[best][better]
                step_sizes = np.where(better, trial_sizes[best], step_sizes * _SHRINK)
                step_sizes = step_sizes.clip(_LEAST_STEP, _FIRST_STEP)
                history.append(float(values.max()))
        last_gain = history[-1] - history[-1 - _LAST_ROUNDS]
        return Found(candidates[0], history, last_gain <= _TOLERANCE * abs(history[-1]))

    def _trials(
        self, layouts: np.ndarray, step_sizes: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random changes [N,count,M+K·R,2] of N layouts, and the step size to keep if each wins."""
        problem = self._problem
        rng = self._rng
        shape = len(layouts), count
        sizes = step_sizes[:, None] * np.exp(_STEP_SPREAD * rng.standard_normal(shape))
        noise = rng.standard_normal((*shape, *problem.start.shape))
        kind = rng.random(shape)
        jumps, alone = kind < _JUMPS, kind < _JUMPS + _SINGLES  # `alone`: only one antenna moves
        mover = rng.choice(np.flatnonzero(problem.movable), shape)
        is_mover = mover[..., None] == range(len(problem.start))
        lengths = sizes[..., None, None] + np.where(alone[..., None, None], self._port_pitch, 0)
        steps = noise * lengths * np.where(alone[..., None], is_mover, problem.movable)[..., None]
        anywhere = rng.uniform(problem.low, problem.high, noise.shape)
        is_jumper = jumps[..., None] & is_mover
        moved = np.where(is_jumper[..., None], anywhere, layouts[:, None] + steps)
        return problem.repaired(moved), np.where(alone, step_sizes[:, None], sizes)
