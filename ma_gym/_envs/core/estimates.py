"""How what is known differs from the truth, beyond `csi_error`: in angles, places and time."""

import math

import numpy as np

from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.packing import to_coordinates, to_points, zeros
from ma_gym._kernels.propagation import errors
from ma_gym._kernels.propagation.drift import Drift
from ma_gym._kernels.stepping import step
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import BothSides, to_positions

_draw_angle_errors = with_fixed_types(errors.draw_angle_errors)
_draw_position_errors = with_fixed_types(errors.draw_position_errors)
_drift_episodes = with_fixed_types(step.drift_episodes)


def _estimate_steps(settings: Settings, episodes: step.Episodes, rows: np.ndarray) -> np.ndarray:
    """The step [n] at which each of the episodes `rows` made its latest estimate."""
    steps = episodes.steps[rows]
    return steps - steps % settings.csi_period if settings.csi_period else np.zeros_like(steps)


def drift_and_estimate(
    settings: Settings, drift: Drift, episodes: step.Episodes, tasks: np.ndarray, rows: np.ndarray
) -> None:
    """Let the gains of the episodes `rows` drift, and estimate them where an estimate is due."""
    is_due = _estimate_steps(settings, episodes, rows) == episodes.steps[rows]
    waiting = rows[~is_due]
    old_estimates = episodes.paths.gains[waiting]
    _drift_episodes(drift, episodes, tasks, rows)
    if settings.estimates_gains:
        if not settings.csi_error:  # the kernel has made no estimate
            episodes.paths.gains[rows] = episodes.truth.gains[rows]
        episodes.paths.gains[waiting] = old_estimates


def directions(
    settings: Settings, episodes: step.Episodes, rows: np.ndarray, estimated: bool
) -> BothSides:
    """The paths' true or estimated directions, as padded points [n,K,Lt] and [n,K,Lr]."""
    sides = [episodes.paths.tx_directions[rows], episodes.paths.rx_directions[rows]]
    if estimated and settings.angle_error:
        steps = _estimate_steps(settings, episodes, rows)
        for side, true in enumerate(sides):
            offsets = zeros(*true.shape)
            _draw_angle_errors(episodes.keys[rows], steps, side, offsets)
            disturbed = to_coordinates(true + settings.angle_error * offsets)
            sides[side] = to_points(disturbed.clip(-1, 1))
    return sides[0], sides[1]


def true_positions(settings: Settings, episodes: step.Episodes, rows: np.ndarray) -> BothSides:
    """Where the antennas really stand [n,M,2] and [n,K·R,2]. Only those that may move are off."""
    scenario = settings.scenario
    sides = [episodes.tx.positions[rows], episodes.rx.positions[rows]]
    if settings.position_error:
        steps = _estimate_steps(settings, episodes, rows)
        scale = math.sqrt(2) * settings.position_error  # a CN(0, 1) number has two parts
        movers = np.full(scenario.num_antennas, scenario.moves_tx), scenario.rx_movable
        for side, (points, moves) in enumerate(zip(sides, movers, strict=True)):
            offsets = zeros(*points.shape)
            _draw_position_errors(episodes.keys[rows], steps, side, offsets)
            points[:, : len(moves)] += scale * moves * offsets[:, : len(moves)]
    return to_positions(scenario, *sides)
