"""Published results beside ours, as the tables of docs/reproductions.md.

python scripts/reproduce.py mimo

Each command ends with status 1 if one of its results does not hold.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import baselines
import ma_gym

sys.path.insert(0, str(Path(__file__).parents[1]))  # the examples are in a clone only

from examples import fluid_multiple_access, pinching_antennas

CHANNELS_AT_ONCE = 500  # which bounds the memory where they have many paths


class Mean(NamedTuple):
    value: float
    half_width: float  # of its 95% interval

    @classmethod
    def of(cls, samples: Any) -> "Mean":
        error = stats.sem(np.asarray(samples, float))
        return cls(np.mean(samples), stats.t.ppf(0.975, len(samples) - 1) * error)

    def covers(self, value: float) -> bool:
        return abs(self.value - value) <= self.half_width

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}} ± {self.half_width:{spec}}"


class Row(NamedTuple):
    cells: dict[str, str]  # by the column's title
    holds: bool


def each_channel(count: int, settings: dict[str, Any]) -> Iterator[Any]:
    """The channels of seeds 0 to count − 1."""
    for seed in range(0, count, CHANNELS_AT_ONCE):
        yield from ma_gym.draw_channels(min(CHANNELS_AT_ONCE, count - seed), seed, **settings)


def scenario_of(settings: dict[str, Any]) -> ma_gym.Scenario:
    return ma_gym.MovableAntennaEnv(**settings).scenario


def final_rates(policy: str, count: int, jobs: int, settings: dict[str, Any]) -> np.ndarray:
    """The rate at which a policy ends its episode, for each of the seeds 0 to count − 1."""
    run = ma_gym.evaluate(policy, episodes=count, jobs=jobs, verbose=False, **settings)
    if run.failures:
        raise RuntimeError(f"some episodes failed:\n{run}")
    return np.array([row["final_wsr"] for row in run.episodes])


# Point-to-point MIMO. Each case has L, the SNR in dB, the regions' side, and the capacities with
# fixed and with movable antennas, as read off the figures of Ma, Zhu and Zhang.
MIMO_CASES = [(5, 25, 4, 22.65, 29.49), (6, 15, 3, 13.69, 17.83), (5, 5, 4, 6.39, 8.49)]
MIMO_TOLERANCE = 0.01  # of a published capacity
HALF_WAVELENGTH_LINE = np.array([[-0.75, 0], [-0.25, 0], [0.25, 0], [0.75, 0]])


def mimo_settings(paths: int, snr_db: float, side: float) -> dict[str, Any]:
    unit_power = {"reference_gain_db": 0, "path_loss_exponent": 0}
    return {
        "num_antennas": 4,
        "num_users": 1,
        "antennas_per_user": 4,
        "tx_region": side,
        "rx_region": side,
        "max_power_dbm": snr_db,
        "noise_power_dbm": 0,
        "channels": "rayleigh",
        "channel_options": {"first_path_share": 0.5, **unit_power},
        "num_tx_paths": paths,
        "num_rx_paths": paths,
    }


def fixed_capacities(count: int, settings: dict[str, Any]) -> np.ndarray:
    channels = ma_gym.draw_channels(count, **settings)
    lines = HALF_WAVELENGTH_LINE, HALF_WAVELENGTH_LINE
    return ma_gym.score(channels, scenario_of(settings), *lines, slopes=False).value


def mimo(fixed_channels: int = 10_000, channels: int = 1000, jobs: int = 1) -> Iterator[Row]:
    """The capacity of one 4 × 4 link, with fixed and with movable antennas."""
    for paths, snr_db, side, published_fixed, published_movable in MIMO_CASES:
        settings = mimo_settings(paths, snr_db, side)
        fixed = Mean.of(fixed_capacities(fixed_channels, settings))
        movable = Mean.of(final_rates("search", channels, jobs, settings))
        cells = {
            "L": f"{paths}",
            "SNR": f"{snr_db} dB",
            "A": f"{side}",
            "fixed, published": f"{published_fixed}",
            "fixed, ours": f"{fixed:.2f}",
            "movable, published": f"{published_movable}",
            "`search`": f"{movable:.2f}",
        }
        is_close = math.isclose(fixed.value, published_fixed, rel_tol=MIMO_TOLERANCE)
        yield Row(cells, is_close and movable.value > published_movable)


# Multi-user MIMO
PEER_SCENARIO = ma_gym.Scenario(
    antennas_per_user=4, tx_region=5.5, rx_region=2.5, max_power_dbm=5, noise_power_dbm=0
)
PEER_ARRAYS = ("tx_directions", "rx_directions", "path_gains", "rate")
LEAST_LEAD = 1.05  # of the mean of `search` over the peer's


def multi_user_mimo(file: Path) -> Iterator[Row]:
    """The sum rate of four users with four antennas each, on a peer solver's own channels."""
    with np.load(file) as stored:
        if missing := [name for name in PEER_ARRAYS if name not in stored]:
            raise ValueError(f"{file} lacks {', '.join(missing)}; see docs/reproductions.md")
        *paths, peer_rates = (stored[name] for name in PEER_ARRAYS)
    channels = [ma_gym.Channel(*arrays) for arrays in zip(*paths, strict=True)]
    solutions = [baselines.solve_search(channel, PEER_SCENARIO) for channel in channels]
    tx = np.array([solution.tx_positions for solution in solutions])
    rx = np.array([solution.rx_positions for solution in solutions])
    ours = ma_gym.score(channels, PEER_SCENARIO, tx, rx, slopes=False)
    lead = ours.value.mean() / peer_rates.mean()
    cells = {
        "peer": f"{peer_rates.mean():.2f}",
        "`search`": f"{ours.value.mean():.2f}",
        "difference": f"{Mean.of(ours.value - peer_rates):.2f}",
        "ratio": f"{lead:.3f}",
        "channels won": f"{np.sum(ours.value > peer_rates)} of {len(channels)}",
        "feasible": f"{ours.feasible.sum()} of {len(channels)}",
    }
    yield Row(cells, lead >= LEAST_LEAD and ours.feasible.all())


