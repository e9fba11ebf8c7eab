"""The best of many random layouts: the least that an optimizer should achieve."""

from numbers import Integral

import numpy as np

import ma_gym

DRAWS = 2500  # as in Ma, Zhu and Zhang
_BATCH = 500  # layouts to score at once, which bounds the memory


def solve_best_random(
    channel: ma_gym.Channel,
    scenario: ma_gym.Scenario,
    tx_positions: np.ndarray,
    rx_positions: np.ndarray,
    *,
    draws: int = DRAWS,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The best of `draws` random feasible layouts. What does not move stays as given.

    Returns the antennas' positions [M,2] and the users' [K·R,2].
    """
    for name, count, least in ("draws", draws, 1), ("seed", seed, 0):
        if not isinstance(count, Integral) or count < least:
            raise ValueError(f"{name}={count!r} must be a whole number, at least {least}")
    rng = np.random.default_rng(seed)
    best_value, best_layout = -np.inf, (tx_positions, rx_positions)
    for done in range(0, draws, _BATCH):
        tx, rx = ma_gym.random_layouts(scenario, min(_BATCH, draws - done), rng)
        if not scenario.moves_tx:
            tx[:] = tx_positions
        rx = np.where(scenario.rx_movable[:, None], rx, rx_positions)
        values = ma_gym.score(channel, scenario, tx, rx, slopes=False).value
        if values.max() > best_value:
            best_value, best_layout = values.max(), (tx[values.argmax()], rx[values.argmax()])
    return best_layout
