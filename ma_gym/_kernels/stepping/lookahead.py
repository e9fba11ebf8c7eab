"""The look-ahead parts of an observation: what each antenna would gain nearby.

The places that are tried, the probes, form a square grid around each antenna. A probe's gain is the
change of the weighted sum rate if that antenna alone moved there, with WMMSE's loads held fixed.
"""

from typing import NamedTuple

import numpy as np

from ma_gym._kernels import lanes
from ma_gym._kernels.beams import trial_moves
from ma_gym._kernels.beams.link import link_of
from ma_gym._kernels.elementary import abs2, clamp, phasor, scalar_abs2
from ma_gym._kernels.jit import entry_kernel, inlined, kernel
from ma_gym._kernels.lanes import WIDTH, Lanes, dot, imag, load, load_split, pair, real, store
from ma_gym._kernels.matrices import copy, fill_gram
from ma_gym._kernels.movement.motion import SPACING_SLACK, MotionWorkspace, find_near
from ma_gym._kernels.packing import TX_PATHS, Paths, Problem, Region, pad, zeros
from ma_gym._kernels.propagation.field import Field, place_user
from ma_gym._kernels.stepping import step

PROBES_PER_AXIS = 9  # probes along each axis: a row without its middle fills the eight lanes
PROBE_PITCH = 0.25  # wavelengths between probes, so that they reach the next peak, about 1 away
GAIN_BOUND = 4.0  # gains are clipped to ± this, which keeps them apart from BLOCKED
BLOCKED = -5.0  # the gain of a probe that is too near another antenna
TOUCH_SLACK = 10 * SPACING_SLACK  # so that a place which just touches an antenna counts as free

_PROBES = PROBES_PER_AXIS * PROBES_PER_AXIS
_MIDDLE = PROBES_PER_AXIS // 2
# The probes are scored in groups of eight. Groups 0 to 7 are the rows other than the middle one,
# each without its middle. Then come the middle row and the middle column, likewise, and last the
# antenna's own place. `_ORDER` gives each probe's index in the observed grid, row by row.
_MIDDLE_ROW, _MIDDLE_COLUMN, _OWN_PLACE = range(WIDTH, WIDTH + 3)
_AROUND = [i for i in range(PROBES_PER_AXIS) if i != _MIDDLE]
_GRID = np.arange(_PROBES).reshape(PROBES_PER_AXIS, -1)[[*_AROUND, _MIDDLE]]  # the middle row last
_ORDER = np.append(_GRID[:, _AROUND], _GRID[:, _MIDDLE])
PROBE_AXIS = (np.arange(PROBES_PER_AXIS) - _MIDDLE) * PROBE_PITCH
_OFFSETS = pad((PROBE_AXIS + 1j * PROBE_AXIS[:, None]).ravel()[_ORDER])
_REACH = float(np.abs(_OFFSETS).max())  # wavelengths to the farthest probe


class LookaheadWorkspace(NamedTuple):
    """One thread's working space.

    A path's phase at a probe is the sum of one for the probe's column and one for its row. So the
    last three arrays give a transmit antenna's channel at all its probes.
    """

    trials: trial_moves.TrialWorkspace
    own_place: np.ndarray  # [K,Lt]: each path's term of the channel, where the antenna stands
    middle_row: np.ndarray  # [K,Lt,2·WIDTH], split: the same along its row
    row_factors: np.ndarray  # [K,Lt,2·WIDTH], split: the factor from that row to each other row


def new_lookahead_workspace(problem: Problem, paths: Paths) -> LookaheadWorkspace:
    own_place = zeros(problem.rx.size, paths.tx_directions.shape[-1])
    rows = zeros(2, *own_place.shape, 2 * WIDTH, dtype=float)
    return LookaheadWorkspace(trial_moves.new_trial_workspace(problem, paths), own_place, *rows)


@inlined
def _probes(region: Region, positions: np.ndarray, m: int, first: int) -> Lanes:
    """The positions of antenna m's eight probes from number `first` on.

    As a move there would be, each is rounded to any ports and pulled into the antenna's box.
    """
    offsets, pitch = load(_OFFSETS, first), region.pitch
    if pitch != 0.0:  # an axis with one port is flattened by its box
        x, y = real(offsets), imag(offsets)
        x = lanes.rint(x / pitch.real) * pitch.real if pitch.real > 0.0 else x
        y = lanes.rint(y / pitch.imag) * pitch.imag if pitch.imag > 0.0 else y
        offsets = pair(x, y)
    return clamp(offsets + positions[m], region.low[m], region.high[m])


