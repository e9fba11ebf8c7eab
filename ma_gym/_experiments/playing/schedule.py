"""The episodes of one comparison, and all that is known about them before they are played."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gymnasium

from ma_gym._envs.support.under_test import PolicyError
from ma_gym._experiments.playing.episode import Bound, run_bound, run_episode, started_episode
from ma_gym._experiments.playing.imports import as_imported
from ma_gym._experiments.playing.policies import PolicySpec
from ma_gym._experiments.playing.remarks import Provenance, remarks_on
from ma_gym._experiments.playing.replay import Task, UsersTask
from ma_gym._experiments.playing.setup import INTERFACE_SETTINGS, MOVEMENT_SETTINGS, Setup
from ma_gym._experiments.records.answers import answers_of, answers_of_set
from ma_gym._experiments.records.description import describe, record_channels
from ma_gym._experiments.records.digests import InputDigests
from ma_gym._experiments.records.journal import Key
from ma_gym._experiments.records.ledger import BOUND_LABEL, Entry, Point, title_of
from ma_gym._policies.fingerprint import digest
from ma_gym._policies.generators import seeded_global_generators
from ma_gym._policies.solver import is_solver
from ma_gym._policies.user_code import is_our_module
from ma_gym._problem.channel import has_paths
from ma_gym._problem.functions import FUNCTION_SETTINGS, Objective, name_of
from ma_gym._problem.objective import label_of

_STORED_AS_GIVEN = type(None), bool, int, float  # text may stand for an object that had this name


@dataclass
class EpisodeSchedule:
    """What will be played at one point of a comparison.

    Attributes:
        setup: the problem.
        seeds: those that each policy plays.
        point: the same, as a folder records it.
        specs: by label, the setup with that policy's interface, and its spec or the bound.
        trial_seed: one whose episode has another link than the default, or a channel without paths.
            Our policies and our bound are tried on it, so that one that refuses does so early.
    """

    setup: Setup
    seeds: range
    point: Point
    specs: dict[str, tuple[Setup, PolicySpec | Bound]] = field(default_factory=dict)
    trial_seed: int | None = None

    def runs_users_code(self, label: str) -> bool:
        """Whether a label's episodes rest on code of the user's, in the policy or the problem."""
        inputs = [self.point.entries[label].content, *(self.point.inputs or {}).values()]
        return any(digests and digests.code for digests in inputs)

    def task(self, label: str, seed: int) -> Task:
        """The call that plays one episode, in this process or another, and returns its record."""
        setup, spec = self.specs[label]
        play: Task = run_bound
        if isinstance(spec, PolicySpec):
            # Once is enough, and a look at all of a user's state takes time.
            play = functools.partial(run_episode, watch_state=seed == self.seeds[0])
        task = functools.partial(play, setup.for_seed(seed), spec, seed)
        if not self.runs_users_code(label):
            return task
        problem = [digests.code for digests in (self.point.inputs or {}).values()]
        return UsersTask(task, (self.point.entries[label].family, *problem))

    @property
    def tasks(self) -> dict[Key, Task]:
        """All of its tasks, by label and seed."""
        return {(label, s): self.task(label, s) for label in self.specs for s in self.seeds}

    @property
    def policy_digests(self) -> dict[str, InputDigests]:
        """Those of each policy, by its title."""
        entries = self.point.entries.items()
        return {title_of(label): entry.content for label, entry in entries if entry.content}

    def add_answers(self) -> None:
        """Enter in the point what the user's channels, beamformer and objective return."""
        inputs, keywords = self.point.inputs or {}, self.setup.keywords()
        scenario = self.setup.settings.scenario
        for setting, digests in inputs.items():
            if callable(keywords[setting]):
                answers = answers_of(setting, keywords[setting], scenario, self.setup.first_channel)
                inputs[setting] = digests._replace(answers=answers)
        if self.setup.has_users_channels:
            answers = answers_of_set(self.setup.channel_set, scenario)
            inputs["channels"] = inputs["channels"]._replace(answers=answers)


def schedule_episodes(
    setup: Setup, specs: Sequence[PolicySpec], seeds: range, bound: Bound | None
) -> EpisodeSchedule:
    """`schedule_points` for one point."""
    return schedule_points([(setup, specs)], seeds, bound)[0]


