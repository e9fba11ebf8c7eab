"""Movable-antenna wireless networks as Gymnasium environments.

Importing this package registers "MovableAntenna-v0" and "MovableAntennaTracking-v0". The names in
`__all__` are public; modules that start with an underscore are not.
"""

from ma_gym._beamforming import sinr, weighted_sum_rate, wmmse
from ma_gym._channel import Channel
from ma_gym._channels.load import load_paths
from ma_gym._channels.pool import PathPool
from ma_gym._channels.sionna_paths import from_sionna
from ma_gym._channels.storage import load_channels, load_solution, save_channels, save_solution
from ma_gym._envs.registration import register as _register
from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._envs.vector import MovableAntennaVectorEnv
from ma_gym._experiments.evaluation import evaluate
from ma_gym._experiments.results import Evaluation
from ma_gym._policy import Policy
from ma_gym._scenario import Scenario
from ma_gym._solution import Solution

__all__ = [
    "Channel",
    "Evaluation",
    "MovableAntennaEnv",
    "MovableAntennaVectorEnv",
    "PathPool",
    "Policy",
    "Scenario",
    "Solution",
    "evaluate",
    "from_sionna",
    "load_channels",
    "load_paths",
    "load_solution",
    "save_channels",
    "save_solution",
    "sinr",
    "weighted_sum_rate",
    "wmmse",
]

_register()
