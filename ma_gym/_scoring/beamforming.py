"""The public `wmmse`, which beamforms for a channel matrix that the user brings."""

import math
from typing import Any

import numpy as np

from ma_gym._kernels.beams.beamformers import wmmse_beams
from ma_gym._kernels.beams.best_loads import new_wmmse_workspace
from ma_gym._kernels.beams.loads import new_loads
from ma_gym._kernels.packing import link_snr, pad, zeros
from ma_gym._links.links import Optimum
from ma_gym._problem.objective import check_matrix
from ma_gym._problem.scenario import Scenario, has_default_link


def wmmse(channel_matrix: Any, scenario: Scenario) -> np.ndarray:
    """The default beamformer W [M,K·R], in √watts, for the channel matrix H [M,K·R].

    It is a fixed point of WMMSE at full power. Where users crowd each other, it is the best of
    several starts. In another link, or under "min_rate" or "least_power", it is what
    `beamforming="wmmse"` stands for there.
    """
    h = check_matrix("channel_matrix", channel_matrix, scenario)
    link_snr(h.T[None] / math.sqrt(len(h)), scenario)  # refuses an SNR past the limit
    if not has_default_link(scenario):
        return Optimum(h[None], scenario).beams[0]
    channel = pad(h.T * math.sqrt(scenario.max_power / scenario.noise_power))
    weights = pad(np.array(scenario.user_weights))
    beams = zeros(*h.T.shape)
    wmmse_beams(channel, weights, new_wmmse_workspace(len(channel)), new_loads(len(channel)), beams)
    return beams[:, : len(h)].T * math.sqrt(scenario.max_power)
