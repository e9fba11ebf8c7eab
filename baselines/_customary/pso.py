"""Particle swarm optimisation over all positions at once."""

from numbers import Integral, Real

import numpy as np

import ma_gym

_FIRST_INERTIA, _LAST_INERTIA = 0.9, 0.4  # the customary fall, from exploring to settling
_PULL = 1.4  # toward a particle's own best place, and toward the swarm's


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
) -> tuple[np.ndarray, np.ndarray]:
    """The best layout that a swarm finds. A side that does not move stays as given.

    A particle is scored at the feasible layout that `repair` makes of it, less `penalty` for each
    wavelength by which that moves its antennas. In a round, an antenna flies at most the share
    `speed_limit` of the side of its region or cell. Those two are tuned on training seeds, and the
    size of the swarm and its rounds are the customary ones.
    """
    wholes = ("particles", particles, 1), ("rounds", rounds, 1), ("seed", seed, 0)
    for name, count, least in wholes:
        if not isinstance(count, Integral) or count < least:
            raise ValueError(f"{name}={count!r} must be a whole number, at least {least}")
    for name, number in ("speed_limit", speed_limit), ("penalty", penalty):
        if not isinstance(number, Real) or not 0 <= number < np.inf:
            raise ValueError(f"{name}={number!r} must be a finite number, at least 0")
    rng, antennas = np.random.default_rng(seed), scenario.num_antennas
    start = np.concatenate([tx_positions, rx_positions])
    low, high = np.concatenate([scenario.tx_bounds, scenario.rx_bounds], axis=1)
    moves = np.repeat([scenario.moves_tx, scenario.moves_rx], [antennas, scenario.num_users])
    fastest = speed_limit * (high - low)

    swarm = np.concatenate(ma_gym.random_layouts(scenario, particles, rng), axis=1)
    velocities, own_best = np.zeros_like(swarm), swarm.copy()
    own_value = np.full(particles, -np.inf)
    for inertia in np.linspace(_FIRST_INERTIA, _LAST_INERTIA, rounds):
        layouts = np.concatenate(ma_gym.repair(scenario, *np.split(swarm, [antennas], 1)), axis=1)
        layouts[:, ~moves] = swarm[:, ~moves] = start[~moves]
        scored = ma_gym.score(channel, scenario, *np.split(layouts, [antennas], 1), slopes=False)
        values = scored.value - penalty * np.linalg.norm(layouts - swarm, axis=-1).sum(axis=1)
        better = values > own_value
        own_best[better], own_value[better] = layouts[better], values[better]

        own, common = _PULL * rng.random((2, *swarm.shape))
        pulls = own * (own_best - swarm) + common * (own_best[own_value.argmax()] - swarm)
        velocities = (inertia * velocities + pulls).clip(-fastest, fastest)
        swarm = (swarm + velocities).clip(low, high)
    best = own_best[own_value.argmax()]
    return best[:antennas], best[antennas:]
