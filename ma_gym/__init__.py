"""Movable-antenna wireless networks as Gymnasium environments.

Importing this package registers "MovableAntenna-v0", "MovableAntennaTracking-v0" and
"MovableAntennaPilots-v0". The names in `__all__` are public; modules that start with an underscore
are not.
"""

import importlib as _importlib
import typing as _typing

from ma_gym import _moved
from ma_gym._channels.pool import PathPool
from ma_gym._envs.registration import parallel_env
from ma_gym._envs.registration import register as _register
from ma_gym._envs.single import MovableAntennaEnv
from ma_gym._envs.vector import MovableAntennaVectorEnv
from ma_gym._formats.load import load_paths
from ma_gym._formats.storage import load_channels, load_solution, save_channels, save_solution
from ma_gym._formats.tracers.sionna_paths import from_sionna
from ma_gym._policies.policy import Policy
from ma_gym._problem.channel import Channel
from ma_gym._problem.functions import Objective, States
from ma_gym._problem.objective import sinr, weighted_sum_rate
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.solution import Solution
from ma_gym._scoring.beamforming import wmmse
from ma_gym._scoring.layouts import random_layouts, repair
from ma_gym._scoring.score import Score, score

if _typing.TYPE_CHECKING:
    from ma_gym._api.evaluation import evaluate, sweep
    from ma_gym._api.stored import load_run, report
    from ma_gym._experiments.playing.episode_channels import draw_channels
    from ma_gym._policies.solver import SolverPolicy
    from ma_gym._reports.layout import plot_layout
    from ma_gym._reports.results import Evaluation, Sweep

__all__ = [
    "Channel",
    "Evaluation",
    "MovableAntennaEnv",
    "MovableAntennaVectorEnv",
    "Objective",
    "PathPool",
    "Policy",
    "Scenario",
    "Score",
    "Solution",
    "SolverPolicy",
    "States",
    "Sweep",
    "draw_channels",
    "evaluate",
    "from_sionna",
    "load_channels",
    "load_paths",
    "load_run",
    "load_solution",
    "parallel_env",
    "plot_layout",
    "random_layouts",
    "repair",
    "report",
    "save_channels",
    "save_solution",
    "score",
    "sinr",
    "sweep",
    "weighted_sum_rate",
    "wmmse",
]

# Loaded on first use, which spares every worker process that only steps their libraries.
_LATER = {
    "Evaluation": "ma_gym._reports.results",
    "SolverPolicy": "ma_gym._policies.solver",
    "Sweep": "ma_gym._reports.results",
    "draw_channels": "ma_gym._experiments.playing.episode_channels",
    "evaluate": "ma_gym._api.evaluation",
    "load_run": "ma_gym._api.stored",
    "plot_layout": "ma_gym._reports.layout",
    "report": "ma_gym._api.stored",
    "sweep": "ma_gym._api.evaluation",
}

_register()
_moved.forward(_moved.MOVED)


def __getattr__(name: str) -> _typing.Any:
    if name in _LATER:
        return getattr(_importlib.import_module(_LATER[name]), name)
    raise AttributeError(f"module 'ma_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
