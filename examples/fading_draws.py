"""One layout for many fading draws, for antennas that move more slowly than the channel fades.

The paths' directions and the line of sight stay, and the other paths' gains are drawn anew. The
layout climbs the mean rate of some draws, and is scored on others. The beams follow each draw.
"""

from dataclasses import replace

import numpy as np

import ma_gym

RICIAN_FACTOR = 3  # the line of sight's power, over that of all other paths
SCENARIO = ma_gym.Scenario(num_antennas=4, tx_region=3, max_power_dbm=10, noise_power_dbm=-94)
OPTIONS = {"carrier_ghz": 5, "rician_factor": RICIAN_FACTOR}


def fading_draws(site: ma_gym.Channel, count: int, seed: int) -> list[ma_gym.Channel]:
    """Channels with the site's directions and its path 0, which is the line of sight."""
    users, paths = site.path_gains.shape
    direct = site.path_gains[:, :1]
    deviation = np.abs(direct) / np.sqrt(2 * RICIAN_FACTOR * (paths - 1))  # of each part of a gain
    real, imaginary = np.random.default_rng(seed).normal(size=(2, count, users, paths - 1))
    return [
        ma_gym.Channel(site.tx_directions, site.rx_directions, np.hstack([direct, scattered]))
        for scattered in deviation * (real + 1j * imaginary)
    ]


def design(draws: list[ma_gym.Channel], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions [M,2] and [K,2] that climb the draws' mean rate from a random layout."""
    (tx,), (rx,) = ma_gym.random_layouts(SCENARIO, 1, seed)
    for step in np.geomspace(0.2, 0.005, 40):  # in wavelengths
        result = ma_gym.score(draws, SCENARIO, tx, rx)
        tx = tx + step * np.sign(result.tx_slope.mean(axis=0))
        rx = rx + step * np.sign(result.rx_slope.mean(axis=0))
        tx, rx = ma_gym.repair(SCENARIO, tx, rx)
    return tx, rx


if __name__ == "__main__":
    (site,) = ma_gym.draw_channels(1, scenario=SCENARIO, channels="rician", channel_options=OPTIONS)
    seen = fading_draws(site, 50, seed=0)
    unseen = fading_draws(site, 1000, seed=1)
    candidates = [design(seen, seed) for seed in range(4)]
    best = max(candidates, key=lambda layout: ma_gym.score(seen, SCENARIO, *layout).value.mean())
    fixed = ma_gym.random_layouts(replace(SCENARIO, movable="none", initial_layout="compact"), 1)
    for name, layout in ("designed layout", best), ("fixed array", fixed):
        rates = ma_gym.score(unseen, SCENARIO, *layout).value
        half_width = 1.96 * rates.std(ddof=1) / np.sqrt(len(rates))  # of the 95% interval
        print(f"{name}: {rates.mean():.2f} ± {half_width:.2f} bit/s/Hz on unseen draws")
