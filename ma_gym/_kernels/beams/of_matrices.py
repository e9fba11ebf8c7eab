"""The built-in beamformers for channel matrices that Python brings, eight at a time."""

from typing import NamedTuple

import numpy as np

from ma_gym._kernels.beams import best_loads
from ma_gym._kernels.beams.beamformers import WMMSE, fill_other_beams, fill_wmmse
from ma_gym._kernels.beams.link import Link, link_of, new_link
from ma_gym._kernels.jit import entry_kernel
from ma_gym._kernels.lanes import WIDTH
from ma_gym._kernels.packing import Paths, Problem, zeros


class Designs(NamedTuple):
    """What `design_beams` finds, with P = σ² = 1."""

    beams: np.ndarray  # [N,M,K]
    loads: np.ndarray  # [N,K], under WMMSE


class DesignWorkspace(NamedTuple):
    link: Link  # with a field for each lane
    wmmse: best_loads.WmmseWorkspace


def new_designs(count: int, antennas: int, users: int) -> Designs:
    return Designs(np.empty((count, antennas, users), complex), np.empty((count, users)))


def new_workspace(problem: Problem) -> DesignWorkspace:
    no_paths = Paths(*zeros(4, 1, 1, 1))
    link = new_link(problem, no_paths, WIDTH)
    return DesignWorkspace(link, best_loads.new_wmmse_workspace(problem.rx.size))


@entry_kernel
def design_beams(
    problem: Problem,
    work: DesignWorkspace,
    channels: np.ndarray,
    designs: Designs,
    start: int,
    stop: int,
) -> None:
    """Fill the rows `start` ≤ i < `stop` of `designs`, for `channels` [N,M,K] with P = σ² = 1."""
    antennas, users = problem.tx.size, problem.rx.size
    with_wmmse = problem.beamformer == WMMSE
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        for lane in range(count):
            channel = link_of(work.link, lane).field.channel
            for m in range(antennas):
                for k in range(users):
                    channel[k, m] = channels[first + lane, m, k]
            if with_wmmse:
                best_loads.set_channel(channel, lane, work.wmmse)
        if with_wmmse:
            best_loads.optimise_loads(problem.weights, work.wmmse, count, work.link.loads, None, 0)
        for lane in range(count):
            i, link = first + lane, link_of(work.link, lane)
            if with_wmmse:
                fill_wmmse(problem.weights, work.wmmse, lane, False, link)
            else:
                fill_other_beams(problem, link)
            for k in range(users):
                designs.loads[i, k] = link.loads.loads[k]
                for m in range(antennas):
                    designs.beams[i, m, k] = link.beams[k, m]
