"""Playing one episode, and measuring it."""

import contextlib
import inspect
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numba.core import event

from ma_gym._envs.support import under_test
from ma_gym._envs.support.under_test import PolicyError
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.setup import Setup
from ma_gym._experiments.records.answers import channel_id
from ma_gym._experiments.records.journal import Record
from ma_gym._experiments.records.outcomes import history_fields, state_fields
from ma_gym._policies.fingerprint import Fingerprint
from ma_gym._policies.functions import takes_any_keyword
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._policies.solver import SolverPolicy
from ma_gym._problem.channel import AnyChannel, Channel
from ma_gym._problem.objective import ObjectiveLabel, label_of
from ma_gym._problem.scenario import Scenario
from ma_gym._scoring.score import score

METRICS = ("final_wsr", "mean_wsr", "return", "distance", "seconds")  # in a policy's record
# Finer than a printed figure can show, and they keep an episode's curve to two kilobytes.
_CURVE_POINTS = 200
_CURVE_DIGITS = 6
_STILL_DISTANCE = 1e-5  # wavelengths in an episode: above the slack that a plan to stay may have

Bound = Callable[[Channel, Scenario], float]  # an upper bound on the rate, in bit/s/Hz


class Step(NamedTuple):
    """What one step of an episode gave."""

    action: Any
    reward: float
    info: dict[str, Any]
    seconds: float  # spent deciding, and on the look-ahead that the decision used


class _SteppedEnvError(PolicyError):
    """The policy stepped or reset the environment under test."""


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """A call's result and its seconds, less any that Numba spent compiling or loading."""
    compiling = event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        began = time.perf_counter()
        result = function(*args, **kwargs)
        seconds = time.perf_counter() - began
    return result, seconds - (compiling.duration if compiling.done else 0.0)


def _progress(env: Any) -> tuple[int, int]:
    """The number of episodes begun and of steps in this one, which any reset or step changes."""
    return env.unwrapped._episodes_begun, int(env.unwrapped._simulation.episodes.steps[0])


def _is_blind(policy: Any) -> bool:
    """Whether `policy` is one of ours that never looks at its observation."""
    return getattr(getattr(policy, "act", None), "blind", False)


def play_steps(env: Any, policy: Any, observation: Any) -> Iterator[Step]:
    """Step an environment that was just reset until its episode ends.

    `predict` gets those of Stable-Baselines3's keywords that it accepts. The steps of a solver
    that returned its own beamformer are scored with it.
    """
    accepted = inspect.signature(policy.predict).parameters
    takes_any = takes_any_keyword(accepted)
    simulation = env.unwrapped._simulation
    is_blind = _is_blind(policy)
    if simulation.lookahead_seconds:
        simulation.look()  # times the first look-ahead again, without its compilation
    value = float(simulation.episodes.rates[0])
    state = None
    for step in itertools.count():
        offered = {"state": state, "episode_start": np.array([step == 0]), "deterministic": True}
        keywords = {name: offered[name] for name in offered if takes_any or name in accepted}
        progress = _progress(env)
        lookahead_seconds = 0.0 if is_blind else simulation.lookahead_seconds
        decision, seconds = timed(policy.predict, observation, **keywords)
        if _progress(env) != progress:
            raise _SteppedEnvError(
                "it steps or resets the environment under test; try moves on a copy, "
                "copy.deepcopy(env)"
            )
        action, state = decision if isinstance(decision, tuple) else (decision, None)
        observation, reward, terminated, truncated, info = env.step(action)
        if isinstance(policy, SolverPolicy) and (beamformer := policy.beamformer) is not None:
            reward, info = _rescored(env.unwrapped, beamformer, info, value)
        value = info.get("objective", info["weighted_sum_rate"])
        yield Step(action, float(reward), info, seconds + lookahead_seconds)
        if terminated or truncated:
            return


