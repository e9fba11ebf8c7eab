"""The one simulation behind every environment."""

import functools
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from ma_gym._channels.batch import Generators
from ma_gym._checks import check_array, check_names
from ma_gym._envs.core.actions import ActionLayout
from ma_gym._envs.core.general_step import GeneralStep
from ma_gym._envs.core.observation import ObservationLayout
from ma_gym._envs.core.old_pickles import state_of_old_pickle
from ma_gym._envs.core.origin import record_origin
from ma_gym._envs.core.post_step import PythonPostStep, StepMatrices
from ma_gym._envs.core.store import EpisodeStore
from ma_gym._envs.core.threads import BatchThreads
from ma_gym._kernels.beams.beamformers import WMMSE
from ma_gym._kernels.beams.best_loads import new_wmmse_workspace
from ma_gym._kernels.beams.link import new_link
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.lanes import WIDTH
from ma_gym._kernels.movement.motion import new_motion
from ma_gym._kernels.packing import pack_problem, to_coordinates, zeros
from ma_gym._kernels.propagation.drift import Drift
from ma_gym._kernels.stepping import step
from ma_gym._kernels.stepping.lookahead import PROBES_PER_AXIS, look_ahead, new_lookahead_workspace
from ma_gym._kernels.stepping.pilots import advance_on_pilots
from ma_gym._problem.declaration import setting_values
from ma_gym._problem.objective import is_sum_rate, meets_target
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import BothSides, start_points
from ma_gym._scoring.score import score
from ma_gym._sources.supply import ChannelSupply, Draw

Options = Mapping[str, Any]
# The kernels' tasks, moves, observations and reports, each with a row for every episode.
_StepArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Outputs = tuple[np.ndarray, np.ndarray]  # observations and reports; see `Simulation.advance`
RESET_OPTIONS = ("channel", "tx_positions", "rx_positions")
_PICKLE_VERSION = 1  # of the state that `Simulation.__getstate__` returns

# Each serves one set of argument types, and None in place of `Extras` is another type.
_advance_with_extras = with_fixed_types(step.advance)
_advance_without_extras = with_fixed_types(step.advance)
_advance_on_pilots = with_fixed_types(advance_on_pilots)
_NO_MATRICES = step.Matrices(*np.zeros((3, 0, 1, 1), complex))  # with N = 0, kernels fill none