def schedule_points(
    points: Sequence[tuple[Setup, Sequence[PolicySpec]]], seeds: range, bound: Bound | None
) -> list[EpisodeSchedule]:
    """A schedule for each setup and its policies. A policy that cannot be built is refused now."""
    # Every digest is taken before any of the user's code runs, which may change its state.
    schedules = [EpisodeSchedule(setup, seeds, _point(setup, s, seeds)) for setup, s in points]
    for schedule, (_, specs) in zip(schedules, points, strict=True):
        schedule.trial_seed = schedule.setup.seed_beyond_default_model(seeds)
        for spec in specs:
            _add_policy(schedule, spec)
        if bound is not None:
            _add_bound(schedule, bound)
    return schedules


def schedule_as_stored(
    schedule: EpisodeSchedule, label: str, point: Point, entry: Entry
) -> EpisodeSchedule | None:
    """One label of a schedule, with a stored point's settings and a stored entry's options.

    None if those cannot be made again, since the folder keeps only the name or digest of one.
    """
    asked, spec = schedule.point, schedule.specs[label][1]
    if point.source != asked.source and point.source.kind != "model":
        return None
    try:
        keywords = schedule.setup.keywords() | _changes(asked.settings, point.settings)
        setup = replace(Setup.of(schedule.setup.env_id, keywords), deals=schedule.setup.deals)
    except ValueError:  # such as the name of a function
        return None
    is_same_function = point.settings["objective"] == asked.settings["objective"]
    if is_same_function and point.objective != asked.objective:
        return None
    if isinstance(spec, PolicySpec):
        changes = _changes(asked.entries[label].options, entry.options)
        for name, value in changes.items():
            is_text = isinstance(spec.options.get(name), str) and entry.source != "saved"
            if not isinstance(value, _STORED_AS_GIVEN) and not is_text:
                return None
        kept = {name: value for name, value in spec.options.items() if name in entry.options}
        spec = replace(spec, options=kept | changes)
        setup = setup.for_policy(spec)
    return EpisodeSchedule(setup, schedule.seeds, asked, {label: (setup, spec)})


def _changes(asked: dict[str, Any], stored: dict[str, Any]) -> dict[str, Any]:
    """The stored values that the call lacks or gives otherwise."""
    return {name: value for name, value in stored.items() if (name, value) not in asked.items()}


def _point(setup: Setup, specs: Sequence[PolicySpec], seeds: range) -> Point:
    """The record of a problem and its policies, as far as it is known before any is built."""
    source = record_channels(setup.settings.channels)
    point = Point(0, {}, describe(setup.keywords()), {}, setup.metric, source, _inputs(setup))
    if point.has_own_objective:
        point.objective = label_of(setup.settings.scenario.objective)
    for spec in specs:
        point.entries[spec.label] = Entry(
            source=spec.title,
            options=_described_options(spec),
            family=spec.family or spec.label,
            varied=describe({name: spec.options[name] for name in spec.varied}),
            text=spec.text,
            weights=spec.weights,
            content=InputDigests.of_policy(spec.users_code()),
            seeds=set(seeds),
        )
    return point


def _inputs(setup: Setup) -> dict[str, InputDigests]:
    """The digests of the channels, with any registered wrappers, and of the user's functions."""
    keywords = setup.keywords()
    channels = keywords["channels"]
    wrappers = gymnasium.spec(setup.env_id).additional_wrappers
    code: Any = [(wrapper.entry_point, wrapper.kwargs) for wrapper in wrappers] or None
    if callable(channels) or setup.has_users_channels:
        own = _users_own(channels)
        code = (own, code) if code else own
    parts = {"channels": digest(str(record_channels(channels)).encode())}
    inputs = {"channels": InputDigests.of_code(code)._replace(parts=parts)}
    for setting in FUNCTION_SETTINGS:
        if callable(keywords[setting]):
            inputs[setting] = InputDigests.of_code(_users_own(keywords[setting]))
    return inputs


def _users_own(value: Any) -> Any:
    """A setting's value, without our `ImportedFunction` or `Objective` around it."""
    if imported := as_imported(value):
        value = imported.__wrapped__
    return value.function if isinstance(value, Objective) else value


