"""One step of a batch of episodes: move, compute the channel, beamform, observe and reward.

`advance`, at the end, calls the rest. Episodes go eight at a time, since WMMSE takes one in each
lane. Positions and distances are in wavelengths, and `i` is an episode's row in the batch.
"""

from typing import NamedTuple

import numpy as np

from ma_gym._kernels.beams.beamformers import fill_other_beams, fill_wmmse, needs_wmmse, sensitivity
from ma_gym._kernels.beams.best_loads import WmmseWorkspace, optimise_loads, set_channel
from ma_gym._kernels.beams.link import Link, link_of
from ma_gym._kernels.beams.rates import fill_rates
from ma_gym._kernels.elementary import clamp
from ma_gym._kernels.jit import entry_kernel, inlined, kernel
from ma_gym._kernels.lanes import WIDTH, imag, load_pairs, pair, real, store
from ma_gym._kernels.matrices import copy
from ma_gym._kernels.movement.boxes_and_ports import longest_step
from ma_gym._kernels.movement.motion import MotionWorkspace, move, nearest_offsets
from ma_gym._kernels.packing import Paths, Problem, Region
from ma_gym._kernels.propagation.drift import Drift, TruePaths, advance_drift, begin_drift
from ma_gym._kernels.propagation.field import Field, fill_field, fill_true_channel
from ma_gym._kernels.stepping import observe
from ma_gym._kernels.stepping.observe import Format, Side

# An episode's task: what `advance` does with it before writing its outputs.
LOOK = 0  # nothing
STEP = 1  # apply its action
BEGIN = 2  # start it; its channel and positions are new

# The columns of a report: the reward, the objective, the weighted sum rate in bit/s/Hz, the
# distance that all antennas travelled, and from USER_RATES on, the K users' rates.
REWARD, OBJECTIVE, RATE, DISTANCE, USER_RATES = range(5)


class StepSettings(NamedTuple):
    """The settings that a step needs, which are the same for all episodes."""

    problem: Problem
    format: Format  # of an observation
    drift: Drift
    drifting: bool  # whether `drift` is to be applied
    max_step: float
    movement_cost: float  # per wavelength travelled
    reward_gain: bool  # whether the reward is the objective's change, rather than its value


class Episodes(NamedTuple):
    """The whole state of a batch. Every array has a leading batch axis."""

    paths: Paths  # as the base station knows them
    truth: TruePaths
    tx: Side
    rx: Side
    keys: np.ndarray  # of each episode's random stream
    steps: np.ndarray  # taken so far
    rates: np.ndarray  # the latest value of the objective
    units: np.ndarray  # the channel's `mean_amplitude` at the start


class StepWorkspace(NamedTuple):
    """One thread's working space."""

    link: Link  # with a field for each lane
    motion: MotionWorkspace
    neighbors: np.ndarray  # [M]: each antenna's offset to its nearest neighbour
    row: np.ndarray  # an observation before it is clipped; pilots and the look-ahead borrow it
    wmmse: WmmseWorkspace


class Matrices(NamedTuple):
    """What Python needs to finish a step: each [N,K,M] with P = σ² = 1. N = 0 if it needs none."""

    known: np.ndarray  # the channel as it is estimated
    true: np.ndarray
    beams: np.ndarray


class LookaheadInputs(NamedTuple):
    """What `look_ahead` takes over from the step. N = 0 if there is no look-ahead."""

    channels: np.ndarray  # [N,K,M]
    loads: np.ndarray  # [N,K]
    sensitivities: np.ndarray  # [N]


class Extras(NamedTuple):
    """A step's optional outputs.

    Given None in their place, a step compiles without all that the default task does not use:
    ports, drift, the other beamformers, observations of the channel, and these outputs.
    """

    matrices: Matrices
    lookahead: LookaheadInputs


@inlined
def paths_of(batch: Paths, i: int) -> Paths:
    """Views of channel i of a batch."""
    return Paths(batch.tx_directions[i], batch.rx_directions[i], batch.gains[i], batch.sizes[i])


