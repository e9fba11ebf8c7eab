"""Particle swarm optimisation over all positions at once."""

from collections.abc import Callable
from numbers import Integral, Real

import numpy as np

import ma_gym

_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.4  # the customary fall, from exploring to settling
_PULL = 1.4  # the customary weight, toward a particle's own best place and toward the swarm's


def solve_pso(
    channel: ma_gym.Channel,
    scenario: ma_gym.Scenario,
    tx_positions: np.ndarray,
    rx_positions: np.ndarray,
    *,
    particles: int = 200,
    rounds: int = 300,
    speed_limit: float = 0.14,
    penalty: float = 0.2,
    seed: int = 0,
    record_value: Callable[[float], object] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The best layout that a swarm finds. What does not move stays as given.

    A particle is scored at the feasible layout that `repair` makes of it, less `penalty` for each
    wavelength by which that moves its antennas. In a round, an antenna flies at most the share
    `speed_limit` of the side of its region or cell. Those two are tuned on training seeds, and the
    size of the swarm and its rounds are the customary ones. `record_value` is called in each round
    with the `Score.value` of the best layout so far.

    Returns the antennas' positions [M,2] and the users' [K·R,2].
    """
    for name, count, least in ("particles", particles, 1), ("rounds", rounds, 1), ("seed", seed, 0):
        if not isinstance(count, Integral) or count < least:
            raise ValueError(f"{name}={count!r} must be a whole number, at least {least}")
    for name, number in ("speed_limit", speed_limit), ("penalty", penalty):
        if not isinstance(number, Real) or not 0 <= number < np.inf:
            raise ValueError(f"{name}={number!r} must be a finite number, at least 0")
    if record_value is not None and not callable(record_value):
        raise ValueError(f"record_value={record_value!r} must be a function of one number")
    rng = np.random.default_rng(seed)
    antennas = scenario.num_antennas
    start = np.concatenate([tx_positions, rx_positions])
    low, high = np.concatenate([scenario.tx_bounds, scenario.rx_bounds], axis=1)
    movable = np.concatenate([np.full(antennas, scenario.moves_tx), scenario.rx_movable])
    top_speed = speed_limit * (high - low)

    # A particle is a layout of the antennas and then the users [M+K·R,2].
    swarm = np.concatenate(ma_gym.random_layouts(scenario, particles, rng), axis=1)
    velocities = np.zeros_like(swarm)
    bests, best_values = swarm.copy(), np.full(particles, -np.inf)  # each particle's best so far
    best_scores = best_values.copy()  # the same without the penalty
    for inertia in np.linspace(_FIRST_INERTIA, _LAST_INERTIA, rounds):
        layouts = np.concatenate(ma_gym.repair(scenario, *np.split(swarm, [antennas], 1)), axis=1)
        layouts[:, ~movable] = swarm[:, ~movable] = start[~movable]
        scored = ma_gym.score(channel, scenario, *np.split(layouts, [antennas], 1), slopes=False)
        values = scored.value - penalty * np.linalg.norm(layouts - swarm, axis=-1).sum(axis=1)
        better = values > best_values
        bests[better], best_values[better] = layouts[better], values[better]
        best_scores[better] = scored.value[better]
        if record_value is not None:
            record_value(float(best_scores[best_values.argmax()]))

        cognitive, social = _PULL * rng.random((2, *swarm.shape))
        swarm_best = bests[best_values.argmax()]
        pulls = cognitive * (bests - swarm) + social * (swarm_best - swarm)
        velocities = (inertia * velocities + pulls).clip(-top_speed, top_speed)
        swarm = (swarm + velocities).clip(low, high)
    return swarm_best[:antennas], swarm_best[antennas:]
