"""A training run: rounds of learning, each followed by validation and a checkpoint."""

import contextlib
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed

from agents.movable._learn.cloning import Cloner, demonstrate
from agents.movable._learn.learners import make_learner
from agents.movable._learn.recipes import Recipe
from agents.movable._learn.scenarios import Scenarios, one_for_each_source
from agents.movable._nets.tokens import EnvInterface
from agents.movable._nets.weights import AgentInfo, save_weights
from agents.movable._play.seeds import MAX_ROUNDS, first_channel_seed, noise_seed
from agents.movable._train.checkpoint import ValidationHistory, load_checkpoint, save_checkpoint
from agents.movable._train.curve import draw_curve, write_curve
from agents.movable._train.resuming import check_users_code
from agents.movable._train.trainable import check_trainable
from agents.movable._train.validation import Validation
from ma_gym._channels.identity import pack_ids
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.runner import Runner, progress_bar
from ma_gym._experiments.playing.schedule import EpisodeSchedule, schedule_episodes
from ma_gym._experiments.playing.setup import Setup
from ma_gym._experiments.records.channel_record import ChannelRecord
from ma_gym._experiments.records.description import describe, record_channels
from ma_gym._experiments.records.training_files import AGENT_FILE, CURVE_COLUMNS
from ma_gym._experiments.resume.fixed_runs import claim_folder
from ma_gym._formats.base.files import PathLike
from ma_gym._problem.channel import NeedsPathsError
from ma_gym._problem.objective import label_of
from ma_gym._sources.supply import ChannelSupply

_CLONING_ROUNDS = 8  # so that the teacher labels the student at several stages
_LEAST_LEARNING_ROUNDS = 12  # enough points for a curve
_LONGEST_ROUND = 200_000  # steps: under a minute, which is all that an interruption loses
_LONGEST_VARIED_ROUND = 600_000  # steps, with many scenarios, which take longer to validate
_TEACHER_SEEDS = range(2)  # of the episodes by which a resumed run knows its teacher again
_USUAL_YARDSTICK = "oracle"
_GENERAL_YARDSTICK = "search"  # which serves every channel and link
_REDRAW_SECONDS = 30.0  # between pictures of the curve, each of which takes about half a second


@dataclass(frozen=True)
class Checks:
    """How a run is validated, beside the count of episodes in its recipe."""

    channels: str | None = None  # a source to take in place of the training one
    yardstick: str = _USUAL_YARDSTICK  # the policy to compare with


def train(
    recipe: Recipe, scenarios: Scenarios, checks: Checks, out: PathLike, threads: int, verbose: bool
) -> ValidationHistory:
    """Train in the folder `out`, or resume there, and return the run's validation history."""
    setup = scenarios.first.setup
    check_trainable(recipe, scenarios)
    torch.set_num_threads(threads)
    validation = Validation(scenarios, checks.channels, recipe.validation_episodes, out)
    yardsticks = _schedule_yardsticks(validation, checks.yardstick)
    sources = {"training": _sources(scenarios.setups), "validation": _sources(validation.setups)}
    inputs = yardsticks[0].policy_digests
    teaching = []
    if recipe.algorithm == "bc":
        teacher = PolicySpec.parse(recipe.teacher)
        teaching = [schedule_episodes(setup, [teacher], _TEACHER_SEEDS, None)]
        inputs |= teaching[0].policy_digests
    run: dict[str, object] = {"command": "train", "env": setup.env_id, "settings": setup.keywords()}
    run["recipe"] = asdict(recipe)
    if scenarios.vary:
        run["vary"] = scenarios.vary
    if checks.yardstick != _USUAL_YARDSTICK:
        run["yardstick"] = checks.yardstick
    trainer = _Trainer(recipe, scenarios, validation)
    with claim_folder(out, run, inputs, sources=sources) as folder:
        check_users_code(folder, yardsticks, teaching)
        if (history := load_checkpoint(folder, trainer.learner)) is None:
            levels = validation.measure(yardsticks, Runner(threads, progress=verbose), folder)
            history = ValidationHistory(setup.metric, levels, [], {})
        if setup.metric == "final_objective":
            history.objective = label_of(setup.settings.scenario.objective)
        trainer.run(folder, history, verbose)
    return history


def network_for(setup: Setup) -> str:
    """The network that `ma-gym train` takes for these settings, unless it is given one."""
    interface = EnvInterface.of(setup.settings)
    has_slopes = "tx_slope" in interface.layout.shapes
    return "equivariant" if interface.only_moves and has_slopes else "mlp"


def _schedule_yardsticks(validation: Validation, chosen: str) -> list[EpisodeSchedule]:
    """The yardsticks' schedules. Where the oracle refuses the problem, the search stands in."""
    if chosen != _USUAL_YARDSTICK:
        return validation.schedules(_yardsticks(chosen))
    scenarios = [setup.settings.scenario for setup in validation.setups]
    if all(s.link == "downlink" and s.antennas_per_user == 1 for s in scenarios):
        with contextlib.suppress(NeedsPathsError):
            return validation.schedules(_yardsticks(chosen))
    warnings.warn(
        f"the yardstick is {_GENERAL_YARDSTICK}, since the oracle needs a channel of paths, in the "
        "downlink to users with one antenna",
        stacklevel=2,
    )
    return validation.schedules(_yardsticks(_GENERAL_YARDSTICK))


