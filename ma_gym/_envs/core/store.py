"""The arrays that hold a batch of episodes, and putting channels in and out of them."""

import contextlib
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ma_gym._channels.batch import BatchChannels, ChannelBatch, PathShape
from ma_gym._envs.core import estimates
from ma_gym._kernels.lanes import padded
from ma_gym._kernels.packing import Paths, path_sizes, to_coordinates, to_points, to_rows, zeros
from ma_gym._kernels.propagation.drift import TruePaths
from ma_gym._kernels.stepping.observe import LEAST_AMPLITUDE, Side
from ma_gym._kernels.stepping.pilots import Pilots, StrengthMemory
from ma_gym._kernels.stepping.step import Episodes
from ma_gym._problem.channel import AnyChannel, diagonal_matrices, has_paths
from ma_gym._problem.settings import Settings
from ma_gym._scoring.layouts import MAX_BATCH_BYTES, BothSides, to_positions
from ma_gym._sources.supply import Draw

_COMPLEX_BYTES, _SINGLE_BYTES = 16, 4
_POST_STEP_BYTES = 160  # for each entry of H: Python holds about ten complex arrays of that shape
_PILOT_BYTES = 88  # three such arrays, and at most an antenna's memory


def _capacity_for(shape: PathShape) -> tuple[int, ...]:
    """The transmit paths, receive paths and rows of gains that such a channel takes up."""
    return shape.tx_paths, shape.rx_paths, 1 if shape.diagonal else shape.rx_paths


def _to_batch(tx: np.ndarray, rx: np.ndarray, rows: np.ndarray, shapes: np.ndarray) -> ChannelBatch:
    """A batch from the directions and gains of `Paths`, and each channel's `PathShape` [N,3]."""
    tx_paths, rx_paths, _ = shapes.max(axis=0)
    is_diagonal = shapes[:, 2] > 0
    gains = rows[:, :, 0, :tx_paths]
    if not is_diagonal.all():
        gains = np.zeros((*rows.shape[:2], tx_paths, rx_paths), complex)
        gains[..., : rows.shape[2]] = rows[:, :, :rx_paths, :tx_paths].swapaxes(2, 3)
        shared = min(tx_paths, rx_paths)
        diagonals = rows[is_diagonal, :, 0, :shared]
        gains[is_diagonal] = 0
        gains[is_diagonal, :, :shared, :shared] = diagonal_matrices(diagonals)
    directions = to_coordinates(tx[..., :tx_paths]), to_coordinates(rx[..., :rx_paths])
    return ChannelBatch(*directions, gains)