@inlined
def _move_side(
    region: Region,
    side: Side,
    action: np.ndarray,
    max_step: float,
    work: MotionWorkspace,
    extras: Extras | None,
) -> float:
    """Move one side's antennas as an action asks; return the distance that they travelled.

    `action` starts with an (x, y) pair for each antenna. These are clipped to ±1, and are in units
    of the longest step along each axis.
    """
    if not region.movable:
        return 0.0
    longest = complex(max_step, max_step) if extras is None else longest_step(region, max_step)
    for m in range(0, region.size, WIDTH):
        asked = clamp(load_pairs(action, 2 * m, 2 * (region.size - m)), -1 - 1j, 1 + 1j)
        store(side.moves, m, pair(real(asked) * longest.real, imag(asked) * longest.imag))
    return move(region, side.positions, side.moves, max_step, work, extras)


@inlined
def side_of(batch: Side, i: int) -> Side:
    """Views of one side of episode i."""
    return Side(batch.positions[i], batch.moves[i])


@kernel
def _apply_drift(drift: Drift, episodes: Episodes, task: int, i: int) -> None:
    """Bring episode i's paths up to its present step. At BEGIN, first set up their drift."""
    paths, batch = paths_of(episodes.paths, i), episodes.truth
    truth = TruePaths(batch.gains[i], batch.amplitudes[i], batch.velocities[i], batch.turns[i])
    if task == BEGIN:
        begin_drift(drift, episodes.keys[i], paths, truth)
    advance_drift(drift, episodes.keys[i], episodes.steps[i], paths, truth)


@entry_kernel
def drift_episodes(drift: Drift, episodes: Episodes, tasks: np.ndarray, rows: np.ndarray) -> None:
    """Let the paths of the episodes `rows` drift, in a step that Python puts together."""
    for i in rows:
        _apply_drift(drift, episodes, tasks[i], i)


@inlined
def move_and_propagate(
    settings: StepSettings,
    episodes: Episodes,
    task: int,
    action: np.ndarray,
    i: int,
    motion: MotionWorkspace,
    field: Field,
    extras: Extras | None,
) -> float:
    """Move episode i's antennas, let its paths drift, and compute its channel into `field`.

    Returns the distance travelled, which is 0 unless the task is STEP.
    """
    problem, paths = settings.problem, paths_of(episodes.paths, i)
    tx, rx = side_of(episodes.tx, i), side_of(episodes.rx, i)
    distance = 0.0
    if task == STEP:
        episodes.steps[i] += 1
        rx_start = 2 * problem.tx.size * problem.tx.movable  # a fixed side has no entries
        distance += _move_side(problem.tx, tx, action, settings.max_step, motion, extras)
        distance += _move_side(problem.rx, rx, action[rx_start:], settings.max_step, motion, extras)
    if extras is not None and settings.drifting and task != LOOK:
        _apply_drift(settings.drift, episodes, task, i)
    if task == BEGIN:
        episodes.units[i] = observe.mean_amplitude(paths)
    fill_field(problem, paths, tx.positions, rx.positions, field)
    if extras is not None and settings.drift.error > 0.0:
        fill_true_channel(paths, episodes.truth.gains[i], tx.positions, field)
    return distance


@inlined
def write_observation(
    settings: StepSettings,
    episodes: Episodes,
    i: int,
    link: Link,
    work: StepWorkspace,
    extras: Extras | None,
) -> None:
    """Write episode i's observation into `work.row`, unclipped and without the look-ahead."""
    problem, form, row = settings.problem, settings.format, work.row
    tx, rx = side_of(episodes.tx, i), side_of(episodes.rx, i)
    neighbors, velocities = work.neighbors, episodes.truth.velocities[i]
    if form.offsets.tx_neighbor >= 0:
        nearest_offsets(tx.positions, problem.tx.size, neighbors)
    observe.put_local(form, problem, settings.max_step, tx, rx, neighbors, velocities, link, row)
    if extras is not None:
        paths = paths_of(episodes.paths, i)
        observe.put_channel(form, problem, paths, episodes.units[i], link.field.channel, row)