class Simulation:
    """A batch of N episodes. The environments decide when each begins, and what is returned.

    `begin` draws new episodes, and `advance` gives each episode a task: to BEGIN, to STEP, or to
    LOOK, which reports it as it stands. Below, M counts antennas, and K users with R each.

    Args:
        settings: those of every episode.
        count: N.
        threads: how many share the episodes.
        stored_channels: a `ChannelSupply.stored`, to use in place of the settings' channels.

    Attributes:
        actions: what the entries of an action mean.
        layout: where the parts of an observation lie.
        started: whether there are episodes to step.
        lookahead_seconds: the time spent on the latest look-ahead, where there is one thread.
    """

    lookahead_seconds = 0.0

    def __init__(
        self, settings: Settings, count: int, threads: int = 1, stored_channels: Any = None
    ) -> None:
        scenario = settings.scenario
        self.actions = ActionLayout(settings)
        if not self.actions.size:
            raise ValueError(
                f"movable={scenario.movable!r} leaves the environment no action, with these "
                "regions; for fixed antennas, use the 'hold' policy"
            )
        start_points(scenario, np.zeros(0, np.uint64))  # refuses an impossible initial layout
        self.settings = settings
        self.count = count
        self._supply = ChannelSupply(settings, stored_channels)
        self.layout = ObservationLayout(settings, self._supply.shape)
        self._store = EpisodeStore(settings, count, self._supply.shape, self.layout.size)
        error_deviation = math.sqrt(settings.csi_error)
        self._packed = step.StepSettings(  # the settings, as kernels take them
            problem=pack_problem(scenario),
            format=self.layout.format,
            drift=Drift(settings.user_speed, settings.fading_correlation, error_deviation),
            drifting=settings.drifting,
            max_step=settings.max_step,
            movement_cost=settings.movement_cost,
            reward_gain=settings.reward == "gain",
        )
        self._threads = BatchThreads(min(threads, count))
        self._no_moves = np.zeros((count, self.actions.longest.size))
        self._reports_shape = count, step.USER_RATES + scenario.num_users
        # Each episode's latest H and beams, where Python needs them.
        self._needs_post_step = settings.needs_post_step
        is_wanted = self._needs_post_step or settings.uses_pilots
        kept = count if is_wanted and not settings.needs_general_step else 0
        self._matrices = step.Matrices(*zeros(3, kept, scenario.num_users, scenario.num_antennas))
        parts = settings, self._packed, self.layout, self.actions, self._store
        self._general_step = GeneralStep(*parts)
        # Whether the step can do without `Extras`, and so compile sooner.
        self._is_plain = (
            settings.observation == "local"
            and self._packed.problem.beamformer == WMMSE
            and not self._packed.problem.tx.pitch
            and not (settings.drifting or self._needs_post_step or settings.uses_pilots)
        )
        self._new_workspaces()
        self.started = False

    @functools.cached_property
    def _post_step(self) -> PythonPostStep:
        """Made when first needed, since it holds a W for each episode."""
        return PythonPostStep(self.settings, self.layout, self._store, self.count)

    def __getstate__(self) -> dict[str, Any]:
        """The settings and the episodes' state, as public objects and plain arrays."""
        return {
            "format_version": _PICKLE_VERSION,
            "scenario": self.settings.scenario,
            "settings": setting_values(self.settings),
            "stored_channels": self._supply.stored,
            "count": self.count,
            "threads": self._threads.size,
            "started": self.started,
            "room": self._store.capacity,
            "objects": self._store.objects.tolist() if self._store.has_objects else [],
            "arrays": self._state_arrays(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the simulation anew from its settings, and copy the episodes' state into it."""
        if "format_version" not in state:
            state = state_of_old_pickle(state)
        elif state["format_version"] > _PICKLE_VERSION:
            raise ValueError(
                "a later release pickled this environment; upgrade movable-antenna-gym"
            )
        settings = Settings(scenario=state["scenario"], **state["settings"])
        arguments = settings, state["count"], state["threads"], state["stored_channels"]
        Simulation.__init__(self, *arguments)
        if state["room"] != self._store.capacity:
            self._store.grow(state["room"])
            self._new_workspaces()
        objects = state.get("objects", [])
        self._store.keep_objects(np.arange(len(objects)), objects)
        for name, array in self._state_arrays().items():
            array[...] = state["arrays"][name]
        self.started = state["started"]

    def _state_arrays(self) -> dict[str, np.ndarray]:
        """All arrays that carry over between steps, by the names that pickles keep."""
        beams = self._matrices.beams if self._store.pilots else self._workspaces[-1].link.beams
        arrays = self._store.named_arrays() | {"beams": beams}
        if self._needs_post_step:
            arrays["beams"] = self._post_step.beamformers
        elif self._store.lacks_paths.any():
            arrays["general_beams"] = self._post_step.beamformers
        return arrays

    def _new_workspaces(self) -> None:
        """Allocate each thread's working arrays, whose sizes follow the store's capacity."""
        problem, paths = self._packed.problem, self.episodes.paths
        antennas, users = problem.tx.size, problem.rx.size
        row_length = max(self.layout.format.length + 2 * WIDTH, PROBES_PER_AXIS**2)
        self._workspaces = [
            step.StepWorkspace(
                link=new_link(problem, paths, min(self.count, WIDTH)),
                motion=new_motion(max(antennas, users)),
                neighbors=zeros(antennas),
                row=zeros(row_length, dtype=float),
                wmmse=new_wmmse_workspace(users),
            )
            for _ in range(self._threads.size)
        ]
        looks_ahead = self.settings.observation == "lookahead"
        threads = range(self._threads.size if looks_ahead else 0)
        self._lookahead_workspaces = [new_lookahead_workspace(problem, paths) for _ in threads]
        count = self.count if looks_ahead else 0
        self._lookahead_inputs = step.LookaheadInputs(
            zeros(count, users, antennas), zeros(count, users, dtype=float), np.zeros(count)
        )

    def observation_space(self) -> spaces.Box:
        """A new space for one episode's observation, with the record of `origin.py` attached."""
        space = self.layout.space()
        record_origin(space, self.settings, self._supply)
        return space

    def check_actions(self, actions: Any, batched: bool) -> np.ndarray:
        """Check a batch of actions, or a single one; return a new array [N,size] for `advance`."""
        size = self.actions.size
        self.check_started()
        checked = check_array("the action", actions, (self.count, size) if batched else (size,))
        checked = checked if batched else checked[None]
        if self.actions.choices is not None:
            self.actions.check_choices(checked)
        return checked

    def action_for(self, i: int, tx_moves: Any, rx_moves: Any, beamformer: Any) -> np.ndarray:
        """`MovableAntennaEnv.action_for`, for episode i."""
        self.check_started()
        positions = None if self.settings.action == "move" else self._all_positions()[i]
        return self.actions.action_for(tx_moves, rx_moves, beamformer, positions)

    def check_started(self) -> None:
        if not self.started:
            raise ResetNeeded("there is no episode yet; call reset() first")

    def begin(
        self,
        rows: np.ndarray,
        generators: Generators,
        options: Options | list[Options] | None = None,
    ) -> None:
        """Draw new episodes, which `advance` must then be given the task to BEGIN.

        Options or channels that are refused leave the episodes and the generators as they were.

        Args:
            rows: the episodes' places in the batch, in rising order.
            generators: one for each row.
            options: those of `reset` for all rows, or a list with an entry for each.
        """
        may_fail = options or self._supply.runs_user_code
        states = [generator.bit_generator.state for generator in generators] if may_fail else []
        old_capacity = self._store.capacity
        # Episodes are drawn in one group, unless their options or their channels' shapes may vary.
        size = len(rows) if self._supply.has_one_shape and not isinstance(options, list) else 1
        row_options = options if isinstance(options, list) else [options or {}] * len(rows)
        try:
            groups = [
                (rows[i : i + size], *self._draw(generators[i : i + size], row_options[i]))
                for i in range(0, len(rows), size)
            ]
            for group in groups:
                self._store.put(*group)
        except Exception:
            for generator, state in zip(generators, states, strict=False):
                generator.bit_generator.state = state
            raise
        if self._store.capacity != old_capacity:
            self._new_workspaces()
        self.started = True

    def _draw(self, generators: Generators, options: Options) -> tuple[Draw, BothSides]:
        """The channels and starting points of some episodes, for the store's `put`."""
        check_names("reset option", options, RESET_OPTIONS)
        positions = options.get("tx_positions"), options.get("rx_positions")
        draw = self._supply.draw(generators, options.get("channel"), positions)
        if self.settings.observation == "full":  # it has room for channels of one shape only
            room, batch = self._supply.shape, draw.batch
            if not room.holds(batch.shape):
                raise ValueError(
                    f"observation='full' has room for {room}, but the channel has {batch.shape}; "
                    "raise num_tx_paths and num_rx_paths, or pass it as channels=[channel]"
                )
            draw = draw._replace(batch=batch if room.diagonal else batch.dense())
        return draw, start_points(self.settings.scenario, draw.keys, *positions)

    def advance(self, tasks: np.ndarray, actions: np.ndarray | None = None) -> Outputs:
        """Carry out each episode's task.

        Args:
            tasks: BEGIN, STEP or LOOK for each episode [N], as uint8.
            actions: from `check_actions`. Only the episodes that STEP use theirs.

        Returns:
            New arrays of observations [N,size] and of reports [N,4+K]; see `info_of`.
        """
        moves = self._no_moves if actions is None else actions
        if actions is not None and not self.actions.is_plain:
            moves = self.actions.moves(actions, self._all_positions())
        observations = np.empty((self.count, self.layout.size), np.float32)
        reports = np.empty(self._reports_shape)
        arrays = tasks, moves, observations, reports
        if not self._needs_post_step and not self._store.has_objects:
            self._run_kernels(arrays)
            return observations, reports
        agent_beams = None
        if actions is not None and self.settings.scenario.beamforming == "agent":
            agent_beams = self.actions.beamformers(actions)
        values_before = self.episodes.rates.copy()
        self.started = step.BEGIN not in tasks  # an episode that fails to begin cannot go on
        with self._store.undo_on_error(self._post_step.beamformers):
            for matrices in self._run_to_matrices(arrays):
                self._post_step.run(
                    matrices, tasks, agent_beams, values_before, observations, reports
                )
        self.started = True
        return observations, reports

    def _takes_general_step(self) -> np.ndarray:
        """Whether each episode [N] is one that the kernel `advance` cannot serve."""
        return self._store.lacks_paths | self.settings.needs_general_step

    def _run_to_matrices(self, arrays: _StepArrays) -> list[StepMatrices]:
        """Do the first part of each episode's step, and return what is left to the post step."""
        tasks = arrays[0]
        is_general = self._takes_general_step()
        unfinished = []
        if not is_general.all():
            self._run_kernels((np.where(is_general, np.uint8(step.LOOK), tasks), *arrays[1:]))
            if self._needs_post_step:
                rows = np.flatnonzero(~is_general)
                unfinished.append(StepMatrices.of_kernel(rows, self._matrices, self.settings))
        if is_general.any():
            unfinished.append(self._general_step.run(np.flatnonzero(is_general), *arrays))
            self.lookahead_seconds = self._general_step.lookahead_seconds
        return unfinished

    def _run_kernels(self, arrays: _StepArrays) -> None:
        """The compiled step, shared among the threads."""
        if self._threads.size == 1:
            self._run_part(arrays, 0, 0, self.count)
        else:
            self._threads.share(functools.partial(self._run_part, arrays), self.count)

    def _run_part(self, arrays: _StepArrays, thread: int, start: int, stop: int) -> None:
        """Run the kernels on the episodes from `start` to `stop`, in one thread's workspace."""
        settings, episodes, work = self._packed, self._store.episodes, self._workspaces[thread]
        if self._is_plain:
            _advance_without_extras(settings, episodes, work, *arrays, None, start, stop)
            return
        _, _, observations, _ = arrays
        inputs = self._lookahead_inputs
        extras = step.Extras(self._matrices, inputs)
        pilots = self._store.pilots
        if pilots is None:
            _advance_with_extras(settings, episodes, work, *arrays, extras, start, stop)
        else:
            _advance_on_pilots(settings, pilots, episodes, work, *arrays, extras, start, stop)
            if self.settings.observes_paths:
                self._observe_paths(work, observations, start, stop)
        if self._lookahead_workspaces:
            began = time.perf_counter()
            lookahead_work = self._lookahead_workspaces[thread]
            look_ahead(settings, episodes, work, lookahead_work, inputs, observations, start, stop)
            self.lookahead_seconds = time.perf_counter() - began

    def _observe_paths(
        self, work: step.StepWorkspace, observations: np.ndarray, start: int, stop: int
    ) -> None:
        """Write the observations that there would be without pilots, and change nothing else."""
        episodes = self.episodes._replace(rates=np.empty(self.count))
        tasks = np.full(self.count, step.LOOK, np.uint8)
        arrays = tasks, self._no_moves, observations, np.empty(self._reports_shape)
        extras = step.Extras(_NO_MATRICES, self._lookahead_inputs)
        _advance_with_extras(self._packed, episodes, work, *arrays, extras, start, stop)

    def info_of(self, report: np.ndarray) -> dict[str, Any]:
        """The entries of `info` in one report, or in a batch. `step.py` names the columns."""
        columns = report.T
        info = {
            "weighted_sum_rate": columns[step.RATE],
            "user_rates": report[..., step.USER_RATES :],
            "distance": columns[step.DISTANCE],
        }
        if not is_sum_rate(self.settings.scenario):
            info["objective"] = columns[step.OBJECTIVE]
        if self.settings.scenario.objective == "least_power":
            info["target_met"] = meets_target(info["objective"])
        return info

    def look(self) -> np.ndarray:
        """The current observations [N,size], with no step taken."""
        return self.advance(np.full(self.count, step.LOOK, np.uint8))[0]

    @property
    def episodes(self) -> step.Episodes:
        return self._store.episodes

    def channel(self, i: int, estimated: bool = False) -> Any:
        """Episode i's channel at this step: the true one, or its estimate."""
        self.check_started()
        return self._store.channels(np.array([i]), estimated)[0]

    def tx_positions(self, i: int) -> np.ndarray:
        """A copy of episode i's base-station positions [M,2], in wavelengths."""
        self.check_started()
        return to_coordinates(self.episodes.tx.positions[i, : self.settings.scenario.num_antennas])

    def rx_positions(self, i: int) -> np.ndarray:
        """A copy of episode i's user positions [K·R,2], in wavelengths."""
        self.check_started()
        return to_coordinates(
            self.episodes.rx.positions[i, : self.settings.scenario.num_rx_antennas]
        )

    def true_positions(self, i: int) -> BothSides:
        """Where episode i's antennas really stand [M,2] and [K·R,2], with any `position_error`."""
        tx, rx = self._store.true_positions(np.array([i]))
        return tx[0], rx[0]

    def _all_positions(self) -> np.ndarray:
        """Every episode's positions of the antennas and then the users [N,M+K·R,2]."""
        return np.concatenate(self._store.positions(slice(None)), axis=1)

    def beamformer(self, i: int) -> np.ndarray:
        """A copy of episode i's latest W [M,K·R], in √watts."""
        self.check_started()
        scenario = self.settings.scenario
        if self._needs_post_step or self._store.lacks_paths[i]:
            return self._post_step.beamformers[i].copy()
        if self.settings.uses_pilots:
            beams = self._matrices.beams[i]
        elif self.count == 1:
            beams = self._workspaces[-1].link.beams
        else:  # a workspace holds only the beams of its last episode, so compute them again
            layout = self.tx_positions(i), self.rx_positions(i)
            return score(self.channel(i, estimated=True), scenario, *layout).beamformer
        return beams[:, : scenario.num_antennas].T * math.sqrt(scenario.max_power)

    def close(self) -> None:
        self._threads.close()
