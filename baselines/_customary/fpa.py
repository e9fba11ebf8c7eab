"""Fixed-position antennas: the conventional array that movable antennas are to improve on."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

import ma_gym


class FpaPolicy(ma_gym.Policy):
    """Compact half-wavelength arrays at the base station and at each user, from the first step.

    A user with one antenna has it at the origin. Nothing moves, so no cells confine the array,
    and both movement modes give the same rate. Fixed antennas have no `position_error`.
    """

    _scheme_options = ("beamforming",)  # the setting that an option of `evaluate` may change

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        if self.env.scenario.initial_layout != "compact":
            raise ValueError("fpa starts from its array; use initial_layout='compact', or evaluate")
        if self.env.settings["position_error"]:
            raise ValueError("fpa has no position error; use position_error=0, or evaluate")

    @staticmethod
    def required_settings(settings: Mapping[str, Any], **options: Any) -> dict[str, Any]:
        layout = settings.get("initial_layout")
        spreads_users = layout == "spread" and settings.get("antennas_per_user", 1) > 1
        if settings.get("fixed_users") and (layout == "random" or spreads_users):
            raise ValueError(
                f"fpa makes every array compact, which would move fixed_users from where "
                f"initial_layout={layout!r} puts them for the other policies; set "
                "initial_layout='compact', or compare with hold"
            )
        moving = ma_gym.SolverPolicy.required_settings(settings)
        exact = {"position_error": 0.0} if settings.get("position_error") else {}
        return moving | exact | {"initial_layout": "compact", "movement": "general"}

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.env.action_for(None, None)
