"""Movable-antenna wireless networks as Gymnasium environments."""

from ma_gym._beamforming import sinr, weighted_sum_rate, wmmse
from ma_gym._channel import Channel
from ma_gym._envs.registration import register as _register
from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._envs.vector import MovableAntennaVectorEnv
from ma_gym._policy import Policy
from ma_gym._scenario import Scenario
from ma_gym._solution import Solution

__all__ = [
    "Channel",
    "MovableAntennaEnv",
    "MovableAntennaVectorEnv",
    "Policy",
    "Scenario",
    "Solution",
    "sinr",
    "weighted_sum_rate",
    "wmmse",
]

_register()
