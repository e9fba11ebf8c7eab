"""Playing one episode, and measuring it."""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numba.core import event

from ma_gym._channel import Channel
from ma_gym._channels.supply import ChannelSupply
from ma_gym._experiments.policies import PolicySpec
from ma_gym._experiments.setup import Setup
from ma_gym._scenario import Scenario

METRICS = ("final_wsr", "mean_wsr", "return", "distance", "seconds")

Record = dict[str, Any]
Bound = Callable[[Channel, Scenario], float]


class Step(NamedTuple):
    reward: float
    info: dict[str, Any]
    seconds: float  # spent deciding


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """A call's result and its seconds, less any that Numba spent compiling or loading."""
    compiling = event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        began = time.perf_counter()
        result = function(*args, **kwargs)
        seconds = time.perf_counter() - began
    return result, seconds - (compiling.duration if compiling.done else 0.0)


def play(env: gymnasium.Env, policy: Any, observation: Any) -> Iterator[Step]:
    """Step an environment that was just reset until its episode ends."""
    accepted, state, first = inspect.signature(policy.predict).parameters, None, True
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    while True:
        offered = {"state": state, "episode_start": np.array([first]), "deterministic": True}
        extra = {name: value for name, value in offered.items() if takes_any or name in accepted}
        decision, seconds = timed(policy.predict, observation, **extra)
        action, state = decision if isinstance(decision, tuple) else (decision, None)
        observation, reward, terminated, truncated, info = env.step(action)
        yield Step(float(reward), info, seconds)
        if terminated or truncated:
            return
        first = False


def run_episode(setup: Setup, spec: PolicySpec, seed: int) -> Record:
    with setup.make() as env, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the oracle stopped")  # the record says so
        warnings.filterwarnings("ignore", "the SNR is hopeless")  # said once, before the run
        observation, _ = env.reset(seed=seed)
        env.action_space.seed(seed)
        policy = spec.build(env)
        steps = list(play(env, policy, observation))
    rates = [float(step.info["weighted_sum_rate"]) for step in steps]
    converged = getattr(policy, "converged", None)
    return {
        "final_wsr": rates[-1],
        "mean_wsr": float(np.mean(rates)),
        "return": sum(step.reward for step in steps),
        "distance": float(sum(step.info["distance"] for step in steps)),
        "seconds": sum(step.seconds for step in steps),
        "converged": None if converged is None else bool(converged),
    }


def first_channel(setup: Setup, seed: int) -> Channel:
    """The channel with which the episode of this seed begins."""
    generator = gymnasium.utils.seeding.np_random(seed)[0]
    batch, _ = ChannelSupply(setup.settings).draw([generator])
    return Channel(*(array[0] for array in batch))


def run_bound(setup: Setup, bound: Bound, seed: int) -> Record:
    ceiling, seconds = timed(bound, first_channel(setup, seed), setup.settings.scenario)
    return {"final_wsr": float(ceiling), "seconds": seconds}