class EpisodeStore:
    """Holds the state of a batch as kernels take it. Its arrays grow when a channel has more paths.

    Attributes:
        episodes: the channels, positions and counters. `grow` replaces this tuple.
        pilots: what each antenna has measured, or None if the task has no pilots.
        capacity: the transmit paths, receive paths and rows of gains that the arrays hold.
        objects: each episode's channel as the user gave it [N]; None for a plain `Channel`.
        lacks_paths: whether that object has none [N].
        has_objects: whether any episode has had one.
    """

    def __init__(
        self, settings: Settings, count: int, shape: PathShape, observation_size: int
    ) -> None:
        self._settings, self._count, self._observation_size = settings, count, observation_size
        self.capacity = _capacity_for(shape)
        paths, truth = self._new_channel_arrays(self.capacity)
        antennas, users = settings.scenario.num_antennas, settings.scenario.num_users
        self.episodes = Episodes(
            paths=paths,
            truth=truth,
            tx=Side(*zeros(2, count, antennas)),
            rx=Side(*zeros(2, count, settings.scenario.num_rx_antennas)),
            keys=np.zeros(count, np.uint64),
            steps=np.zeros(count, np.int64),
            rates=np.zeros(count),
            units=np.zeros(count),
        )
        self._shapes = np.zeros((count, 3), int)  # each channel's own PathShape
        self.objects = np.full(count, None, object)
        self.lacks_paths = np.zeros(count, bool)
        self.has_objects = False
        self.pilots: Pilots | None = None
        if settings.uses_pilots:
            tx = StrengthMemory(np.zeros((count, antennas, 3)), zeros(count, antennas))
            rx = StrengthMemory(np.zeros((count, users, 3)), zeros(count, users))
            self.pilots = Pilots(settings.pilot_noise, not settings.observes_paths, tx, rx)

    def named_arrays(self) -> dict[str, np.ndarray]:
        """Every array of the batch's state, by a name that pickles rely on."""
        episodes = self.episodes
        arrays = {
            "tx_directions": episodes.paths.tx_directions,
            "rx_directions": episodes.paths.rx_directions,
            "known_gains": episodes.paths.gains,
            "path_counts": episodes.paths.sizes,
            "path_shapes": self._shapes,
            "true_gains": episodes.truth.gains,
            "amplitudes": episodes.truth.amplitudes,
            "velocities": episodes.truth.velocities,
            "turns": episodes.truth.turns,
            "tx_positions": episodes.tx.positions,
            "tx_moves": episodes.tx.moves,
            "rx_positions": episodes.rx.positions,
            "rx_moves": episodes.rx.moves,
            "keys": episodes.keys,
            "steps": episodes.steps,
            "values": episodes.rates,
            "units": episodes.units,
        }
        if self.pilots:
            arrays["tx_strengths"], arrays["tx_best_places"] = self.pilots.tx
            arrays["rx_strengths"], arrays["rx_best_places"] = self.pilots.rx
        return arrays

    def _check_memory(self, tx_paths: int, rows: int) -> None:
        """Refuse a batch whose estimated memory is past `MAX_BATCH_BYTES`."""
        settings, scenario, count = self._settings, self._settings.scenario, self._count
        copies = 3 if settings.drifting else 1  # true gains, their estimates and their amplitudes
        entries = scenario.num_users * (rows + 2) * padded(tx_paths) * copies
        entries += 2 * scenario.num_antennas  # positions and moves
        needed = count * (_COMPLEX_BYTES * entries + _SINGLE_BYTES * self._observation_size)
        matrix_entries = count * scenario.num_rx_antennas * padded(scenario.num_antennas)
        if settings.needs_post_step:
            needed += _POST_STEP_BYTES * matrix_entries
        if settings.uses_pilots:
            needed += _PILOT_BYTES * matrix_entries
        if settings.observation == "lookahead":  # it takes over the channel from the step
            needed += _COMPLEX_BYTES * matrix_entries
        if needed > MAX_BATCH_BYTES:
            raise ValueError(
                f"{count} environments of this size need {needed / 2**30:.0f} GiB, past the limit "
                f"of {MAX_BATCH_BYTES / 2**30:.0f} GiB; use fewer environments, users or paths"
            )

    def _new_channel_arrays(self, capacity: tuple[int, ...]) -> tuple[Paths, TruePaths]:
        """Zeroed arrays. Unless gains are estimated, the known and the true ones are one array."""
        settings, count, users = self._settings, self._count, self._settings.scenario.num_users
        tx_paths, rx_paths, rows = capacity
        self._check_memory(tx_paths, rows)
        gains = zeros(count, users, rows, tx_paths)
        paths = Paths(
            tx_directions=zeros(count, users, tx_paths),
            rx_directions=zeros(count, users, rx_paths),
            gains=zeros(*gains.shape) if settings.estimates_gains else gains,
            sizes=np.zeros((count, users, 3), np.int64),
        )
        drifting_users = users if settings.drifting else 0
        truth = TruePaths(
            gains=gains,
            amplitudes=zeros(count, drifting_users, rows, tx_paths, dtype=float),
            velocities=zeros(count, drifting_users),
            turns=zeros(count, drifting_users, rx_paths),
        )
        return paths, truth

    def grow(self, capacity: tuple[int, ...]) -> None:
        """Move the channels into larger arrays."""
        paths, truth = self._new_channel_arrays(capacity)
        old_arrays = (*self.episodes.paths, *self.episodes.truth)
        for old, new in zip(old_arrays, (*paths, *truth), strict=True):
            new[tuple(map(slice, old.shape))] = old
        self.capacity = capacity
        self.episodes = self.episodes._replace(paths=paths, truth=truth)

    def put(self, indices: np.ndarray, draw: Draw, points: BothSides) -> None:
        """Replace the episodes at `indices`, which rise, with new ones.

        Each has a channel in `draw`, and a row in each side's starting `points`, as `start_points`
        gives them.
        """
        batch = draw.batch
        capacity = tuple(map(max, self.capacity, _capacity_for(batch.shape)))
        if capacity != self.capacity:
            self.grow(capacity)
        episodes = self.episodes
        rows = slice(None) if len(indices) == self._count else indices  # a slice is faster
        for target, values in (
            (episodes.paths.tx_directions, to_points(batch.tx_directions)),
            (episodes.paths.rx_directions, to_points(batch.rx_directions)),
            (episodes.truth.gains, to_rows(batch.gains)),
        ):
            target[rows] = 0
            target[:, *map(slice, values.shape[1:])][rows] = values  # the rest is padding
        if self._settings.estimates_gains:
            episodes.paths.gains[rows] = 0
        episodes.paths.sizes[rows] = path_sizes(batch.gains)
        for side, positions in zip((episodes.tx, episodes.rx), points, strict=True):
            side.positions[rows] = positions
            side.moves[rows] = 0
        episodes.keys[rows] = draw.keys
        episodes.steps[rows] = 0
        episodes.units[rows] = np.maximum(draw.amplitudes, LEAST_AMPLITUDE)  # BEGIN sets the paths'
        self._shapes[rows] = batch.shape
        self.keep_objects(indices, draw.objects)

    def keep_objects(self, indices: np.ndarray, objects: Sequence[AnyChannel | None]) -> None:
        """Set `objects` and `lacks_paths` for the episodes at `indices`."""
        if not self.has_objects and all(channel is None for channel in objects):
            return
        for i, channel in zip(indices.tolist(), objects, strict=True):
            self.objects[i] = channel
            self.lacks_paths[i] = channel is not None and not has_paths(channel)
        self.has_objects = True

    def positions(self, rows: np.ndarray | slice) -> BothSides:
        """Copies of some episodes' commanded positions [n,M,2] and [n,K·R,2], in wavelengths."""
        points = self.episodes.tx.positions[rows], self.episodes.rx.positions[rows]
        return to_positions(self._settings.scenario, *points)

    def true_positions(self, rows: np.ndarray) -> BothSides:
        """`positions`, with any `position_error`."""
        return estimates.true_positions(self._settings, self.episodes, rows)

    def batch(self, rows: np.ndarray, estimated: bool) -> ChannelBatch:
        """A copy of some episodes' true or estimated paths, in the least shape that holds them."""
        return _to_batch(*self._copied_paths(rows, estimated))

    def _copied_paths(self, rows: np.ndarray, estimated: bool) -> tuple[np.ndarray, ...]:
        """The arguments of `_to_batch` for some episodes."""
        gains = self.episodes.paths.gains if estimated else self.episodes.truth.gains
        directions = estimates.directions(self._settings, self.episodes, rows, estimated)
        return *directions, gains[rows], self._shapes[rows]

    def channels(self, rows: np.ndarray, estimated: bool = False) -> BatchChannels:
        """Some episodes' true or estimated channels: in the user's own classes."""
        settings = self._settings
        are_changed = settings.normalize_gains or settings.channel_changes
        are_changed |= estimated and settings.estimates_paths
        make_batch = functools.partial(_to_batch, *self._copied_paths(rows, estimated))
        return BatchChannels(make_batch, self.objects[rows].tolist(), are_changed)

    @contextlib.contextmanager
    def undo_on_error(self, *others: np.ndarray) -> Iterator[None]:
        """Take back a step that fails: in the store's arrays, and in any `others`."""
        episodes = self.episodes
        changing = [*episodes.tx, *episodes.rx, episodes.steps, episodes.rates, *others]
        if self.pilots:
            changing += [*self.pilots.tx, *self.pilots.rx]
        if self._settings.drifting:
            changing += [episodes.paths.gains, episodes.truth.gains]
        copies = [array.copy() for array in changing]
        try:
            yield
        except BaseException:
            for array, before in zip(changing, copies, strict=True):
                array[:] = before
            raise
