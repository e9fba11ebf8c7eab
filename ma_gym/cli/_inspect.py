"""`ma-gym inspect`: what a file of channels holds, and how it is read."""

import warnings
from collections.abc import Sequence
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from ma_gym._channels.batch import ChannelBatch
from ma_gym._channels.identity import channel_ids
from ma_gym._channels.splits import split_channels
from ma_gym._checks import check_names
from ma_gym._experiments.playing.assignments import parse_assignments
from ma_gym._formats.base.array_files import ARRAY_SUFFIXES
from ma_gym._formats.base.rays import abridge
from ma_gym._formats.load import load_paths, read_pool
from ma_gym._formats.storage import load_channels, read_channel_file
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.settings import normal_form
from ma_gym.cli import _options as opt

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_SET_HELP = "A channel option, such as plane=yz or channel_options.plane=yz."

# A file's links along one axis; lines that count its channels and users, by title; and the name of
# its format, followed by what was assumed in reading it.
FileContents = tuple[ChannelBatch, dict[str, str], Sequence[str]]


def inspect(
    file: Annotated[str, Argument(help="A file or folder of channels, or city.", metavar="FILE")],
    sets: Annotated[opt.Repeated, opt.repeatable(_SET_HELP, "NAME=VALUE", "--set")] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the paths' directions into this .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Show what is read from a file of channels, and what was assumed."""
    if plot and plot.suffix.lower() not in _PICTURE_SUFFIXES:
        raise ValueError(f"--plot {plot} must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    if opt.names_code(file):
        raise ValueError(
            f"inspect reads a file of paths, and {file} names code; to see your own channel, run "
            f"ma-gym render --policy hold --channels {file}"
        )
    given = parse_assignments(sets or []).items()
    options = {name.removeprefix("channel_options."): value for name, value in given}
    options = normal_form("channel_options", options)
    file = normal_form("channels", file)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        read = _read_set if Path(file).suffix.lower() in ARRAY_SUFFIXES else _read_pool
        links, counts, (file_format, *assumptions) = read(file, options)
    rows = [("format", file_format), *counts.items(), *_describe_links(links).items()]
    rows += [("read as" if i == 0 else "", text) for i, text in enumerate(assumptions)]
    rows += dict.fromkeys(("warning", str(warning.message)) for warning in caught)
    print("\n".join(f"{title:<12} {text}" for title, text in rows))
    if plot:
        from ma_gym._reports.plots import draw_directions

        draw_directions((links.tx_directions, links.rx_directions), _path_powers(links), plot)
        print(f"Saved in {plot}")


def _check_options(options: dict[str, Any], loader: Any) -> None:
    """Refuse an option that is neither "split" nor a parameter of `loader` after its path."""
    names = list(signature(loader).parameters)[1:]
    check_names("channel option", options, dict.fromkeys([*names, "split"]))


def _read_pool(file: str, options: dict[str, Any]) -> FileContents:
    """Read a file of users' paths, from which each episode draws its users."""
    _check_options(options, load_paths)
    pool, facts = read_pool(file, **options)
    names = abridge(pool.users)
    links = ChannelBatch(pool.tx_directions, pool.rx_directions, pool.path_gains)
    return links, {"users": f"{len(pool):,}, of which each episode draws some: {names}"}, facts


def _read_set(file: str, options: dict[str, Any]) -> FileContents:
    """Read a file of whole channels, each with its own users."""
    _check_options(options, load_channels)
    split = options.pop("split", None)
    channels, facts = read_channel_file(file, **options)
    if split is not None:
        channels = split_channels(channels, channel_ids(ChannelBatch.of(channels)), split)
    users = np.array([channel.num_users for channel in channels])
    is_user = np.arange(users.max()) < users[:, None]  # [channels,K]: False for padding
    links = ChannelBatch(*(array[is_user] for array in ChannelBatch.of(channels)))
    return links, {"channels": f"{len(channels):,}", "users": f"{_range_of(users)} in each"}, facts


def _range_of(counts: np.ndarray) -> str:
    """Text such as "2 to 4", or "4" if all counts are equal."""
    low, high = counts.min(), counts.max()
    return f"{low}" if low == high else f"{low} to {high}"


def _path_powers(links: ChannelBatch) -> tuple[np.ndarray, np.ndarray]:
    """The power of each transmit path [links,Lt], and of each receive path [links,Lr]."""
    powers = np.abs(links.gains) ** 2  # [links,Lt,Lr], or [links,L] if the paths are paired
    return (powers.sum(axis=2), powers.sum(axis=1)) if powers.ndim == 3 else (powers, powers)


def _describe_links(links: ChannelBatch) -> dict[str, str]:
    """Lines by title: the counts of paths, the links' gains, and a noise power that suits them."""
    tx_powers, rx_powers = _path_powers(links)
    gains = tx_powers.sum(axis=1)
    if not gains.any():
        return {"paths": "none: every gain is 0"}
    paths = _range_of(np.count_nonzero(tx_powers, axis=1))
    if links.gains.ndim == 3:
        paths += f" transmit and {_range_of(np.count_nonzero(rx_powers, axis=1))} receive"
    gains_db = 10 * np.log10(gains[gains > 0])
    median_db = np.median(gains_db)
    default = Scenario()
    snr_db = default.max_power_dbm - default.noise_power_dbm
    noise = f"--set noise_power_dbm={default.noise_power_dbm + median_db:z.0f}"
    return {
        "paths": f"{paths} for each user",
        "link gain": f"{gains_db.min():.1f} to {gains_db.max():.1f} dB, median {median_db:.1f} dB",
        "noise": f"{noise} gives the median link the default problem's SNR of {snr_db:g} dB",
    }