@kernel
def _fill_path_terms(
    region: Region, tx: np.ndarray, m: int, paths: Paths, field: Field, work: LookaheadWorkspace
) -> None:
    """Set `own_place`, `middle_row` and `row_factors` for antenna m, from `field.incident`."""
    row = pair(real(_probes(region, tx, m, _MIDDLE_ROW * WIDTH)), tx[m].imag)
    y_offsets = imag(_probes(region, tx, m, _MIDDLE_COLUMN * WIDTH)) - tx[m].imag
    for k in range(len(work.own_place)):
        for first in range(0, paths.sizes[k, TX_PATHS], WIDTH):
            steering = phasor(dot(load(paths.tx_directions, (k, first)), -tx[m]))
            store(work.own_place, (k, first), steering * load(field.incident, (k, 0, first)))
        for path in range(paths.sizes[k, TX_PATHS]):
            direction, incident = -paths.tx_directions[k, path], field.incident[k, 0, path]
            lanes.store_split(work.middle_row, (k, path, 0), phasor(dot(row, direction)) * incident)
            lanes.store_split(work.row_factors, (k, path, 0), phasor(y_offsets * direction.imag))


@inlined
def _channel_at_probes(work: LookaheadWorkspace, k: int, path_count: int, group: int) -> Lanes:
    """User k's channel at one group of probes of the antenna that `_fill_path_terms` last took."""
    h = lanes.splat(0j)
    for path in range(path_count):
        if group < _MIDDLE_ROW:
            x, y = work.row_factors[k, path, group], work.row_factors[k, path, WIDTH + group]
            h = lanes.fused(load_split(work.middle_row, (k, path, 0)), pair(x, y), h)
        elif group == _MIDDLE_ROW:
            h += load_split(work.middle_row, (k, path, 0))
        elif group == _MIDDLE_COLUMN:
            h = lanes.fused(load_split(work.row_factors, (k, path, 0)), work.own_place[k, path], h)
        else:
            h += work.own_place[k, path]
    return h


@kernel
def _put_gains(
    region: Region,
    positions: np.ndarray,
    m: int,
    scale: float,
    scores: np.ndarray,
    motion: MotionWorkspace,
    out: np.ndarray,
) -> None:
    """Write antenna m's grid of gains into `out`, which starts at its side's look-ahead part.

    `scores` holds the probes' nats in the order of their groups, and is overwritten. A gain is the
    excess over the score at the antenna's own place, times `scale`.
    """
    own_score = scores[_OWN_PLACE * WIDTH]
    reach = region.spacing + _REACH + abs(region.pitch) if region.spacing > 0.0 else 0.0
    neighbors = find_near(positions, region.size, m, positions[m], reach, motion.near)
    for first in range(0, _PROBES, WIDTH):
        gains = clamp((load(scores, first) - own_score) * scale, -GAIN_BOUND, GAIN_BOUND)
        points = _probes(region, positions, m, first)
        for n in range(neighbors):
            neighbor = positions[motion.near[n]]
            too_near = abs2(points - neighbor) < scalar_abs2(region.spacing - TOUCH_SLACK)
            gains = lanes.where(too_near, BLOCKED, gains)
        store(scores, first, gains)
    for i in range(_PROBES):
        out[m * _PROBES + _ORDER[i]] = scores[i]


@entry_kernel
def look_ahead(
    settings: step.StepSettings,
    episodes: step.Episodes,
    step_work: step.StepWorkspace,
    work: LookaheadWorkspace,
    inputs: step.LookaheadInputs,
    observations: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write `tx_lookahead` and `rx_lookahead` for the episodes `start` ≤ i < `stop`.

    `step.advance` must have filled `inputs`. Gains are in nats, times the number of antennas on
    that side, over the episode's `sensitivity`.
    """
    problem, starts, trials = settings.problem, settings.format.offsets, work.trials
    antennas, users = problem.tx.size, problem.rx.size
    field, state = link_of(step_work.link, 0).field, step_work.link.loads
    scores, motion = step_work.row, step_work.motion
    for i in range(start, stop):
        paths, channel = step.paths_of(episodes.paths, i), inputs.channels[i]
        tx, rx = episodes.tx.positions[i], episodes.rx.positions[i]
        sensitivity = inputs.sensitivities[i]
        fill_gram(channel, state.gram)
        copy(inputs.loads[i], state.loads)
        for k in range(users):
            place_user(paths, problem.amplitude, k, rx[k], field)
        for m in range(antennas):
            trial_moves.exclude_antenna(channel, state, m, trials)
            _fill_path_terms(problem.tx, tx, m, paths, field, work)
            for group in range(_OWN_PLACE + 1):
                for k in range(users):
                    h = _channel_at_probes(work, k, paths.sizes[k, TX_PATHS], group)
                    store(trials.vector, (k, 0), h)
                store(scores, group * WIDTH, trial_moves.antenna_score(problem.weights, trials))
            out = observations[i, starts.tx_lookahead :]
            _put_gains(problem.tx, tx, m, antennas / sensitivity, scores, motion, out)
        for k in range(users):
            trial_moves.exclude_user(paths, tx, antennas, channel, state, k, trials)
            for first in range(0, _PROBES, WIDTH):
                points = _probes(problem.rx, rx, k, first)
                score = trial_moves.user_score(problem, paths, k, state.loads[k], points, trials)
                store(scores, first, score)
            out = observations[i, starts.rx_lookahead :]
            _put_gains(problem.rx, rx, k, users / sensitivity, scores, motion, out)
