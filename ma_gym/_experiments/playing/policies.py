"""From what a user gives as a policy to the object that plays an episode.

On that way a policy takes four forms, and each has one name throughout the code:

- `given`: what the user passed, as text or as an object.
- `spec`: the `PolicySpec` that `PolicySpec.parse` makes of it, which can travel to a worker.
- `maker`: what the spec loads, from which each episode gets its own policy. It is a class, a
  factory, a solver, a function of the observation, or a `PolicyTemplate` around a given object.
- `policy`: the object with `predict` that `PolicySpec.build` returns, which plays one episode.
"""

import contextlib
import functools
import inspect
import os
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium

from ma_gym._checks import check_keywords, suggestion
from ma_gym._envs.support import under_test
from ma_gym._envs.support.under_test import PolicyError
from ma_gym._experiments.playing.assignments import parse_assignments
from ma_gym._experiments.playing.imports import import_object, import_users_object
from ma_gym._experiments.records.description import describe, without
from ma_gym._experiments.records.training_files import AGENT_FILE
from ma_gym._experiments.records.weight_versions import NEWEST, edition
from ma_gym._policies import functions, schemes
from ma_gym._policies.copying import duplicate, find_all
from ma_gym._policies.episode_copy import PolicyTemplate
from ma_gym._policies.library_objects import SB3_MODEL, SB3_POLICY, is_a
from ma_gym._policies.policy import Policy
from ma_gym._policies.solver import POLICY_OPTIONS, SolverPolicy, is_solver
from ma_gym._policies.user_code import is_our_module
from ma_gym._problem.rules import parameters_of

GROUP = "ma_gym.policies"  # of the entry points that register policies
# A user may have given any other name to a policy or a trained agent before we did, and keeps it.
_RESERVED = ("hold", "random", "gradient", "oracle", "search", "ppo", "learned", "tracker", "saved")
_FORMS = (
    "it must have a predict method, be a class or function that takes the environment and returns "
    "such an object, or be a solver: a function or callable object whose first parameters are "
    "named channel and scenario"
)


@functools.cache
def registered_policies() -> dict[str, str]:
    """Each installed policy's name and "module:attribute"."""
    points = metadata.entry_points(group=GROUP)
    ordered = sorted(points, key=lambda point: not _yields_to_users(point))
    return {point.name: point.value for point in ordered}  # the last of a name holds


def _yields_to_users(point: metadata.EntryPoint) -> bool:
    """Whether an entry point is ours, and another package's of the same name replaces it."""
    return point.name not in _RESERVED and is_our_module(point.value.partition(":")[0])


def is_shipped(name: str) -> bool:
    """Whether `name` is the registered name of one of our own policies."""
    return is_our_module(registered_policies().get(name, "").partition(":")[0])


def is_shipped_agent(name: str) -> bool:
    """Whether `name` is the plain name of one of our agents, whose weights have versions."""
    return name in NEWEST and is_shipped(name)


def is_users_folder(name: str) -> bool:
    """Whether `name` is a training folder here, and is not reserved for a policy of ours."""
    return name not in _RESERVED and Path(name, AGENT_FILE).is_file()


