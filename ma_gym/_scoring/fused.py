"""Scoring layouts in one pass of the kernels, for channels of paths in the default link."""

import threading
from collections.abc import Sequence

from ma_gym._channels.batch import ChannelBatch
from ma_gym._kernels import packing
from ma_gym._kernels.beams.beamformers import WMMSE
from ma_gym._kernels.jit import with_fixed_types
from ma_gym._kernels.stepping import scoring
from ma_gym._problem.channel import Channel
from ma_gym._problem.scenario import Scenario
from ma_gym._scoring.layouts import feasible_regions

_score_layouts = with_fixed_types(scoring.score_layouts)


class _WorkspaceCache(threading.local):
    """Each thread's latest packed problem.

    An optimizer scores one problem many times, and packing it takes longer than scoring a layout.
    """

    channel: Channel | None = None
    scenario: Scenario | None = None
    work: scoring.ScoringWorkspace


_cache = _WorkspaceCache()


def fill_fused_scores(
    channels: Sequence[Channel],
    scenario: Scenario,
    layouts: scoring.Layouts,
    scores: scoring.Scores,
) -> None:
    """Fill `scores`, for one channel or N. A user's own functions are left to the caller."""
    work = _workspace_for(channels, scenario)
    count = len(scores.value)
    layouts_per_call = packing.matrices_per_call(scenario.num_antennas, scenario.num_users)
    for start in range(0, count, layouts_per_call):
        _score_layouts(work, layouts, scores, start, min(start + layouts_per_call, count))


def _workspace_for(channels: Sequence[Channel], scenario: Scenario) -> scoring.ScoringWorkspace:
    """Check and pack the channels, unless this thread has just done so for the same single one."""
    if len(channels) == 1 and _cache.channel is channels[0] and _cache.scenario == scenario:
        return _cache.work
    batch = ChannelBatch.of([packing.check_channel(channel, scenario) for channel in channels])
    paths = packing.pack_batch(*batch)
    problem = packing.pack_problem(scenario)
    if scenario.beamforming == "agent":
        problem = problem._replace(beamformer=WMMSE)
    regions = feasible_regions(scenario)
    work = scoring.new_scoring_workspace(problem, paths, regions, scenario.max_power)
    if len(channels) == 1:
        _cache.channel, _cache.scenario, _cache.work = channels[0], scenario, work
    return work
