"""Settings are fixed when an environment is made. Every way of assigning one later says so."""

import inspect
import weakref
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ma_gym._envs.core.simulation import RESET_OPTIONS
from ma_gym._envs.support.wrappers import LIBRARIES
from ma_gym._problem.settings import SETTING_NAMES, normal_form

_FIXED_NAMES = frozenset({*SETTING_NAMES, "scenario", "settings", "max_episode_steps"})
# A subclass written before these were settings may have attributes of their names.
LATER_SETTINGS = (
    *("ports", "beamforming", "objective", "action", "pilot_snr_db"),
    *("target_rate", "link", "antennas_per_user", "fixed_users"),
    *("csi_period", "angle_error", "position_error"),
)


def _refusal(name: str) -> str:
    keyword = "**settings" if name == "settings" else f"{name}=..."
    return (
        f"cannot set {name!r}: settings are fixed when an environment is made; make a new one, "
        f"as in gym.make(env_id, {keyword})"
    )


def check_assignment(name: str, value: Any, settings: Mapping[str, Any]) -> None:
    """Raise AttributeError for an assignment that would pass for a change of setting or of state.

    Assigning a setting the value that it already has in `settings` is allowed.
    """
    if name in RESET_OPTIONS:
        raise AttributeError(f"cannot set {name!r}; use reset(options={{{name!r}: ...}})")
    if name not in _FIXED_NAMES and name != "render_mode":
        return
    # Subclasses keep their latest reward, observation or action under these names. Only text could
    # be meant as the setting.
    if name in ("reward", "observation", "action") and not isinstance(value, str):
        return
    if name not in settings or not _equals_setting(normal_form(name, value), settings[name]):
        raise AttributeError(_refusal(name))


def _equals_setting(value: Any, setting: Any) -> bool:
    if isinstance(setting, tuple):
        return np.array_equal(value, setting)
    return value is setting or (value == setting) is True  # an array compares to an array


class FixedSettings(dict[str, Any]):
    """A dict of settings that refuses assignment. Its copies and pickles are plain dicts."""

    def __setitem__(self, name: str, value: Any) -> NoReturn:
        raise TypeError(f"{_refusal(name)}, or edit a copy, dict(env.settings)")

    def update(self, *others: Any, **changes: Any) -> None:
        for name, value in dict(*others, **changes).items():
            self[name] = value

    def setdefault(self, name: str, default: Any = None) -> Any:
        if name not in self:
            self[name] = default
        return self[name]

    def __ior__(self, changes: Any) -> Any:  # type: ignore[misc]
        return self | dict(changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class FixedOptions(FixedSettings):
    """The `channel_options`, whose refusal names that setting and not the option."""

    def __setitem__(self, name: str, value: Any) -> NoReturn:
        super().__setitem__("channel_options", value)


class WrapperAssignmentCheck:
    """Notices a setting that was assigned to a library's wrapper, as `env.max_step = 0.1` is.

    Wrappers accept any attribute, so such an assignment can be refused only at the next call. An
    environment has no link to its wrappers, and so finds them among the callers of `reset`.
    A user's own wrapper is left alone, since it may well have an attribute of such a name.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._wrappers: list[weakref.ref[Any]] = []
        # How many attributes each wrapper had, when none was named as a setting.
        self._clean_sizes: list[int] = []

    def find_and_check(self) -> None:
        """Find the wrappers on the call stack, and `check` them."""
        wrappers = []
        frame = inspect.currentframe()
        while frame is not None:
            if frame.f_code.co_name in ("reset", "step", "step_wait"):
                caller = frame.f_locals.get("self")
                if type(caller).__module__.startswith(LIBRARIES):
                    wrappers.append(weakref.ref(caller))
            frame = frame.f_back
        if [*map(id, wrappers)] != [*map(id, self._wrappers)]:  # Python reuses a live reference
            self._wrappers = wrappers
            self._clean_sizes = [0] * len(wrappers)
        self.check()

    def check(self) -> None:
        """Refuse a setting on a wrapper that was found. It is quick enough for every step."""
        for i, reference in enumerate(self._wrappers):
            attributes = getattr(reference(), "__dict__", ())
            if len(attributes) != self._clean_sizes[i]:  # an assignment adds one
                if _FIXED_NAMES.isdisjoint(attributes):
                    self._clean_sizes[i] = len(attributes)
                else:
                    _check_wrapper(reference(), self._settings)


def _check_wrapper(wrapper: Any, settings: Mapping[str, Any]) -> None:
    """Refuse, and remove, an attribute of a wrapper that would pass for a change of setting."""
    for name in _FIXED_NAMES.intersection(vars(wrapper)):
        try:
            check_assignment(name, vars(wrapper)[name], settings)
        except AttributeError as error:
            delattr(wrapper, name)  # so that the environment is as it was, and can go on
            where = type(wrapper).__name__
            raise AttributeError(f"{error} (it was assigned to the wrapper {where})") from None
