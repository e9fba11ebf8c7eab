"""What the entries of an action mean, and turning actions into moves and back."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ma_gym._checks import check_array
from ma_gym._problem.geometry import free_axes, ports_of
from ma_gym._problem.rates import check_power
from ma_gym._problem.settings import Settings

# Users have no ports, so with action="port" each chooses among places along each of its axes.
_USER_PITCH = 0.25  # wavelengths, at most: that of the look-ahead's probes
_MOST_USER_PLACES = 65  # along an axis, which is enough for a region of 16 wavelengths


class ActionLayout:
    """The entries of an action, for each of the kinds "move", "position" and "port".

    A *mover* is an antenna of a side that moves. Arrays here have a row for each: the base
    station's antennas first, and then the users'. Those of `fixed_users` have rows, but no
    entries. With beamforming="agent", an action ends with the real and imaginary parts of a matrix
    [M,K·R].

    Attributes:
        movers: their slice of the M antennas followed by the users' K·R.
        spans: the width and height of each mover's region or cell, in wavelengths.
        size: how many entries an action has.
        choices: with action="port", how many values each entry may take; otherwise None.
        owners: each entry's antenna m, or M + c for the users' antenna c.
        entries: where the entries that give one coordinate lie in the movers' flattened (x, y).
        is_plain: whether an action is all those (x, y) moves and nothing else, as kernels take it.
        longest: each mover's longest step along each axis, in wavelengths.
    """

    def __init__(self, settings: Settings) -> None:
        scenario = self._scenario = settings.scenario
        self._kind = settings.action
        self._has_beams = scenario.beamforming == "agent"
        antennas, columns = scenario.num_antennas, scenario.num_rx_antennas
        first_mover = 0 if scenario.moves_tx else antennas
        self.movers = slice(first_mover, None if scenario.moves_rx else antennas)
        mover_ids = np.arange(antennas + columns)[self.movers]
        self._antennas = antennas if scenario.moves_tx else 0  # among the movers
        bounds = np.concatenate([scenario.tx_bounds, scenario.rx_bounds], axis=1)
        self._low, self._high = bounds[:, self.movers]
        self.spans = self._high - self._low
        self._free = np.zeros(self._low.shape, bool)  # whether each can move along x and along y
        self._free[: self._antennas, free_axes(scenario.tx_region)] = True
        self._free[self._antennas :, free_axes(scenario.rx_region)] = True
        if scenario.moves_rx:
            self._free[self._antennas :] &= scenario.rx_movable[:, None]
        self.entries = np.flatnonzero(self._free)
        self.longest = np.full(self._low.shape, settings.max_step)
        if ports := ports_of(scenario):
            reach = ports.within(settings.max_step)
            self.longest[: self._antennas] = np.where(reach > 0, reach, settings.max_step)

        self.choices: np.ndarray | None = None
        self.owners = mover_ids[self.entries // 2]
        if self._kind == "port":
            self._lay_out_places(mover_ids)
        if self._has_beams:
            self.owners = np.concatenate([self.owners, np.arange(antennas).repeat(2 * columns)])
        self.size = len(self.owners)
        self.is_plain = self._kind == "move" and self._free.all() and not self._has_beams

    def _lay_out_places(self, mover_ids: np.ndarray) -> None:
        """For action="port": an antenna has one entry, for a port; a user has one for each axis."""
        antennas, spans = self._antennas, self.spans
        ports = ports_of(self._scenario)
        assert ports is not None  # `Settings` refuses action="port" without them
        # An odd number, so that the centre of a user's region is a place.
        places = np.minimum(2 * np.ceil(spans / 2 / _USER_PITCH) + 1, _MOST_USER_PLACES)
        places[:antennas] = (ports.nearest(self._high) - ports.nearest(self._low))[:antennas] + 1
        self._places = places.astype(int)  # [movers,2]: how many along each axis
        self._pitch = spans / np.maximum(self._places - 1, 1)
        self.entries = self.entries[self.entries >= 2 * antennas]
        self.owners = np.concatenate([mover_ids[:antennas], mover_ids[self.entries // 2]])
        port_counts = self._places[:antennas].prod(axis=1)
        self.choices = np.concatenate([port_counts, self._places.ravel()[self.entries]])

    def space(self) -> spaces.Space:
        if self.choices is not None:
            return spaces.MultiDiscrete(self.choices)
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def check_choices(self, actions: np.ndarray) -> None:
        """Refuse finite actions [N,size] that name no port."""
        assert self.choices is not None
        wrong = (actions != np.rint(actions)) | (actions < 0) | (actions >= self.choices)
        if wrong.any():
            row, entry = np.argwhere(wrong)[0]
            raise ValueError(
                f"entry {entry} of the action is {actions[row, entry]:g}; with action='port' it "
                f"must be a whole number from 0 to {self.choices[entry] - 1}"
            )

    def moves(self, actions: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Turn actions [N,size] into moves [N,2·movers] from `positions` [N,M+K·R,2].

        A move is in units of `longest`. The kernel clips it to ±1.
        """
        count, antennas = len(actions), self._antennas
        values = np.zeros((count, *self._low.shape))
        if self._kind == "port":
            values.reshape(count, -1)[:, self.entries] = actions[:, antennas:]
            rows, columns = np.divmod(actions[:, :antennas], self._places[:antennas, 0])
            values[:, :antennas] = np.stack([columns, rows], axis=-1)
            targets = self._low + values * self._pitch
        else:
            values.reshape(count, -1)[:, self.entries] = actions[:, : len(self.entries)]
            if self._kind == "move":
                return values.reshape(count, -1)
            targets = self._low + (values.clip(-1, 1) + 1) / 2 * self.spans
        steps = (targets - positions[:, self.movers]) * self._free
        return (steps / self.longest).reshape(count, -1)

    def beamformers(self, actions: np.ndarray) -> np.ndarray:
        """W = √P·A / max(‖A‖, 1) [N,M,K·R], for the matrix A with which each action ends."""
        scenario = self._scenario
        parts = actions[:, len(self.entries) :].clip(-1, 1)  # real and imaginary, in turn
        scales = math.sqrt(scenario.max_power) / np.maximum(np.linalg.norm(parts, axis=1), 1)
        matrices = np.ascontiguousarray(parts * scales[:, None]).view(complex)
        return matrices.reshape(-1, scenario.num_antennas, scenario.num_rx_antennas)

    def action_for(
        self, tx_moves: Any, rx_moves: Any, beamformer: Any, positions: np.ndarray | None
    ) -> np.ndarray:
        """The action that asks for moves [M,2] and [K·R,2] in wavelengths; None means to stay.

        Unless action="move", it needs the `positions` [M+K·R,2] from which they start.
        """
        antennas, columns = self._scenario.num_antennas, self._scenario.num_rx_antennas
        moves = np.zeros((antennas + columns, 2))
        if tx_moves is not None:
            moves[:antennas] = check_array("tx_moves", tx_moves, (antennas, 2))
        if rx_moves is not None:
            moves[antennas:] = check_array("rx_moves", rx_moves, (columns, 2))
        steps = moves[self.movers] * self._free / self.longest
        steps /= np.abs(steps).max(axis=1, keepdims=True, initial=1)  # a long one keeps its heading
        if positions is not None:
            offsets = positions[self.movers] + steps * self.longest - self._low
            fractions = (offsets / np.where(self.spans > 0, self.spans, np.inf)).clip(0, 1)
            if self._kind == "port":
                return self._nearest_choices(fractions)
            steps = 2 * fractions - 1
        parts = [steps.ravel()[self.entries], self._beamformer_entries(beamformer)]
        return np.concatenate(parts).astype(np.float32)

    def _nearest_choices(self, fractions: np.ndarray) -> np.ndarray:
        """The "port" action nearest to targets [movers,2], given as fractions of `spans`."""
        antennas = self._antennas
        places = np.rint(fractions * (self._places - 1)).astype(int)
        ports = places[:antennas, 0] + places[:antennas, 1] * self._places[:antennas, 0]
        return np.concatenate([ports, places.ravel()[self.entries]])

    def _beamformer_entries(self, beamformer: Any) -> np.ndarray:
        """The end of an action, for W [M,K·R] in √watts; empty unless the agent beamforms."""
        scenario = self._scenario
        if (beamformer is not None) != self._has_beams:
            raise ValueError(
                "an action holds a beamformer with beamforming='agent', and only then; here "
                f"beamforming={scenario.beamforming!r}"
            )
        if beamformer is None:
            return np.zeros(0)
        shape = scenario.num_antennas, scenario.num_rx_antennas
        matrix = check_array("the beamformer", beamformer, shape, complex)
        check_power("the beamformer", matrix, scenario)
        return matrix.view(float).ravel() / math.sqrt(scenario.max_power)