def _yardsticks(chosen: str) -> list[PolicySpec]:
    """The policies whose scores stand beside the learning curve: the chosen one and "hold"."""
    if chosen in CURVE_COLUMNS:
        raise ValueError(f"--yardstick {chosen} is also a column of the curve; write ./{chosen}")
    return [PolicySpec.parse(name) for name in dict.fromkeys([chosen, "hold"])]


def _sources(setups: Sequence[Setup]) -> list[ChannelRecord]:
    """The different sources of channels in these scenarios, in a fixed order."""
    records = {record_channels(setup.settings.channels) for setup in one_for_each_source(setups)}
    return sorted(records, key=str)


def _links(setups: Sequence[Setup]) -> str | None:
    """The packed identities of the links in these scenarios' sets and pools, if they have any."""
    links = [ChannelSupply(setup.settings).links() for setup in one_for_each_source(setups)]
    stored = [ids for ids in links if ids is not None]
    return pack_ids(np.concatenate(stored)) if stored else None


class _Trainer:
    """Plays a run's rounds: any of cloning first, and then those of reinforcement learning."""

    def __init__(self, recipe: Recipe, scenarios: Scenarios, validation: Validation) -> None:
        self._recipe = recipe
        self._scenarios = scenarios
        self._validation = validation
        self._teacher = PolicySpec.parse(recipe.teacher)
        setup = scenarios.first.setup
        self._cloning_rounds = 0
        if recipe.algorithm == "bc":
            self._cloning_rounds = min(_CLONING_ROUNDS, recipe.demonstrations)
            with setup.make() as env:  # in the student's observation, which it must make do with
                self._teacher.build(env)
        longest = _LONGEST_VARIED_ROUND if scenarios.vary else _LONGEST_ROUND
        rounds = max(_LEAST_LEARNING_ROUNDS, recipe.steps // longest)
        batch = recipe.hyperparameters["num_envs"] * setup.max_episode_steps
        batches = math.ceil(recipe.steps / batch)
        self._learning_rounds = min(rounds, batches, MAX_ROUNDS - _CLONING_ROUNDS)
        self.learner = make_learner(recipe, scenarios)
        self._cloner = Cloner(self.learner.actor)
        links = {"training": _links(scenarios.setups), "validation": _links(validation.setups)}
        self._links = {use: ids for use, ids in links.items() if ids is not None}

    def run(self, folder: Path, history: ValidationHistory, verbose: bool) -> None:
        """Play the rounds that `history` lacks, and write the folder's files after each."""
        self._logger = configure(str(folder / "tensorboard"), ["tensorboard"])
        rounds = 1 + self._cloning_rounds + self._learning_rounds
        with progress_bar(verbose) as bar:
            counter = bar.add_task("training", total=rounds, completed=len(history.curve))
            drawn = time.monotonic()
            for number in range(len(history.curve), rounds):
                self._play_round(number, history)
                save_checkpoint(folder, self.learner, history)
                self._publish(folder, history)
                if time.monotonic() > drawn + _REDRAW_SECONDS:
                    draw_curve(folder, history)
                    drawn = time.monotonic()
                bar.update(counter, advance=1, description=history.headline(history.curve[-1]))
        self._publish(folder, history)
        draw_curve(folder, history)
        self._logger.close()

    def _play_round(self, number: int, history: ValidationHistory) -> None:
        """Round 0 only validates. Each of the others has seeds of its own, so a run can resume."""
        began = time.perf_counter()
        last = history.curve[-1] if history.curve else {}
        seed = first_channel_seed(self._recipe.seed, number)
        set_random_seed(noise_seed(self._recipe.seed, number))
        steps = last.get("steps", 0)
        if number > self._cloning_rounds:
            steps += self._learn(number - self._cloning_rounds, seed)
        elif number > 0:
            steps += self._clone(number, seed)
        row = {"steps": steps, **self._validation.score(self.learner.actor, self._recipe)}
        row["seconds"] = last.get("seconds", 0.0) + time.perf_counter() - began
        history.record(row, self.learner.actor.state_dict())
        self._logger.record(f"validation/{history.metric}", row["mean"])
        self._logger.dump(steps)

    def _clone(self, number: int, seed: int) -> int:
        """Play a round of cloning; return how many steps the teacher labelled."""
        total, rounds = self._recipe.demonstrations, self._cloning_rounds
        episodes = total * number // rounds - total * (number - 1) // rounds
        student = self.learner.actor if number > 1 else None
        lesson = demonstrate(self._scenarios, self._teacher, range(seed, seed + episodes), student)
        self._logger.record("cloning/loss", self._cloner.fit(lesson, (number - 1) / rounds))
        return len(lesson[0])

    def _learn(self, number: int, seed: int) -> int:
        """Play a round of reinforcement learning; return how many steps it took."""
        before = self.learner.steps
        self.learner.learn(self._recipe.steps * number // self._learning_rounds, seed, self._logger)
        return self.learner.steps - before

    def _publish(self, folder: Path, history: ValidationHistory) -> None:
        """Write the best weights so far as the agent's file, and the curve."""
        recipe, setup = self._recipe, self._scenarios.first.setup
        record = {"env": setup.env_id, **asdict(recipe), "best": history.best}
        if self._scenarios.vary:
            record |= {"vary": self._scenarios.vary, "varied": self._scenarios.values()}
        info = AgentInfo(
            network=recipe.network,
            width=recipe.hyperparameters["width"],
            squashed=recipe.is_off_policy,
            settings=describe(setup.keywords()),
            training=describe(record | {"links": self._links}),
        )
        save_weights(folder / AGENT_FILE, info, history.weights)
        write_curve(folder, history)
