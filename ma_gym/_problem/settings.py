"""The environments' settings: every keyword of `gym.make`, with its default and its rule."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ma_gym._checks import check_keywords, in_usual_case, with_plain_containers
from ma_gym._problem.declaration import (
    Declaration,
    check_fields,
    declarations,
    setting,
    setting_values,
)
from ma_gym._problem.rules import FLAG, Rule, integer, number, one_of, optional
from ma_gym._problem.scenario import MAX_LENGTH, MAX_REGION, Scenario, has_default_link

OBSERVATIONS = ("local", "channel", "full", "lookahead", "pilots")
ACTIONS = ("move", "position", "port")
ENTRY_POINT = "ma_gym:MovableAntennaEnv"  # what Gymnasium makes for each of our ids
STATIC_ID = "MovableAntenna-v0"
TRACKING_ID = "MovableAntennaTracking-v0"
PILOTS_ID = "MovableAntennaPilots-v0"
# Below this range, the observation's bounds would clip much of the noise. Above it, the noise
# is lost in the observation's single precision.
_PILOT_SNR_RANGE_DB = (-10.0, 120.0)
_MOST_STEPS = 10**7  # of an episode
_WIDEST_ANGLE_ERROR = 4.0  # which takes any component of a direction to any other
CHANNEL_NAMES = ("gaussian", "rician", "rayleigh", "city")  # any other text is a path
_OPTIONS_WITH_CHOICES = ("angles", "rx_angles", "plane", "split")  # every choice is lower case


def _normal_channels(channels: Any) -> Any:
    """The normal form of `channels`: a built-in name in lower case, unless a file has that name.

    A list is copied, so that the caller's later edits do not seem to have changed it.
    """
    if isinstance(channels, str) and not os.path.exists(channels):
        return in_usual_case(channels, CHANNEL_NAMES)
    return with_plain_containers(channels)


def _checked_channels(name: str, channels: Any) -> Any:
    """None means the default. Any other value is checked when its source is opened."""
    return "gaussian" if channels is None else channels


def _normal_option(name: str, value: Any) -> Any:
    """The normal form of one channel option: a choice in lower case, or plain containers."""
    is_word = isinstance(value, str) and value.isalpha()  # "angles" may also be a formula
    if is_word and name in _OPTIONS_WITH_CHOICES:
        return value.lower()
    return with_plain_containers(value)


def _normal_options(options: Any) -> Any:
    """The normal form of `channel_options`. `_checked_options` refuses what is no mapping."""
    if not isinstance(options, Mapping):
        return options
    return {name: _normal_option(name, value) for name, value in options.items()}


def _checked_options(name: str, options: Any) -> dict[str, Any]:
    if not isinstance(options, dict):
        raise ValueError(f"{name}={options!r} must be a dict of options")
    return options


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A scenario, its channels, the task that is set in it, and what a policy sees."""

    scenario: Scenario = field(default_factory=Scenario)
    max_step: float = setting(
        0.25, number(1e-6, MAX_LENGTH), "the longest move along each axis in a step"
    )
    observation: str = setting("local", one_of(OBSERVATIONS), "what a policy sees")
    reward: str = setting("rate", one_of(["rate", "gain"]), "the rate, or its change in a step")
    channels: Any = setting(
        "gaussian",
        Rule(_checked_channels, "a model, file, pool, list or function", _normal_channels),
        "where each episode's channel comes from",
    )
    channel_options: Mapping[str, Any] = setting(
        {}, Rule(_checked_options, "a dict", _normal_options), "the options of that model or file"
    )
    normalize_gains: bool = setting(False, FLAG, "whether to scale each link to unit mean power")
    user_speed: float = setting(0.0, number(0, MAX_REGION), "how far each user travels in a step")
    fading_correlation: float = setting(
        1.0, number(0, 1), "the correlation of a path's gain from one step to the next"
    )
    movement_cost: float = setting(
        0.0, number(0, 1e12), "the reward lost for each wavelength that an antenna moves"
    )
    csi_error: float = setting(
        0.0, number(0, 100), "the mean square error of an estimated path gain, over its power"
    )
    pilot_snr_db: float | None = setting(
        None, optional(number(*_PILOT_SNR_RANGE_DB)), "the SNR at which the channel is measured"
    )
    action: str = setting("move", one_of(ACTIONS), "how a policy says where antennas go")
    csi_period: int = setting(
        1, integer(0, _MOST_STEPS), "the steps between estimates; 0 for one in an episode"
    )
    angle_error: float = setting(
        0.0, number(0, _WIDEST_ANGLE_ERROR), "the width of an estimated direction's uniform error"
    )
    position_error: float = setting(
        0.0, number(0, MAX_REGION), "the deviation of a moving antenna from its commanded place"
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.action == "port" and not self.scenario.ports:
            raise ValueError("action='port' chooses among ports; set ports=(columns, rows)")
        if self.action == "port" and self.scenario.beamforming == "agent":
            raise ValueError(
                "action='port' is discrete and beamforming='agent' is continuous, so they share no "
                "action space; use action='position', which goes to the nearest port"
            )
        if self.uses_pilots and not has_default_link(self.scenario):
            raise ValueError(
                "pilots are modelled for the downlink with antennas_per_user=1, and not for "
                "link='uplink' or objective='min_rate' or 'least_power'; for an estimated channel, "
                "set csi_error in place of pilot_snr_db and observation='pilots'"
            )
        if self.uses_pilots and (self.angle_error or self.position_error or self.csi_period != 1):
            raise ValueError(
                "pilots measure the channel anew at every step and place, so they do not go with "
                "angle_error, position_error or csi_period; leave those out"
            )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Settings":
        """Read flat keywords. Scenario fields among them override those of a `scenario` keyword."""
        given = dict(keywords)
        base = given.pop("scenario", None) or {}
        if isinstance(base, Scenario):
            base = setting_values(base)
        if not isinstance(base, Mapping):
            raise ValueError(f"scenario={base!r} must be an ma_gym.Scenario")
        given = {**base, **given}
        check_keywords("MovableAntennaEnv.__init__", "setting", given, SETTING_NAMES)
        scenario = Scenario(**{name: given.pop(name) for name in _SCENARIO_NAMES if name in given})
        return cls(scenario=scenario, **given)

    def to_keywords(self) -> dict[str, Any]:
        """The flat keywords from which `from_keywords` makes these settings."""
        return setting_values(self.scenario) | setting_values(self)

    @property
    def beams_from_python(self) -> bool:
        """Whether the agent or a user's function chooses the beamformer."""
        return callable(self.scenario.beamforming) or self.scenario.beamforming == "agent"

    @property
    def needs_post_step(self) -> bool:
        """Whether Python must finish a step even where the channel has paths."""
        has_own_parts = self.beams_from_python or callable(self.scenario.objective)
        return has_own_parts or self.needs_general_step

    @property
    def needs_general_step(self) -> bool:
        """Whether the link or the errors are beyond the fused kernel, whatever the channel."""
        keeps_old_estimates = self.csi_period != 1 and self.drifting
        has_errors = keeps_old_estimates or self.angle_error > 0 or self.position_error > 0
        return has_errors or not has_default_link(self.scenario)

    @property
    def channel_changes(self) -> bool:
        """Whether the true channel changes within an episode."""
        return self.user_speed > 0 or self.fading_correlation < 1

    @property
    def drifting(self) -> bool:
        """Whether the paths' gains, or what is known of them, may change within an episode."""
        return self.channel_changes or self.csi_error > 0

    @property
    def estimates_gains(self) -> bool:
        """Whether the known gains differ from the true ones, by an error or by their age."""
        return self.csi_error > 0 or (self.channel_changes and self.csi_period != 1)

    @property
    def estimates_paths(self) -> bool:
        """Whether the estimated channel differs from the true one."""
        return self.estimates_gains or self.angle_error > 0

    @property
    def has_noisy_pilots(self) -> bool:
        """Whether the task is control from measurements."""
        return self.pilot_snr_db is not None

    @property
    def uses_pilots(self) -> bool:
        """Whether the channel is measured by pilots, be they noisy or exact."""
        return self.has_noisy_pilots or self.observation == "pilots"

    @property
    def pilot_noise(self) -> float:
        """A measurement's standard deviation, over the root of a link's mean power; 0 if exact."""
        return 0.0 if self.pilot_snr_db is None else 10 ** (-self.pilot_snr_db / 20)

    @property
    def observes_paths(self) -> bool:
        """Whether the observation is computed from the paths, and not from H alone."""
        return self.observation not in ("channel", "pilots")


_SCENARIO_NAMES = [declared.name for declared in declarations(Scenario)]
SETTING_NAMES = (*_SCENARIO_NAMES, *(declared.name for declared in declarations(Settings)))
# Gymnasium takes this one off the keywords, for its `TimeLimit`.
EPISODE_STEPS = Declaration(
    "max_episode_steps", 50, "the length of an episode", integer(1, _MOST_STEPS)
)
DECLARATIONS = (*declarations(Scenario), *declarations(Settings), EPISODE_STEPS)
_RULES = {declared.name: declared.rule for declared in DECLARATIONS}


def normal_form(name: str, value: Any) -> Any:
    """A setting's value as runs store it: plain lists and dicts, and choices in their usual case.

    Nothing is checked. The name may be that of one channel option, as in "channel_options.plane".
    The value of a name that is no setting comes back as it is.
    """
    if name.startswith("channel_options."):
        return _normal_option(name.removeprefix("channel_options."), value)
    return _RULES[name].normalize(value) if name in _RULES else value


def normal_forms(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The `normal_form` of each of some settings, by name."""
    return {name: normal_form(name, value) for name, value in settings.items()}