def _rescored(
    env: Any, beamformer: np.ndarray, info: dict[str, Any], value_before: float
) -> tuple[float, dict[str, Any]]:
    """A step's reward and info, had the environment used a solver's own beamformer."""
    tx, rx = env._simulation.true_positions(0)
    scored = score(env.channel, env.scenario, tx, rx, beamformer)
    info = dict(info, weighted_sum_rate=scored.weighted_sum_rate, user_rates=scored.user_rates)
    if "objective" in info:
        info["objective"] = scored.value
    if "target_met" in info:
        info["target_met"] = scored.target_met
    earned = scored.value - value_before if env.settings["reward"] == "gain" else scored.value
    return earned - env.settings["movement_cost"] * info["distance"], info


@contextlib.contextmanager
def started_episode(
    env: gymnasium.Env, setup: Setup, spec: PolicySpec, seed: int, keep_own_env: bool = False
) -> Iterator[tuple[Any, Any]]:
    """Begin the episode of a seed; yield a new policy for it, and its first observation.

    Within the block, `env` is the environment under test, and a `PolicyError` gains the label.
    """

    def reset() -> Any:
        observation, _ = env.reset(seed=seed, options=setup.reset_options())
        env.action_space.seed(seed)
        return observation

    with under_test.trial():
        observation = reset()
        progress = _progress(env)
        reads = under_test.current.reads
        try:
            policy = spec.build(env, keep_own_env)
            if _progress(env) != progress:  # the constructor played, to learn shapes or to train
                if under_test.current.reads > reads:
                    raise PolicyError(
                        "its constructor resets the environment under test and reads it, so it "
                        "may plan for another channel; the environment is already reset"
                    )
                observation = reset()
            under_test.current.tested = env.unwrapped
            yield policy, observation
        except PolicyError as error:
            raise type(error)(f"policy {spec.label!r} cannot be scored: {error}") from None


def run_episode(
    setup: Setup, spec: PolicySpec, seed: int, salt: int = 0, watch_state: bool = False
) -> Record:
    """Play one episode, and return its record.

    Args:
        setup: the environment.
        spec: the policy.
        seed: the episode's.
        salt: seeds the global generators together with `seed`, and changes nothing else.
        watch_state: whether to record, as "changed", the user's state that outlives the episode.
    """
    scenario = setup.settings.scenario
    hooks = filter(callable, (setup.settings.channels, scenario.beamforming, scenario.objective))
    channels = setup.channel_set if setup.has_users_channels else ()
    users_code = [code for code in (spec.users_code(), *hooks, *channels) if code is not None]
    watched = users_code if watch_state else []
    seeded = seeded_global_generators([seed, salt]) if users_code else contextlib.nullcontext()
    with warnings.catch_warnings(), seeded:
        before = _state_of(watched)
        warnings.filterwarnings("ignore", "the oracle stopped")  # the record says so
        warnings.filterwarnings("ignore", "the SNR is hopeless")  # said once, before the run
        try:
            record = _play_episode(setup, spec, seed, keep_own_env=False)
        except _SteppedEnvError:
            if not spec.may_own_env():
                raise
            record = _play_episode(setup, spec, seed, keep_own_env=True)
        after = _state_of(watched)
    if changed := sorted(name for name in before if before[name] != after.get(name)):
        record["changed"] = changed
    return record


def _state_of(users_code: list[Any]) -> dict[str, str]:
    """A digest of each variable in which these objects could keep state, by name."""
    tables = (Fingerprint(code, state_only=True).parts for code in users_code)
    return {name: digest for table in tables for name, digest in table.items()}