def _described_options(spec: PolicySpec) -> dict[str, Any]:
    """A policy's options as JSON. A saved agent's path is a digest, so the agent may be moved."""
    options = dict(spec.options)
    if spec.title == "saved" and "path" in options:
        path = Path(options["path"])
        files = sorted(path.glob("[!.]*.npz")) if path.is_dir() else [path]
        options["path"] = digest(*(file.read_bytes() for file in files))
    return describe(options)


def _add_bound(schedule: EpisodeSchedule, bound: Bound) -> None:
    if schedule.setup.settings.channel_changes:
        raise ValueError("the upper bound is for a channel that does not drift; leave it out")
    if schedule.setup.settings.position_error:
        raise ValueError(
            "the upper bound is for layouts that keep the constraints, and under position_error "
            "antennas may stand outside their regions or too close; leave it out"
        )
    if BOUND_LABEL in schedule.specs:
        raise ValueError(f"the label {BOUND_LABEL!r} is the bound's; give the policy another")
    is_ours = is_our_module(getattr(bound, "__module__", None) or "")
    if is_ours and schedule.trial_seed is not None:
        run_bound(schedule.setup, bound, schedule.trial_seed)
    digests = InputDigests.of_code(None if is_ours else bound)
    entry = Entry(BOUND_LABEL, {}, BOUND_LABEL, content=digests, seeds=set(schedule.seeds))
    if schedule.point.has_own_objective:
        entry.remarks.append("The upper bound is on the weighted sum rate, not the objective.")
    schedule.point.entries[BOUND_LABEL] = entry
    schedule.specs[BOUND_LABEL] = schedule.setup, bound


def _add_policy(schedule: EpisodeSchedule, spec: PolicySpec) -> None:
    """Schedule a policy, and enter its interface and the remarks on it."""
    setup = schedule.setup.for_policy(spec)
    schedule.specs[spec.label] = setup, spec
    usual, used = schedule.setup.keywords(), setup.keywords()
    entry = schedule.point.entries[spec.label]
    entry.interface = {name: name_of(used[name]) for name in ("observation", *INTERFACE_SETTINGS)}
    entry.scheme = spec.scheme()
    usual |= entry.scheme  # which has a note of its own
    changes = [f"{name}={used[name]!r}" for name in MOVEMENT_SETTINGS if used[name] != usual[name]]
    remarks = [f"played with {' and '.join(changes)}."] if changes else []
    if used["position_error"] != usual["position_error"]:
        remarks.append("has no position error, since none of its antennas moves.")
    for name, value in spec.passed_settings().items():
        remarks.append(
            f"takes {name}={describe(value)!r} as an argument of its own, so that is not enforced: "
            f"it played with the run's {name}={name_of(used[name])!r}."
        )
    maker = spec.load()
    if hasattr(maker, "_remarks_on"):
        remarks += maker._remarks_on(setup.settings.scenario)
    entry.doubts = spec.doubts(used)
    provenances = _build_once(schedule, setup, spec)
    for provenance in provenances:
        remarks += remarks_on(provenance, setup, schedule.seeds)
    entry.remarks = [f"{spec.label} {text}" for text in dict.fromkeys(remarks)]
    if spec.users_code() is None and provenances:
        entry.content = InputDigests(dict(provenances[0].inputs), provenances[0].code)


def _build_once(schedule: EpisodeSchedule, setup: Setup, spec: PolicySpec) -> list[Provenance]:
    """Build the policy, to refuse a wrong one early; return how each agent in it was trained."""
    seed = schedule.seeds[0] if schedule.trial_seed is None else schedule.trial_seed
    setup = setup.for_seed(seed)
    with seeded_global_generators([seed, 0]), setup.make() as env:
        env.reset(seed=seed, options=setup.reset_options())  # its errors are not the policy's
        unwrapped: Any = env.unwrapped
        if not has_paths(unwrapped._simulation.channel(0)):  # which a sampler tells only now
            schedule.trial_seed = seed
        # A function checks its options only when it is called.
        decides = schedule.trial_seed is not None or (spec.options and is_solver(spec.load()))
        try:
            with started_episode(env, setup, spec, seed) as (policy, observation):
                agents = spec.parts_of(policy)
                if decides and spec.users_code() is None:
                    policy.predict(observation)
        except Exception as error:
            # A user's own code may fail for one seed only; its episode will report that.
            if spec.users_code() is None or isinstance(error, PolicyError):
                raise
            return []
    return [agent._provenance for agent in agents if hasattr(type(agent), "_provenance")]
