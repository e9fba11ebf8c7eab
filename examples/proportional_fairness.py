"""Your own objective: proportional fairness, with regularised zero forcing.

It lies between the two built-in aims, the sum rate and `objective="min_rate"`.
"""

import numpy as np

import ma_gym


def geometric_mean_rate(states: ma_gym.States) -> np.ndarray:
    return states.user_rates.prod(axis=1) ** (1 / states.scenario.num_users)  # [N,K] → [N]


if __name__ == "__main__":
    problem = {"num_antennas": 4, "num_users": 4, "objective": geometric_mean_rate}
    policies = ["search", "alternating", "oracle", "hold"]
    ma_gym.evaluate(policies, episodes=5, beamforming="rzf", **problem)