def _play_episode(setup: Setup, spec: PolicySpec, seed: int, keep_own_env: bool) -> Record:
    """One episode's record: the `METRICS`, "converged", "curve", its final state, and the rest."""
    record: Record = {}
    with (
        setup.make() as env,
        started_episode(env, setup, spec, seed, keep_own_env) as (policy, observation),
    ):
        unwrapped: Any = env.unwrapped
        if callable(setup.settings.channels):
            record |= _sampled_id(unwrapped._simulation.channel(0), setup)
        first_value = float(unwrapped._simulation.episodes.rates[0])
        steps = list(play_steps(env, policy, observation))
        distance = float(sum(step.info["distance"] for step in steps))
        if setup.is_still and distance > _STILL_DISTANCE:
            raise PolicyError(
                "it moves antennas, though it has movable=none or requires position_error=0, "
                "which are for fixed antennas; leave that out"
            )
        values = [step.info.get("objective", step.info["weighted_sum_rate"]) for step in steps]
        if setup.settings.has_noisy_pilots and (knowledge := _extra_knowledge(unwrapped, policy)):
            record["ceiling"] = knowledge
        if isinstance(policy, SolverPolicy) and policy.beamformer is not None:
            record["own_beamformer"] = True
        largest_value = float(np.abs([first_value, *values]).max())
        for part in spec.parts_of(policy):
            if isinstance(part, SolverPolicy):
                record |= part._review(steps[-1].action, part is policy, largest_value)
        simulation = unwrapped._simulation
        layout = simulation.tx_positions(0), simulation.rx_positions(0)
        record |= state_fields(*layout, steps[-1].info["user_rates"])
        if isinstance(policy, SolverPolicy) and (history := policy._first_history()) is not None:
            record |= history_fields(history, unwrapped.scenario)
            if policy._first_progress and policy._first_progress.misses_plan(unwrapped.scenario):
                record["history_misses_plan"] = True
    rates = [float(step.info["weighted_sum_rate"]) for step in steps]
    if "objective" in steps[-1].info:
        record |= _objective_fields(steps[-1].info, label_of(setup.settings.scenario.objective))
    record["curve"] = [float(f"{values[n - 1]:.{_CURVE_DIGITS}g}") for n in curve_steps(len(steps))]
    converged = getattr(policy, "converged", None)
    if converged is False and hasattr(policy, "_way_to_converge"):
        record["advice"] = policy._way_to_converge
    return {
        "final_wsr": rates[-1],
        "mean_wsr": float(np.mean(rates)),
        "return": sum(step.reward for step in steps),
        "distance": distance,
        "seconds": sum(step.seconds for step in steps),
        "converged": None if converged is None else bool(converged),
        **record,
    }


def _objective_fields(info: dict[str, Any], objective: ObjectiveLabel | None) -> Record:
    """The fields of a record that tell the objective, from the info of the last step.

    "final_objective" is the figure in its own sign, which a missed target does not have. Where
    that is not the environment's value, which is better when greater, "final_value" is.
    """
    value = float(info["objective"])
    if objective is None or not objective.minimize:
        return {"final_objective": value}
    fields: Record = {"final_objective": 0.0 - value, "final_value": value}
    if "target_met" in info:
        fields["target_met"] = bool(info["target_met"])
        if not fields["target_met"]:
            del fields["final_objective"]
    return fields


def score_in(record: Record, metric: str) -> float:
    """A record's `Setup.metric`, with its sign such that greater is better."""
    is_turned = metric == "final_objective" and "final_value" in record
    return record["final_value" if is_turned else metric]


def curve_steps(length: int) -> np.ndarray:
    """The steps of an episode, counted from 1, after which its record keeps the objective."""
    return np.linspace(1, length, min(length, _CURVE_POINTS)).round().astype(int)


def _extra_knowledge(env: Any, policy: Any) -> str | None:
    """How a policy learned more than the measurements tell, if it did."""
    settings = env._simulation.settings
    if settings.observes_paths and not _is_blind(policy):
        return f"takes observation={settings.observation!r}, which is computed from the paths"
    return env._revealed


def _sampled_id(channel: AnyChannel, setup: Setup) -> Record:
    """The field of a record that names a sampler's channel, if that has an id."""
    name = channel_id(channel, setup.settings.scenario)
    return {"channel": name} if name else {}


def run_bound(setup: Setup, bound: Bound, seed: int, salt: int = 0) -> Record:
    """The record of an upper bound on the channel with which the episode of `seed` begins."""
    with seeded_global_generators([seed, salt]):
        channel = setup.first_channel(seed)
        ceiling, seconds = timed(bound, channel, setup.settings.scenario)
    channel_field = _sampled_id(channel, setup) if callable(setup.settings.channels) else {}
    mean_field = {"mean_wsr": float(ceiling)} if setup.by_mean else {}
    return {"final_wsr": float(ceiling), **mean_field, "seconds": seconds, **channel_field}
