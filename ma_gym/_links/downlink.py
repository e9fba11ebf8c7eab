"""The kernels' beamformers, which serve each column of H as a user of the downlink."""

import numpy as np

from ma_gym._kernels.beams import of_matrices
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.packing import matrices_per_call, pack_problem
from ma_gym._problem.scenario import BEAMFORMERS, Scenario

_design_beams = with_fixed_types(of_matrices.design_beams)


def column_beams(channels: np.ndarray, scenario: Scenario, beamforming: str) -> of_matrices.Designs:
    """W under a built-in beamformer, and the loads if that is WMMSE."""
    count, antennas, columns = channels.shape
    problem = pack_problem(scenario)._replace(beamformer=BEAMFORMERS.index(beamforming))
    work = of_matrices.new_workspace(problem)
    designs = of_matrices.new_designs(count, antennas, columns)
    channels = np.array(channels, complex, order="C")  # the one type that the kernel is made for
    rows_per_call = matrices_per_call(antennas, columns)
    for start in range(0, count, rows_per_call):
        _design_beams(problem, work, channels, designs, start, min(start + rows_per_call, count))
    return designs
