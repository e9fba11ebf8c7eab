"""How strong the search is on other channels and links. Each table is a command.

python scripts/measure_links.py links --channels 20
python scripts/measure_links.py corners --channels 10
python scripts/measure_links.py wrapped --channels 50
"""

import argparse
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import baselines
import ma_gym
from ma_gym._reports.statistics import mean_interval, percent_interval
from ma_gym._scoring.layouts import starting_layout

UPLINK = {"link": "uplink"}
LEAST_RATE = {"objective": "min_rate"}
LEAST_POWER = {"objective": "least_power", "target_rate": 4.0}
CROWDED = {"num_antennas": 4}
USUAL_ANTENNAS = 8  # half the default, since the swarm is slow

LINKS: dict[str, dict[str, Any]] = {
    "downlink, sum rate": {},
    "downlink, least rate": LEAST_RATE,
    "downlink, least power": LEAST_POWER,
    "uplink, sum rate": UPLINK,
    "uplink, least rate": UPLINK | LEAST_RATE,
    "uplink, least power": UPLINK | LEAST_POWER,
    "one user, M = R = 4": {"num_antennas": 4, "num_users": 1, "antennas_per_user": 4},
    "two users, M = 4, R = 2": {"num_antennas": 4, "num_users": 2, "antennas_per_user": 2},
}
CORNERS: dict[str, dict[str, Any]] = {
    "M = K = 4, uplink": CROWDED | UPLINK,
    "M = K = 4, least rate": CROWDED | LEAST_RATE,
    "M = K = 4, uplink, zf": CROWDED | UPLINK | {"beamforming": "zf"},
    "−10 dB, uplink, least rate": UPLINK | LEAST_RATE | {"noise_power_dbm": 40},
    "planar, least power": LEAST_POWER | {"movement": "planar"},
    "ports, uplink, least rate": UPLINK | LEAST_RATE | {"ports": (8, 8)},
    "a line, uplink": UPLINK | {"tx_region": (5, 0)},
}
COUPLING = 0.3  # between two antennas half a wavelength apart; it falls with their distance


class OnlyMatrix:
    """A channel whose paths the search cannot see."""

    def __init__(self, channel: ma_gym.Channel) -> None:
        self.matrix = channel.matrix


class Coupled:
    """A channel whose base-station antennas radiate into each other."""

    def __init__(self, channel: ma_gym.Channel) -> None:
        self._channel = channel

    def matrix(self, tx_positions: np.ndarray, rx_positions: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(tx_positions[:, None] - tx_positions, axis=-1)
        np.fill_diagonal(distances, 1)
        coupling = COUPLING * np.exp(-2j * np.pi * distances) / (2 * distances)
        np.fill_diagonal(coupling, 1)
        return np.linalg.solve(coupling, self._channel.matrix(tx_positions, rx_positions))


def search(channel: Any, scenario: ma_gym.Scenario, *_: np.ndarray) -> tuple[Any, Any]:
    solution = baselines.solve_search(channel, scenario)
    return solution.tx_positions, solution.rx_positions


def measure(
    solver: Callable[..., Any], channels: Sequence[Any], scenario: ma_gym.Scenario
) -> tuple[np.ndarray, str]:
    """`Score.value` at a solver's layout on each channel, and its mean CPU seconds as text."""
    start = starting_layout(scenario)
    began = time.process_time()
    layouts = [solver(channel, scenario, *start) for channel in channels]
    seconds = (time.process_time() - began) / len(channels)
    scored = ma_gym.score(channels, scenario, *map(np.array, zip(*layouts, strict=True)))
    assert scored.feasible.all()
    assert scored.target_met.all()
    return scored.value, f"{seconds:.2f}"


def shown(estimate: dict[str, Any]) -> str:
    return f"{estimate['mean']:.2f} ± {estimate['ci95']:.2f}".replace("-", "−")


def print_row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*titles: str) -> None:
    print_row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def print_leads(title: str, settings: dict[str, Any], count: int, wrap: Any = None) -> None:
    """A row with the search's result, its paired leads over two rivals, and its time."""
    scenario = ma_gym.Scenario(**{"num_antennas": USUAL_ANTENNAS} | settings)
    channels = ma_gym.draw_channels(count, scenario=scenario)
    if wrap:
        channels = [wrap(channel) for channel in channels]
    ours, seconds = measure(search, channels, scenario)
    leads = []
    for rival in baselines.solve_pso, baselines.solve_alternating:
        theirs, _ = measure(rival, channels, scenario)
        leads.append(shown(mean_interval(ours - theirs)))
    sign = -1 if scenario.objective == "least_power" else 1
    print_row(title, shown(mean_interval(sign * ours)), *leads, seconds)


def print_rivals(problems: dict[str, dict[str, Any]], count: int) -> None:
    print_head("problem", "`search`", "lead over `pso`", "lead over `alternating`", "seconds")
    for title, settings in problems.items():
        print_leads(title, settings, count)


def print_corners(count: int) -> None:
    print_rivals(CORNERS, count)
    print_leads("mutual coupling", {}, count, Coupled)


def print_wrapped(count: int) -> None:
    scenario = ma_gym.Scenario()
    channels = ma_gym.draw_channels(count)
    usual, _ = measure(search, channels, scenario)
    wrapped, seconds = measure(search, [OnlyMatrix(channel) for channel in channels], scenario)
    print_head("with paths", "by `matrix` alone", "%", "seconds")
    rates = shown(mean_interval(usual)), shown(mean_interval(wrapped))
    print_row(*rates, shown(percent_interval(wrapped, usual)), seconds)


def main() -> None:
    tables = {
        "links": lambda: print_rivals(LINKS, arguments.channels),
        "corners": lambda: print_corners(arguments.channels),
        "wrapped": lambda: print_wrapped(arguments.channels),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--channels", type=int, default=20)
    arguments = parser.parse_args()
    if arguments.channels < 2:
        parser.error("an interval needs --channels 2 or more")
    baselines.solve_search(ma_gym.draw_channels(1)[0], ma_gym.Scenario())  # compiles, untimed
    tables[arguments.table]()


if __name__ == "__main__":
    main()