# Pinching antennas
PINCHING_CASES = [(side, snr_db) for side in (40, 10) for snr_db in (100, 110, 120)]
PINCHING_TOLERANCE = 1e-3  # bit/s/Hz: room for the error of the midpoint rule


def pinching_closed_form(side_in_metres: float, snr_db: float) -> float:
    """The mean of log₂(1 + b/(y² + d²)) for y uniform on [0, S/2], where b = P/σ²/(4π)²."""
    reach = side_in_metres / 2 / pinching_antennas.WAVELENGTH

    def mean_log(a: float) -> float:
        """The mean of ln(y² + a)."""
        ratio = reach / math.sqrt(a)
        return math.log(reach**2 + a) - 2 + 2 * math.atan(ratio) / ratio

    b = 10 ** (snr_db / 10) / (4 * math.pi) ** 2
    d = pinching_antennas.HEIGHT
    return (mean_log(d**2 + b) - mean_log(d**2)) / math.log(2)


def rates_above_the_users(count: int, settings: dict[str, Any]) -> np.ndarray:
    """The rate of each of `count` random users, with the antenna at its x."""
    rooms = ma_gym.draw_channels(count, **settings)
    tx = [[(room.x, 0)] for room in rooms]
    return ma_gym.score(rooms, scenario_of(settings), tx, [(0, 0)], slopes=False).value


def searched_pinching_rates(count: int, jobs: int, settings: dict[str, Any]) -> np.ndarray:
    """The rates that `search` finds for a user in the middle of each of `count` strips along x.

    Their mean is the midpoint rule for the integral over y, so it has no sampling error.
    """
    side = settings["tx_region"][0]
    xs = np.random.default_rng(0).uniform(-side / 2, side / 2, count)
    ys = side * ((np.arange(count) + 0.5) / count - 0.5)
    rooms = [pinching_antennas.Room(x, y) for x, y in zip(xs, ys, strict=True)]
    # A lone pinch's phase has no effect, and a built-in beamformer is searched faster.
    changes = {"channels": rooms, "beamforming": "wmmse", "max_episode_steps": 1}
    return final_rates("search,restarts=0", count, jobs, settings | changes)


def pinching(channels: int = 10_000, strips: int = 200, jobs: int = 1) -> Iterator[Row]:
    """The mean rate of one pinching antenna."""
    for side, snr_db in PINCHING_CASES:
        settings = pinching_antennas.problem(1, side, snr_db)
        expected = pinching_closed_form(side, snr_db)
        sampled = Mean.of(rates_above_the_users(channels, settings))
        searched = searched_pinching_rates(strips, jobs, settings).mean()
        cells = {
            "S": f"{side} m",
            "P/σ²": f"{snr_db} dB",
            "closed form": f"{expected:.4f}",
            "random users": f"{sampled:.3f}",
            "`search`": f"{searched:.4f}",
        }
        yield Row(cells, sampled.covers(expected) and abs(searched - expected) < PINCHING_TOLERANCE)