@dataclass(frozen=True)
class PolicySpec:
    """How to make a policy, in a form that can travel to another process.

    Attributes:
        label: what tables call the policy.
        source: the maker, or where to load it: a registered name, "module:attribute" or
            "file.py:attribute".
        options: keywords for the maker, and those of a `scheme`.
        title: the maker as a run's folder names it.
        text: what the user gave, if that was text.
        family: the label before a sweep varied some options; None if it varied none.
        varied: the names of those options.
    """

    label: str
    source: Any
    options: Mapping[str, Any] = field(default_factory=dict)
    title: str = ""
    text: str | None = None
    family: str | None = None
    varied: tuple[str, ...] = ()

    @classmethod
    def parse(cls, given: Any, label: str | None = None) -> "PolicySpec":
        """The spec of an object or a text.

        A text is a registered name, "module:attribute", "file.py:attribute" or the path of a saved
        agent. Any number of ",option=value" may follow. For an object, a policy's options are
        the keywords of a `functools.partial`.
        """
        if isinstance(given, functools.partial) and (options := _policy_options(given)):
            spec = cls.parse(_without_keywords(given, options))
            name = getattr(given.func, "__name__", type(given.func).__name__)
            suffix = "".join(f",{option}={value}" for option, value in options.items())
            return replace(spec, label=label or name + suffix, options=options)
        if not isinstance(given, str | os.PathLike):
            label = label or getattr(given, "__name__", type(given).__name__)
            return cls(label, _as_maker(given), title=describe(given))
        text = os.fspath(given)
        name, *pairs = [text] if os.path.exists(text) else text.split(",")
        options = parse_assignments(pairs)
        file, _, attribute = name.rpartition(":")
        if file.endswith(".py") or name.endswith(".py"):
            source = _absolute_reference(file or name, attribute if file else "")
            return cls(label or text, source, options, name, text)
        is_overridden = is_shipped(name) and is_users_folder(name)
        if isinstance(given, os.PathLike) or is_overridden or name not in registered_policies():
            if os.path.exists(name):
                options = {"path": str(Path(name).resolve()), **options}
                name = "saved"
            elif ":" not in name:
                raise ValueError(
                    f"policy {name!r} is no known name, module:attribute or existing path; "
                    + suggestion(name, registered_policies())
                )
        source = edition(name) if is_shipped_agent(name) else name
        # An editable install keeps its old entry points after a pull.
        if source != name and source not in registered_policies():
            raise ValueError(
                f"this installation is older than its code, and lacks the weights {source}; "
                "run its pip install again"
            )
        return cls(label or text, source, options, name, text)

    def with_options(self, swept: Mapping[str, tuple[Any, Any]]) -> "PolicySpec":
        """A spec with more options. `swept` gives each as (what the label shows, the value)."""
        label = self.label + "".join(f",{name}={shown}" for name, (shown, _) in swept.items())
        options = {**self.options, **{name: value for name, (_, value) in swept.items()}}
        return replace(self, label=label, options=options, family=self.label, varied=tuple(swept))

    @property
    def weights(self) -> str | None:
        """The version that the plain name of a shipped agent stands for; None for other specs."""
        return self.source if is_shipped_agent(self.title) else None

    def scheme(self) -> dict[str, str]:
        """The options that change its environment, and do not go to the maker."""
        return schemes.checked_scheme(_scheme_in(self.options, self.load()))

    def passed_settings(self) -> dict[str, Any]:
        """The options that would be a scheme's, had the maker not taken them for itself."""
        names = set(_scheme_options(self.load())) - self.scheme().keys()
        return {name: value for name, value in self.options.items() if name in names}

    def maker_options(self) -> dict[str, Any]:
        """The options without those of the scheme."""
        return without(self.options, _scheme_in(self.options, self.load()))

    def _maker(self) -> Any:
        if not isinstance(self.source, str):
            return self.source
        if self.source in registered_policies():
            return _as_maker(import_object(registered_policies()[self.source]))
        return _as_maker(import_users_object(self.source))

    def load(self) -> Any:
        """The maker, to be inspected. In place of a `PolicyTemplate`, the object that it holds."""
        maker = self._maker()
        return maker.given if isinstance(maker, PolicyTemplate) else maker

    def users_code(self) -> Any:
        """What `load` gives, if that is the user's; None for a class or function of ours."""
        maker = self.load()
        is_ours = is_our_module(getattr(maker, "__module__", None) or "")
        return None if is_ours and not _is_policy(maker) else maker

    def parts_of(self, policy: Any) -> list[Any]:
        """Each `Policy` that a user's policy is or holds. Any other policy is its only part."""
        if self.users_code() is not None:
            with contextlib.suppress(Exception):  # a class's objects need not be fit for a search
                return find_all(policy, Policy)
        return [policy]

    def doubts(self, settings: Mapping[str, Any]) -> list[str]:
        """Sentences on why a given object may score otherwise than its class, with `settings`."""
        maker = self._maker()
        doubts = maker.doubts(settings) if isinstance(maker, PolicyTemplate) else ()
        return [f"{self.label} {text}" for text in dict.fromkeys(doubts)]

    def may_own_env(self) -> bool:
        """Whether the user gave an object whose environment may be a simulator of its own."""
        return _is_policy(self.load()) and not isinstance(self.load(), Policy)

    def build(self, env: gymnasium.Env, keep_own_env: bool = False) -> Any:
        """A policy for `env` that shares no state with any built before.

        `keep_own_env` is as in `PolicyTemplate.copy_for`.
        """
        maker = self._maker()
        if isinstance(maker, PolicyTemplate):
            self._check_options(self.options, [])
            return maker.copy_for(env, keep_own_env)
        if is_solver(maker):
            return SolverPolicy(env, _fresh_callable(maker), **self.options)
        if not callable(maker):
            raise PolicyError(f"{_FORMS}; got {type(maker).__name__}")
        parameters = parameters_of(maker)
        options = self.maker_options()
        if not functions.takes_any_keyword(parameters):
            self._check_options(options, [*list(parameters)[1:], *_scheme_options(maker)])
        if functions.is_observation_function(maker):
            act = functools.partial(_fresh_callable(maker), **self.options)
            return SimpleNamespace(predict=lambda observation: act(observation))
        policy = _call_factory(maker, env, options)
        if scheme := self.scheme():
            schemes.check_environment(scheme, policy.env.settings)
        if scheme and isinstance(policy, SolverPolicy):
            policy._take_scheme(scheme)
        return policy

    def _check_options(self, options: Mapping[str, Any], known: list[str]) -> None:
        name = self.label.partition(",")[0]
        check_keywords(name, f"option of {name}", options, known)


