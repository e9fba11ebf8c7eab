"""The uplink on ports: slow fluid-antenna multiple access, from settings alone.

A receiver has one antenna, which it switches among 100 ports on a line. It hears its own
transmitter and two others, all equally strong on average, and nobody precodes. It takes the port at
which the others have faded most beside its own: that of the best SIR, |h₀|² / (|h₁|² + |h₂|²).

Ports belong to the base station, so that is the receiver here, and the transmitters are its users.
"""

import numpy as np

import ma_gym

THRESHOLDS_DB = np.array([0, 5, 10])  # an SIR below the threshold is an outage


def problem(paths: int) -> dict:
    """The settings. With more paths, a channel comes closer to Jakes's Gaussian model."""
    return {
        "link": "uplink",  # in which every user sends at full power
        "num_users": 3,
        "weights": (1, 0, 0),  # only user 0's rate counts
        "num_antennas": 1,
        "tx_region": (4, 0),
        "ports": (100, 1),
        "movable": "tx",
        "max_step": 4,  # any port is one step away
        "channels": "rayleigh",
        "channel_options": {"angles": "ring", "reference_gain_db": 0, "path_loss_exponent": 0},
        "num_tx_paths": paths,
        "num_rx_paths": paths,
        "noise_power_dbm": -50,  # 80 dB below the signals, so it plays no part
    }


def outages(rates: list[float]) -> np.ndarray:
    """For each threshold, the share of the rates log₂(1 + SIR) that miss it."""
    least_rates = np.log2(1 + 10 ** (THRESHOLDS_DB / 10))
    return np.mean(np.array(rates)[:, None] < least_rates, axis=0)


if __name__ == "__main__":
    # `hold` stays on the middle port, as a fixed antenna would.
    run = ma_gym.evaluate(["search", "hold"], episodes=12, max_episode_steps=1, **problem(paths=32))
    for policy in run.summary:
        rates = [row["final_wsr"] for row in run.episodes if row["policy"] == policy]
        print(f"{policy}: outages of {outages(rates)} at {THRESHOLDS_DB} dB")