# Slow fluid-antenna multiple access
REFERENCE_OUTAGES = (0.0073, 0.222, 0.710)  # at the example's thresholds
JAKES_DRAWS_AT_ONCE = 5000  # 24 MB of gains


def jakes_best_sirs(count: int) -> np.ndarray:
    """The best port's SIR on Gaussian channels with the correlation J₀(2πd), without ma_gym."""
    places = np.linspace(0, 4, 100)
    values, vectors = np.linalg.eigh(special.j0(2 * np.pi * (places[:, None] - places)))
    root = vectors * np.sqrt(np.maximum(values, 0))
    generator = np.random.default_rng(0)
    sirs = []
    for start in range(0, count, JAKES_DRAWS_AT_ONCE):
        size = min(JAKES_DRAWS_AT_ONCE, count - start)
        parts = generator.standard_normal((2, 3, size, len(places))) @ root.T  # real, imaginary
        own, *others = np.sum(parts**2, axis=0)
        sirs.append(np.max(own / sum(others), axis=1))
    return np.concatenate(sirs)


def best_port_rates(count: int, settings: dict[str, Any]) -> np.ndarray:
    """The rate at the best port, by `score` at each of them."""
    scenario = scenario_of(settings)
    layouts = scenario.port_positions[:, None], np.zeros((scenario.num_users, 2))
    channels = each_channel(count, settings)
    scores = (ma_gym.score(channel, scenario, *layouts, slopes=False) for channel in channels)
    return np.array([at_ports.value.max() for at_ports in scores])


def fluid(channels: int = 20_000, paths: int = 512, draws: int = 1_000_000) -> Iterator[Row]:
    """The outage of slow fluid-antenna multiple access."""
    our_sirs = 2 ** best_port_rates(channels, fluid_multiple_access.problem(paths)) - 1
    jakes_sirs = jakes_best_sirs(draws)
    thresholds_db = fluid_multiple_access.THRESHOLDS_DB
    for threshold_db, reference in zip(thresholds_db, REFERENCE_OUTAGES, strict=True):
        ours = Mean.of(our_sirs < 10 ** (threshold_db / 10))
        jakes = Mean.of(jakes_sirs < 10 ** (threshold_db / 10))
        cells = {
            "threshold": f"{threshold_db} dB",
            "reference": f"{reference}",
            "Jakes's model": f"{jakes:.4f}",
            f"ours, {paths} paths": f"{ours:.4f}",
        }
        difference = Mean(ours.value - jakes.value, math.hypot(ours.half_width, jakes.half_width))
        yield Row(cells, ours.covers(reference) and difference.covers(0))


def print_table(rows: Iterator[Row]) -> bool:
    """Print each row as it comes, in Markdown. Returns whether all of them hold."""
    verdicts = []
    for row in rows:
        cells = row.cells | {"holds": "yes" if row.holds else "**no**"}
        if not verdicts:
            print(f"| {' | '.join(cells)} |\n|{'--:|' * len(cells)}")
        print(f"| {' | '.join(cells.values())} |", flush=True)
        verdicts.append(row.holds)
    return all(verdicts)


def sample_size(text: str) -> int:
    if not text.isdecimal() or int(text) < 2:
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number, at least 2")
    return int(text)


def make_parser() -> argparse.ArgumentParser:
    """An option that is left out takes the default of the command's function."""
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    size = {"type": sample_size}
    jobs = {"type": int, "help": "processes"}
    for function, arguments in (
        (mimo, {"--fixed-channels": size, "--channels": size, "--jobs": jobs}),
        (multi_user_mimo, {"file": {"type": Path, "help": "the peer's channels and rates"}}),
        (pinching, {"--channels": size, "--strips": size, "--jobs": jobs}),
        (fluid, {"--channels": size, "--paths": {"type": int}, "--draws": size}),
    ):
        name = function.__name__.replace("_", "-")
        command = commands.add_parser(name, help=function.__doc__)
        command.set_defaults(function=function)
        for flag, keywords in arguments.items():
            command.add_argument(flag, default=argparse.SUPPRESS, **keywords)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = make_parser()
    options = vars(parser.parse_args(arguments))
    function = options.pop("function")
    start = time.perf_counter()
    try:
        all_hold = print_table(function(**options))
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"\nThat took {time.perf_counter() - start:.0f} s.")
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
