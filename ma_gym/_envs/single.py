"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding

from ma_gym._envs.base import RENDER_METADATA, EnvBase
from ma_gym._envs.support import under_test
from ma_gym._envs.support.fixed_settings import check_assignment
from ma_gym._envs.support.wrappers import WrapperMonitor
from ma_gym._kernels.stepping.step import BEGIN, REWARD, STEP

# The rows and the tasks of a batch of one, made once so that a step need not.
_ROWS = np.zeros(1, int)
_BEGIN = np.array([BEGIN], np.uint8)
_STEP = np.array([STEP], np.uint8)


class MovableAntennaEnv(EnvBase, gymnasium.Env[np.ndarray, np.ndarray]):
    """Move antennas to raise the weighted sum rate.

    The keywords are the fields of `Scenario` and the options in `docs/environment.md`.
    """

    metadata = RENDER_METADATA.copy()  # Gymnasium's vector environments write to it
    _watch: WrapperMonitor | None = None  # set by a built-in policy that plays through wrappers
    _trial: str | None = None  # the name of the trial in which it was last made or reset
    _revealed: str | None = None  # how a caller last learned more than the observations tell

    def __init__(self, *, render_mode: str | None = None, **settings: Any) -> None:
        super().__init__(settings, render_mode, count=1)
        self.action_space = self._simulation.actions.space()
        self.observation_space = self._simulation.observation_space()
        self._episodes_begun = 0
        self._trial = under_test.current.name
        self._static_channel: Any = None  # what `channel` returns, while nothing drifts

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode. `options` may give its "channel", "tx_positions" or "rx_positions"."""
        self._outer_layers.find_and_check()
        # The seed takes effect only once the options have been accepted.
        generator = self.np_random if seed is None else seeding.np_random(seed)[0]
        stepped = self._simulation.episodes.steps[0] > 0
        self._simulation.begin(_ROWS, [generator], options)
        if stepped:
            self._revealed = "steps the environment before its episode"
        super().reset(seed=seed)
        self._np_random = generator
        self._episodes_begun += 1
        self._trial = under_test.current.name
        rescaled = self._simulation.settings.normalize_gains
        self._static_channel = options.get("channel") if options and not rescaled else None
        observations, reports = self._advance(_BEGIN)
        return observations[0], self._simulation.info_of(reports[0])

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Move the antennas and beamform. Only a `TimeLimit` around it ends an episode."""
        self._outer_layers.check()
        actions = self._simulation.check_actions(action, batched=False)
        if self._watch:
            self._watch.check_action(actions)
        observations, reports = self._advance(_STEP, actions)
        if self._watch:
            self._watch.record_observation(observations)
        info = self._simulation.info_of(reports[0])
        return observations[0], reports.item(REWARD), False, False, info

    def action_for(self, tx_moves: Any, rx_moves: Any, beamformer: Any = None) -> np.ndarray:
        """The action that asks for these moves, whatever the `action` setting and the geometry.

        A move that is too long for one step is shortened, and keeps its heading.

        Args:
            tx_moves: [M,2] in wavelengths, or None to stay.
            rx_moves: [K·R,2], or None.
            beamformer: W [M,K·R] in √watts, where `beamforming="agent"`.
        """
        if self._simulation.settings.action != "move":
            under_test.record_state_read(self, "positions")
        return self._simulation.action_for(0, tx_moves, rx_moves, beamformer)

    def render(self) -> Any:
        """An RGB image [height,width,3] in the mode "rgb_array"."""
        return self._frame(0)

    def __getstate__(self) -> dict[str, Any]:
        self._revealed = "copies the environment, true paths and all"
        return super().__getstate__()

    def close(self) -> None:
        self._release()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium, except that a setting is refused rather than left on a wrapper."""
        check_assignment(name, value, self._fixed)
        return super().set_wrapper_attr(name, value, force=force)

    @property
    def channel(self) -> Any:
        """The true channel at this step. One that is no plain `Channel` is the object given."""
        self._note_read_of_paths()
        if self._static_channel is None or self._simulation.settings.drifting:
            self._static_channel = self._simulation.channel(0)
        return self._static_channel

    @property
    def estimated_channel(self) -> Any:
        """The channel as a policy may know it. It is `channel`, unless that is estimated."""
        self._note_read_of_paths()
        if self._simulation.settings.estimates_paths:
            return self._simulation.channel(0, estimated=True)
        return self.channel

    def _note_read_of_paths(self) -> None:
        """Record that the caller has seen the paths, which a policy on pilots should not."""
        under_test.record_state_read(self, "the channel")
        self._revealed = "reads the paths from the environment"

    @property
    def tx_positions(self) -> np.ndarray:
        """A copy of the base-station antennas' positions [M,2], in wavelengths."""
        under_test.record_state_read(self, "positions")
        return self._simulation.tx_positions(0)

    @property
    def rx_positions(self) -> np.ndarray:
        """A copy of the users' antenna positions [K·R,2], in wavelengths."""
        under_test.record_state_read(self, "positions")
        return self._simulation.rx_positions(0)

    @property
    def beamformer(self) -> np.ndarray:
        """A copy of the beamformer [M,K·R] at this step, in √watts."""
        under_test.record_state_read(self, "the beamformer")
        return self._simulation.beamformer(0)