@inlined
def write_report(
    settings: StepSettings,
    values: np.ndarray,
    link: Link,
    task: int,
    rate: float,
    i: int,
    report: np.ndarray,
) -> None:
    """Fill episode i's report, whose DISTANCE is set, and keep `rate` in `values[i]`.

    `link.rates` and their weighted sum `rate` must be those on the true channel. Python replaces
    the reward and the objective afterwards if the user has an objective of their own.
    """
    reward = 0.0
    if task == STEP:
        reward = rate
        if settings.reward_gain:
            reward -= values[i]  # the objective before this step
        reward -= settings.movement_cost * report[DISTANCE]
    report[REWARD] = reward
    report[OBJECTIVE] = report[RATE] = values[i] = rate
    for k in range(settings.problem.rx.size):
        report[USER_RATES + k] = link.rates[k]


@kernel
def export_matrices(link: Link, estimated: bool, i: int, matrices: Matrices) -> None:
    """Copy episode i's channels and beams to `matrices`, unless those are empty.

    `estimated` says that `link.field.channel` is an estimate, and the truth is in `actual`.
    """
    if len(matrices.known):
        true = link.field.actual if estimated else link.field.channel
        for k in range(len(link.beams)):
            copy(link.field.channel[k], matrices.known[i, k])
            copy(true[k], matrices.true[i, k])
            copy(link.beams[k], matrices.beams[i, k])


@kernel
def _export_lookahead_inputs(
    weights: np.ndarray, link: Link, i: int, inputs: LookaheadInputs
) -> None:
    """Copy episode i's channel, loads and sensitivity to `inputs`, unless those are empty."""
    if len(inputs.loads):
        for k in range(len(link.beams)):
            copy(link.field.channel[k], inputs.channels[i, k])
        copy(link.loads.loads, inputs.loads[i])
        inputs.sensitivities[i] = sensitivity(weights, link.loads)


@entry_kernel
def advance(
    settings: StepSettings,
    episodes: Episodes,
    work: StepWorkspace,
    tasks: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    reports: np.ndarray,
    extras: Extras | None,
    start: int,
    stop: int,
) -> None:
    """Carry out `tasks[i]` for the episodes `start` ≤ i < `stop`, and write their outputs.

    `tasks` [N] holds LOOK, STEP or BEGIN. A row of `actions` holds the antennas' moves and then the
    users'. `observations` [N,size] and `reports` [N,USER_RATES+K] are filled. Beams and
    observations come from the estimated channel, and the report from the true one.
    """
    problem, weights = settings.problem, settings.problem.weights
    estimated = settings.drift.error > 0.0
    with_slopes = settings.format.offsets.tx_slope >= 0
    with_wmmse = needs_wmmse(problem, with_slopes)
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        for lane in range(count):
            i, field = first + lane, link_of(work.link, lane).field
            reports[i, DISTANCE] = move_and_propagate(
                settings, episodes, tasks[i], actions[i], i, work.motion, field, extras
            )
            if with_wmmse:
                set_channel(field.channel, lane, work.wmmse)
        if with_wmmse:
            optimise_loads(weights, work.wmmse, count, work.link.loads, None, 0)
        for lane in range(count):
            i, link = first + lane, link_of(work.link, lane)
            if with_wmmse:
                fill_wmmse(weights, work.wmmse, lane, with_slopes, link)
            if extras is not None:
                _export_lookahead_inputs(weights, link, i, extras.lookahead)
                fill_other_beams(problem, link)
            rate = fill_rates(link.field.channel, link.beams, weights, link.rates)
            write_observation(settings, episodes, i, link, work, extras)
            observe.copy_clipped(work.row, settings.format.length, observations[i])
            if extras is not None:
                export_matrices(link, estimated, i, extras.matrices)
                if estimated:
                    rate = fill_rates(link.field.actual, link.beams, weights, link.rates)
            write_report(settings, episodes.rates, link, tasks[i], rate, i, reports[i])
