"""Means and paired comparisons with 95% intervals."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Estimate = dict[str, float | None]  # "mean", and "ci95": the interval's half-width

_RESAMPLES = 1000  # give a standard error to about 2%
_BATCH_SIZE = 2**22  # numbers to resample at once, which bounds the memory
_IQM_TRIM = 0.25  # the share of scores that the interquartile mean (IQM) leaves out at each end
RUNS_TO_TRIM_ONE = 4  # the fewest runs of which one fits in that share


def _t_quantile(count: int) -> float:
    """The standard errors in half a 95% Student's t interval, for `count` samples."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 0.975)


def mean_interval(values: Any) -> Estimate:
    """The mean and its Student's t interval. "ci95" needs two values, and is otherwise None."""
    count = len(values)
    if count < 2:
        return {"mean": float(values[0]) if count else None, "ci95": None}
    half_width = _t_quantile(count) * np.std(values, ddof=1) / math.sqrt(count)
    return {"mean": float(np.mean(values)), "ci95": float(half_width)}


def percent_interval(values: Any, reference: Any) -> Estimate:
    """100·mean(values)/mean(reference) for paired samples, by the delta method.

    Both parts are None unless the reference's mean is positive.
    """
    scale = float(np.mean(reference)) if len(reference) else 0.0
    if scale <= 0:
        return {"mean": None, "ci95": None}
    ratio = float(np.mean(values)) / scale
    half_width = mean_interval(np.subtract(values, ratio * np.asarray(reference)))["ci95"]
    return {"mean": 100 * ratio, "ci95": None if half_width is None else 100 * half_width / scale}


def grouped_interval(groups: Sequence[np.ndarray]) -> Estimate:
    """The mean of all values, with an interval that counts only their groups as independent.

    Groups may differ in size. If they do not, it is Student's interval of their means.
    """
    mean = float(np.mean(np.concatenate(groups)))
    mean_size = np.mean([len(group) for group in groups])
    deviations = [np.sum(group - mean) / mean_size for group in groups]
    return {"mean": mean, "ci95": mean_interval(deviations)["ci95"]}


def pooled_interval(scores: np.ndarray, other_runs: Any = ()) -> Estimate:
    """The mean of scores [runs,channels], with an interval that covers both.

    All runs play the same channels, so the two are resampled apart and their half-widths added in
    quadrature. Over channels, the bootstrap of a mean tends to Student's interval, which we take.

    Args:
        scores: with one run, this is `mean_interval`.
        other_runs: for a difference from a pooled reference, the mean of each of its runs.
    """
    estimate = mean_interval(scores.mean(axis=0))
    if estimate["ci95"] is None:
        return estimate
    pools = [runs for runs in (scores.mean(axis=1), np.asarray(other_runs)) if len(runs) > 1]
    return estimate | {"ci95": math.hypot(estimate["ci95"], *map(half_width_over_runs, pools))}


def as_arrays(estimates: Sequence[Estimate]) -> tuple[np.ndarray, np.ndarray]:
    """The means and the half-widths, with NaN for None."""
    means = np.array([estimate["mean"] for estimate in estimates], float)
    return means, np.array([estimate["ci95"] for estimate in estimates], float)


def pooled_band(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`pooled_interval` at each step of scores [runs,channels,steps]: means and half-widths.

    Both are NaN at a step where any score is.
    """
    gaps = np.where(np.isnan(scores).any(axis=(0, 1)), np.nan, 0)
    scores = np.nan_to_num(scores)
    means, half_widths = as_arrays([mean_interval(column) for column in scores.mean(axis=0).T])
    if len(scores) > 1:
        half_widths = np.hypot(half_widths, half_width_over_runs(scores.mean(axis=1)))
    return means + gaps, half_widths + gaps


def half_width_over_runs(values: np.ndarray) -> Any:
    """The 95% half-width [...] of the mean of values [runs,...] over the runs."""
    return _bootstrap_half_width(values, lambda resamples: resamples.mean(axis=1))


def interquartile_interval(scores: np.ndarray) -> Estimate:
    """The mean of the middle half of scores [runs,channels], and its interval over both."""
    from scipy.stats import trim_mean

    def iqm_of_each(resamples: np.ndarray) -> np.ndarray:
        return trim_mean(resamples.reshape(len(resamples), -1), _IQM_TRIM, axis=1)

    mean = float(trim_mean(scores.ravel(), _IQM_TRIM))
    if min(scores.shape) < 2:
        return {"mean": mean, "ci95": None}
    from_runs = _bootstrap_half_width(scores, iqm_of_each)
    from_channels = _bootstrap_half_width(np.ascontiguousarray(scores.T), iqm_of_each)
    return {"mean": mean, "ci95": math.hypot(from_runs, from_channels)}


def _bootstrap_half_width(values: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A statistic's 95% half-width, from its standard error over resamples of values [n,...].

    With few runs the bootstrap's own interval is too narrow: it takes their spread as known, and
    underrates it by √((n−1)/n). Both are made good here, as Student's interval does.

    Args:
        statistic: from resampled values [resamples,n,...] to the statistic of each resample.
    """
    from scipy.stats import bootstrap

    def of_indices(indices: np.ndarray, axis: int) -> np.ndarray:
        """SciPy passes indices [resamples,n] or [n], and wants the resamples on the last axis."""
        results = np.moveaxis(statistic(values[np.atleast_2d(indices).astype(int)]), 0, -1)
        return results if indices.ndim > 1 else results[..., 0]

    count = len(values)
    result = bootstrap(
        (np.arange(count),),
        of_indices,
        n_resamples=_RESAMPLES,
        batch=max(_BATCH_SIZE // values.size, 1),
        method="percentile",
        rng=np.random.default_rng(0),  # so that a report can be made again to the last digit
    )
    return _t_quantile(count) * math.sqrt(count / (count - 1)) * result.standard_error
