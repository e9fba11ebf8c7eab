"""Playing a batch of episodes with the mapping network, from observations of pilots alone."""

import numpy as np

from agents.movable._maps.channel_maps import ChannelMaps, check_mappable
from agents.movable._nets.mapping import Movers, Population
from agents.movable._nets.tokens import STEP
from ma_gym._channels.batch import PathShape
from ma_gym._envs.core.actions import ActionLayout
from ma_gym._envs.core.observation import Measurement, ObservationLayout
from ma_gym._kernels.packing import to_coordinates, to_points
from ma_gym._problem.settings import Settings

_NO_PATHS = PathShape(0, 0, False)  # an observation of pilots holds none
# In steps: the first measurements, the search for good places, and settling in them.
_TIME_CONSTANTS = np.array([2, 6, 20])


class MappingController:
    """Keeps the channel maps of `count` episodes, and acts on them with mapping networks.

    Make one at the start of the episodes, and call it once for each step.
    """

    def __init__(self, population: Population, settings: Settings, count: int) -> None:
        check_mappable(settings)
        self._population = population
        self._scenario = settings.scenario
        self._layout = ObservationLayout(settings, _NO_PATHS)
        self._actions = ActionLayout(settings)
        self._max_step = settings.max_step
        self._atlas = ChannelMaps(settings, count)  # released pickles hold it under this name
        self._step = 0
        self._targets: np.ndarray | None = None  # [B,M]: where each antenna is heading

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """The actions [B,entries] for the next step's observations [B,size]."""
        network, maps, scenario = self._population, self._atlas, self._scenario
        parts = self._layout.split(observations)
        now = Measurement.of(parts, scenario)
        tx_last = to_points(parts["tx_last_move"]) * self._max_step
        rx_last = to_points(parts["rx_last_move"]) * self._max_step
        context = self._context(maps.findings, rx_last, rx_last, tx_last)
        view = maps.update(self._step, now, rx_last, network.filter_parameters(context))

        # The users decide first, with the uncertainty that the update has just written.
        context = self._context(maps.findings, rx_last, rx_last, tx_last)
        users = network.decide("users", Movers(context, rx_last, np.zeros_like(rx_last)), view)
        rx_moves = self._limited(users.moves) * scenario.rx_movable
        further = users.commitment * users.offsets * scenario.rx_movable
        rx_ahead = (now.rx_positions + to_coordinates(rx_moves + further)).clip(*scenario.rx_bounds)

        # The antennas then decide for the places that the users are heading to.
        tx = to_points(now.tx_positions)
        targets = tx if self._targets is None else self._targets
        view = maps.antenna_view(tx_last, targets, to_points(rx_ahead))
        uncertainty = maps.findings.mean(axis=1, keepdims=True)
        context = self._context(uncertainty, tx_last, rx_moves, tx_last)
        neighbors = to_points(parts["tx_neighbor"])
        antennas = network.decide("antennas", Movers(context, tx_last, neighbors), view)
        self._targets = tx + antennas.offsets
        self._step += 1

        moves = np.concatenate([self._limited(antennas.moves), rx_moves], axis=1)
        steps = to_coordinates(moves)[:, self._actions.movers] / self._actions.longest
        actions = steps.reshape(len(steps), -1)[:, self._actions.entries].clip(-1, 1)
        return actions.astype(np.float32)  # as `Policy` gives them; the filters magnify rounding

    def _limited(self, moves: np.ndarray) -> np.ndarray:
        """Shorten moves to within `max_step` along each axis, keeping their direction."""
        longest = np.maximum(np.abs(moves.real), np.abs(moves.imag))
        return moves / np.maximum(longest / self._max_step, 1)

    def _context(
        self, uncertainty: np.ndarray, moves: np.ndarray, rx_moves: np.ndarray, tx_moves: np.ndarray
    ) -> np.ndarray:
        """The context [B,N,8] of the movers whose last moves are `moves` [B,N].

        It holds three decays of the step number, the two entries of `uncertainty` [B,N or 1,2],
        the length of the mover's own move, and the mean length of each side's moves.
        """
        means = [np.abs(side).mean(axis=1, keepdims=True) for side in (rx_moves, tx_moves)]
        columns = [
            *np.exp(-self._step / _TIME_CONSTANTS),
            *np.sqrt(np.moveaxis(uncertainty.clip(0, 1), -1, 0)),
            *(np.tanh(length / STEP) for length in (np.abs(moves), *means)),
        ]
        features = np.empty((*moves.shape, len(columns)))
        for i, column in enumerate(columns):
            features[..., i] = column
        return features