def _scheme_options(maker: Any) -> tuple[str, ...]:
    """The settings that a scheme may change for a maker: a solver, or one of some classes."""
    if is_solver(maker) and not _is_policy(maker):
        return schemes.SCHEME_SETTINGS
    kind = maker.func if isinstance(maker, functools.partial) else maker
    return getattr(kind, "_scheme_options", ()) if inspect.isclass(kind) else ()


def _scheme_in(options: Mapping[str, Any], maker: Any) -> dict[str, Any]:
    """Those of the options that are a scheme's, since the maker does not take them itself."""
    names = [name for name in _scheme_options(maker) if not schemes.takes_option(maker, name)]
    return {name: value for name, value in options.items() if name in names}


def _policy_options(given: functools.partial[Any]) -> dict[str, Any]:
    """A partial's keywords that are options of the policy, as its function does not take them."""
    names = [*_scheme_options(given.func), *(POLICY_OPTIONS if is_solver(given.func) else ())]
    ours = [name for name in names if not schemes.takes_option(given.func, name)]
    return {name: value for name, value in given.keywords.items() if name in ours}


def _without_keywords(given: functools.partial[Any], names: Container[str]) -> Any:
    """A partial without some keywords, or its function if that leaves it no arguments."""
    keywords = without(given.keywords, names)
    if not keywords and not given.args:
        return given.func
    return functools.partial(given.func, *given.args, **keywords)


def _call_factory(maker: Any, env: gymnasium.Env, options: Mapping[str, Any]) -> Any:
    """The policy that a class or a factory gives for `env`."""
    try:
        inspect.signature(maker, follow_wrapped=False).bind("env", **options)
    except ValueError:
        pass  # it does not tell its signature
    except TypeError as error:  # as for a solver with other names for its parameters
        raise PolicyError(f"{_FORMS}; called with the environment, it gives: {error}") from None
    policy = maker(env, **options)
    if not _is_policy(policy):
        raise PolicyError(f"{_FORMS}; got {type(policy).__name__}")
    if is_a(policy, SB3_MODEL, SB3_POLICY):
        return _as_maker(policy)(env)
    # A factory may hand out an object that was made before this episode, for another environment.
    made_before = isinstance(policy, Policy) and policy.env._trial != under_test.current.name
    if made_before and policy.env is not env.unwrapped:
        return PolicyTemplate(policy).copy_for(env)
    return policy


def _absolute_reference(file: str, attribute: str) -> str:
    """The text "file.py:attribute", with a path that holds in any process."""
    if not os.path.isfile(file):
        raise FileNotFoundError(f"the policy's file {file} does not exist")
    if not attribute:
        raise ValueError(f"say what to take from {file}, as in {file}:my_solver")
    return f"{Path(file).resolve()}:{attribute}"


def _fresh_callable(maker: Any) -> Any:
    """A function as it is, or a copy of a callable object, whose state must not pass on."""
    return maker if inspect.isfunction(maker) else duplicate(maker)


def _as_maker(given: Any) -> Any:
    """The maker for an object that was given or imported. A class or a function is its own."""
    if is_a(given, SB3_MODEL, SB3_POLICY):
        return import_object(registered_policies()["saved"]).from_memory(given)
    return PolicyTemplate(given) if _is_policy(given) else given


def _is_policy(value: Any) -> bool:
    """Whether `value` is an object with `predict`, and not a class of such objects."""
    return hasattr(value, "predict") and not inspect.isclass(value)


def parse_policies(given: Any) -> list[PolicySpec]:
    """The specs of one policy, of a list of them, or of a dict from labels to them."""
    if isinstance(given, Mapping):
        specs = [PolicySpec.parse(item, str(label)) for label, item in given.items()]
    elif isinstance(given, Iterable) and not isinstance(given, str) and not _is_policy(given):
        specs = [PolicySpec.parse(item) for item in given]
    else:
        specs = [PolicySpec.parse(given)]
    labels = [spec.label for spec in specs]
    if not labels:
        raise ValueError("there is no policy to run; name at least one")
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"policy {label!r} is given twice; drop one, or label them in a dict")
    return specs
