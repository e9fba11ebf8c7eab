"""Projected ascent along the slopes of a built-in objective, for a batch of layouts."""

from typing import NamedTuple

import numpy as np

from baselines._search.problem import SearchProblem
from ma_gym import score
from ma_gym._links.links import sensitivities

_FIRST_STEP = 0.04  # wavelengths, for the antenna with the steepest slope
_MOMENTUM = 0.6  # the share of a step that the next one repeats
_GROW, _SHRINK = 1.3, 0.6  # the step size, after a step that gains and after one that does not
_STALLS = 8  # steps in a row that gain too little, which end a polish
_TOLERANCE = 1e-5  # a gain is too little if this many e-folds of every SINR would give it
_TINY = 1e-100  # keeps a slope or a distance of zero from being divided by


class Polished(NamedTuple):
    layouts: np.ndarray  # [N,M+K·R,2]
    values: np.ndarray  # [N], exact, and never below those of the given layouts
    converged: np.ndarray  # [N]: whether the value had stopped rising


def polish(problem: SearchProblem, layouts: np.ndarray, max_steps: int) -> Polished:
    """Move all antennas at once, for up to `max_steps` steps. On ports they only jump, so stay."""
    scenario = problem.scenario
    slides = problem.movable[:, None] & (problem.high > problem.low)  # each coordinate
    if scenario.ports:
        slides[problem.arrays == 0] = False
    layouts = layouts.copy()
    if not slides.any():
        return Polished(layouts, problem.values(layouts), np.ones(len(layouts), bool))

    def evaluate(layouts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scored = score(problem.channel, scenario, *problem.sides(layouts))
        slopes = np.concatenate([scored.tx_slope, scored.rx_slope], axis=1) * slides
        least_gains = _TOLERANCE * sensitivities(scored.user_rates, scenario)
        return scored.value - problem.travel_costs(layouts), slopes, least_gains

    values, directions, _ = evaluate(layouts)
    step_sizes = _FIRST_STEP / np.maximum(np.abs(directions).max(axis=(1, 2)), _TINY)
    last_steps = np.zeros_like(layouts)
    stalls = np.zeros(len(layouts), int)
    for _ in range(max_steps):
        if (stalls >= _STALLS).all():
            break
        sizes = step_sizes[:, None, None]
        ahead = layouts + sizes * directions + _MOMENTUM * last_steps
        ahead = _toward_start(problem, ahead, sizes * slides)
        trials = problem.repaired(ahead)
        trial_values, slopes, least_gains = evaluate(trials)
        stalls = np.where(trial_values - values > least_gains, 0, stalls + 1)
        gained = trial_values > values
        last_steps = (trials - layouts) * gained[:, None, None]
        layouts[gained] = trials[gained]
        values[gained] = trial_values[gained]
        # A step that loses may have crossed a ridge, as the least rate has. The mean of the slopes
        # on its two sides points along it.
        directions = np.where(gained[:, None, None], slopes, (directions + slopes) / 2)
        step_sizes *= np.where(gained, _GROW, _SHRINK)
    return Polished(layouts, values, stalls >= _STALLS)


def _toward_start(problem: SearchProblem, layouts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The cost of travel shortens each antenna's offset from its start (a proximal step)."""
    offsets = layouts - problem.start
    distances = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), _TINY)
    kept_shares = np.maximum(1 - sizes * problem.travel_cost / distances, 0)
    return problem.start + offsets * kept_shares
