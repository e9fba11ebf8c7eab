"""From what a user names as a policy to an object that acts in an environment."""

import functools
import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium

from ma_gym._checks import check_names, suggestion
from ma_gym._experiments.assignments import parse_assignments
from ma_gym._experiments.imports import import_target, import_users_target
from ma_gym._policy import Policy

GROUP = "ma_gym.policies"


class PolicyError(TypeError):
    """What was given as a policy is not one."""


@functools.cache
def registered() -> dict[str, str]:
    """Each installed policy's name and "module:attribute"."""
    return {point.name: point.value for point in metadata.entry_points(group=GROUP)}


@dataclass(frozen=True)
class PolicySpec:
    """A recipe for a policy that can travel to another process."""

    label: str
    source: Any  # a registered name, "module:attribute", a factory or an object with `predict`
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, policy: Any, label: str | None = None) -> "PolicySpec":
        """Read "NAME", "module:attribute" or a path, each with optional ",option=value"s."""
        if not isinstance(policy, str | os.PathLike):
            return cls(label or getattr(policy, "__name__", type(policy).__name__), policy)
        text = os.fspath(policy)
        name, *pairs = [text] if os.path.exists(text) else text.split(",")
        options = parse_assignments(pairs)
        if isinstance(policy, os.PathLike) or name not in registered():
            if os.path.exists(name):
                name, options = "saved", {"path": str(Path(name).resolve()), **options}
            elif ":" not in name:
                raise ValueError(
                    f"policy {name!r} is no known name, module:attribute or existing path; "
                    + suggestion(name, registered())
                )
        return cls(label or text, name, options)

    @property
    def is_ours(self) -> bool:
        """Whether it is a registered name, rather than a user's own code."""
        return isinstance(self.source, str) and self.source in registered()

    def load(self) -> Any:
        """The factory, or the object with `predict`."""
        if not isinstance(self.source, str):
            return self.source
        if self.is_ours:
            return import_target(registered()[self.source])
        return import_users_target(self.source)

    def build(self, env: gymnasium.Env) -> Any:
        target = self.load()
        if _is_ready(target):
            check_names(f"option of {self.label}", self.options, [])
            policy = target._rebound(env) if isinstance(target, Policy) else target
        elif callable(target):
            self._check_options(target)
            policy = target(env, **self.options)
        else:
            policy = target
        if not _is_ready(policy):
            raise PolicyError(
                f"policy {self.label!r} must have a predict method, or be a class or function that "
                f"takes the environment and returns such an object; got {type(policy).__name__}"
            )
        return policy

    def _check_options(self, factory: Any) -> None:
        parameters = list(inspect.signature(factory).parameters.values())
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            names = [parameter.name for parameter in parameters[1:]]
            check_names(f"option of {self.label.partition(',')[0]}", self.options, names)


def _is_ready(target: Any) -> bool:
    return hasattr(target, "predict") and not inspect.isclass(target)


def parse_policies(policies: Any) -> list[PolicySpec]:
    """Read one policy, a list of them, or a dict from labels to them."""
    if isinstance(policies, Mapping):
        specs = [PolicySpec.parse(policy, str(label)) for label, policy in policies.items()]
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        specs = [PolicySpec.parse(policy) for policy in policies]
    else:
        specs = [PolicySpec.parse(policies)]
    labels = [spec.label for spec in specs]
    if not labels:
        raise ValueError("there is no policy to run; name at least one")
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"policy {label!r} is given twice; drop one, or label them in a dict")
    return specs
