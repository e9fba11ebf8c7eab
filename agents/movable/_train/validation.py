"""Scoring an actor during training, on episodes that it does not train on."""

import functools
import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from torch import nn

from agents.movable._learn.evolution import score_episodes
from agents.movable._learn.recipes import Recipe
from agents.movable._learn.scenarios import Drawn, Scenarios
from agents.movable._nets.mapping import MappingActor, Population
from agents.movable._play.agent import decide
from agents.movable._play.exploring import MappingController
from agents.movable._play.seeds import VALIDATION_SEED
from ma_gym._experiments.playing.episode import score_in
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.runner import Runner
from ma_gym._experiments.playing.schedule import EpisodeSchedule, schedule_episodes
from ma_gym._experiments.playing.setup import Setup
from ma_gym._experiments.records.folders import stored_version
from ma_gym._experiments.resume.replay_check import as_in_folder
from ma_gym._formats.base.files import PathLike
from ma_gym._problem.objective import meets_target
from ma_gym._reports.statistics import Estimate, grouped_interval, mean_interval
from ma_gym._sources.supply import ChannelSupply

_EPISODES_OF_A_SCENARIO = 4  # where there are many: four cost little more than one


class _ScenarioEpisodes(NamedTuple):
    """The episodes of one scenario. Each plays a different channel."""

    setup: Setup
    span: range  # the seeds allotted to the scenario
    seeds: Sequence[int]  # those of the span that repeat no channel


class Validation:
    """The validation episodes of a run. Runs that differ only in their seed share them.

    Args:
        scenarios: those of training.
        channels: a source to take in place of the training one.
        episodes: how many, unless there are fewer channels.
        out: the run's folder.
    """

    def __init__(
        self, scenarios: Scenarios, channels: str | None, episodes: int, out: PathLike
    ) -> None:
        if channels is not None and stored_version(out) == 1:
            raise ValueError(f"{out} was begun without --validation-channels; give a new folder")
        seeds = range(VALIDATION_SEED, VALIDATION_SEED + episodes)
        size = _EPISODES_OF_A_SCENARIO if scenarios.vary else episodes
        generator = np.random.default_rng(VALIDATION_SEED)
        self._draws_scenarios = bool(scenarios.vary)
        self._groups = []
        for start in range(0, episodes, size):
            drawn = scenarios.draw(generator) if scenarios.vary else scenarios.first
            setup = as_in_folder(_held_out(drawn, channels), out)
            span = seeds[start : start + size]
            distinct = setup.without_repeats(span) if setup.deals else span
            self._groups.append(_ScenarioEpisodes(setup, span, distinct))

    @property
    def setups(self) -> list[Setup]:
        return [group.setup for group in self._groups]

    def score(self, actor: nn.Module, recipe: Recipe) -> Estimate:
        """The mean over the episodes, with its 95% interval.

        Where scenarios are drawn, the episodes of each are alike. The interval then counts
        scenarios, and "scenarios" says how many. Under "least_power", "missed" counts the episodes
        that end short of the target rate, if there are any.
        """
        scores = [_play(group, actor, recipe) for group in self._groups]
        values = np.concatenate(scores)
        if self._draws_scenarios:
            estimate = grouped_interval(scores) | {"scenarios": len(scores)}
        else:
            estimate = mean_interval(values)
        setup = self._groups[0].setup
        is_power = setup.settings.scenario.objective == "least_power" and not setup.by_return
        if is_power and (missed := np.count_nonzero(~meets_target(values))):
            estimate["missed"] = int(missed)
        return estimate

    def schedules(self, yardsticks: Sequence[PolicySpec]) -> list[EpisodeSchedule]:
        """A schedule for each scenario and yardstick; refuse a yardstick that cannot play one."""
        schedules = []
        for setup, span, _ in self._groups:
            # Ours ask for the observation that they need; a user's gets the run's.
            cheap = replace(setup, settings=replace(setup.settings, observation="local"))
            for spec in yardsticks:
                played = cheap if spec.users_code() is None else setup
                schedules.append(schedule_episodes(played, [spec], span, None))
        return schedules

    def measure(
        self, schedules: Sequence[EpisodeSchedule], runner: Runner, folder: Path
    ) -> dict[str, float]:
        """Play the yardsticks' schedules into the folder; return their mean scores, by label."""
        seeds = {seed for group in self._groups for seed in group.seeds}
        scheduled = itertools.chain.from_iterable(schedule.tasks.items() for schedule in schedules)
        tasks = {(label, seed): task for (label, seed), task in scheduled if seed in seeds}
        records = runner.run(tasks, folder)
        scores: dict[str, list[float]] = {}
        for label, seed in tasks:
            record = records[label, seed]
            if "error" in record:
                raise ValueError(f"{label} failed on seed {seed}: {record['error']}")
            scores.setdefault(label, []).append(score_in(record, self._groups[0].setup.metric))
        return {label: float(np.mean(values)) for label, values in scores.items()}


def _held_out(training: Drawn, channels: str | None) -> Setup:
    """The same scenario on the channels that validate it.

    They are `channels` if given, the "validation" split of a set that trains on its "train" split,
    and otherwise the training source.
    """
    setup, keywords = training.setup, training.keywords
    options = dict(keywords.get("channel_options", {}))
    if channels is not None:
        options.pop("split", None)
        changes = {"channels": channels, "channel_options": options}
        setup = Setup.of(setup.env_id, keywords | changes)
    elif setup.channel_set and options.get("split") == "train":
        changes = {"channel_options": options | {"split": "validation"}}
        setup = Setup.of(setup.env_id, keywords | changes)
    _check_held_out(training.setup, setup)
    return setup


def _play(group: _ScenarioEpisodes, actor: nn.Module, recipe: Recipe) -> np.ndarray:
    """The actor's score in each episode of one scenario."""
    setup = group.setup
    count = len(group.seeds)
    actor = recipe.actor_for(actor, setup)
    envs: Any = gymnasium.make_vec(setup.env_id, count, **setup.keywords())
    options = [setup.for_seed(seed).reset_options() or {} for seed in group.seeds]
    start = envs._reset(group.seeds, np.ones(count, bool), options if any(options) else {})[0]
    act: Any = functools.partial(decide, actor, recipe.is_off_policy)
    if isinstance(actor, MappingActor):
        act = MappingController(Population.of(actor), setup.settings, count)
    return score_episodes(envs, setup, act, start)


def _check_held_out(training: Setup, validation: Setup) -> None:
    """Refuse validation channels that change the observation's size; warn of shared ones.

    Only a set is warned of: a pool's users combine in too many ways to be learned by heart.
    """
    supplies = [ChannelSupply(setup.settings) for setup in (training, validation)]
    if training.settings.observation == "full" and supplies[0].shape != supplies[1].shape:
        raise ValueError(
            f"observation='full' has room for {supplies[0].shape} in training and for "
            f"{supplies[1].shape} in validation; use channels of one shape"
        )
    trained, validated = (supply.links() for supply in supplies)
    if trained is None or validated is None:
        return
    if training.channel_set and np.isin(validated, trained).any():
        warnings.warn(
            "validation plays channels that training plays too, so its score flatters the agent; "
            "use --set channel_options.split=train, or --validation-channels",
            stacklevel=2,
        )
