"""What releases promise a program: names, signatures, flags and episodes.

The files in tests/samples are never rewritten. Add to interface.json when the interface grows.
"""

import hashlib
import inspect
import json
import re
from importlib import metadata
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import typer

import agents.movable
import baselines
import ma_gym
from agents.movable._train.training import network_for
from ma_gym._experiments.playing.setup import Setup
from ma_gym.cli import app

SAMPLES = Path(__file__).parent / "samples"
PACKAGES = ma_gym, baselines, agents.movable


# These joined lists that a release had pinned, so each has an entry of its own.
LATER_SETTINGS = (
    *("ports", "beamforming", "objective", "action", "pilot_snr_db"),
    *("target_rate", "link", "antennas_per_user", "fixed_users"),
    *("csi_period", "angle_error", "position_error"),
)


LATER_KEYWORDS = {
    ma_gym.Scenario: LATER_SETTINGS,
    ma_gym.Score: ("target_met",),
    ma_gym.States: ("channels",),
    ma_gym.SolverPolicy: ("own_beamformer",),
    baselines.OraclePolicy: ("own_beamformer",),
    baselines.SearchPolicy: ("own_beamformer",),
    baselines.solve_alternating: ("record_value",),
    baselines.solve_pso: ("record_value",),
    ma_gym.report: ("xlabel", "ylabel", "xscale", "yscale", "intervals", "math"),
    ma_gym.load_paths: ("has_carrier_phase", "sheet"),
    ma_gym.load_channels: ("variables", "angles", "rx_angles"),
}


def parameters(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    later = LATER_KEYWORDS.get(function, ())
    return str(inspect.Signature([p for p in bare if p.name not in later]))


def policy_names():
    """A version of an agent's weights is pinned by the bytes of its files."""
    points = metadata.distribution("movable-antenna-gym").entry_points
    found = {f"--policy {point.name}": "policy" for point in points.select(group="ma_gym.policies")}
    for file in Path(agents.movable.__file__).with_name("trained").glob("*.npz"):
        found[f"weights {file.name}"] = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
    return found


def shapes(parts):
    return str({name: part.shape for name, part in parts.items()})


def observation_parts():
    found = {}
    for kind in "local", "channel", "full", "lookahead", "pilots":
        env = gym.make("MovableAntenna-v0", observation=kind, num_users=3).unwrapped
        found[f"observation {kind}"] = shapes(
            env.split_observation(np.zeros(env.observation_space.shape))
        )
    return found


def team_members():
    found = {}
    for kind in "stations", "antennas":
        team = ma_gym.parallel_env(agents=kind, num_antennas=2, num_users=1, observation="full")
        for agent in team.possible_agents:
            parts = team.split_observation(agent, np.zeros(team.observation_space(agent).shape))
            found[f"parallel_env {agent}"] = f"{team.action_space(agent).shape} {shapes(parts)}"
    methods = {name: item for name, item in vars(type(team)).items() if callable(item)}
    return found | {f"parallel_env.{n}": parameters(m) for n, m in methods.items() if n[0] != "_"}


def interface():
    found = {}
    for package in PACKAGES:
        for name in package.__all__:
            value, title = getattr(package, name), f"{package.__name__}.{name}"
            found[title] = "warning" if name.endswith("Warning") else parameters(value)
            for base in getattr(value, "__mro__", [])[::-1]:
                ours = base.__module__.startswith(("ma_gym", "baselines", "agents"))
                for member, item in vars(base).items() if ours else []:
                    if not member.startswith("_"):
                        found[f"{title}.{member}"] = (
                            parameters(item) if callable(item) else "attribute"
                        )
    for function in LATER_KEYWORDS.keys() - {ma_gym.Scenario}:
        own = inspect.signature(function).parameters
        found |= {
            f"{function.__name__} {n}": repr(own[n].default) for n in LATER_KEYWORDS[function]
        }
    for name, command in typer.main.get_command(app).commands.items():
        found |= {
            f"ma-gym {name} {flag}": str(p.default) for p in command.params for flag in p.opts
        }
    for env_id in "MovableAntenna-v0", "MovableAntennaTracking-v0", "MovableAntennaPilots-v0":
        env = gym.make(env_id)
        settings = env.unwrapped.settings | {"steps": env.spec.max_episode_steps}
        found |= {f"{env_id} {name}": repr(settings.pop(name)) for name in LATER_SETTINGS}
        found[env_id] = str(settings)
    found |= policy_names() | observation_parts() | team_members()
    # Left out, it is chosen by the settings; this is the choice wherever a release could train.
    found["ma-gym train --network"] = network_for(Setup.of("MovableAntenna-v0"))
    return found


def least_rate(states):
    return states.user_rates.min(axis=1)


def episode(env_id, settings):
    own = {"objective": least_rate} if settings.get("objective") == "least_rate" else {}
    env = gym.make(env_id, **settings | own)
    env.reset(seed=0)
    size, rewards, truncated = env.action_space.shape[0], [], False
    while not truncated:
        action = np.sin(np.arange(size) ** 2 + 0.3 * len(rewards))
        if isinstance(env.action_space, gym.spaces.MultiDiscrete):
            action = np.rint(np.abs(action) * (env.action_space.nvec - 1))
        observation, reward, _, truncated, _ = env.step(action)
        rewards.append(reward)
    probe = np.cos(np.arange(len(observation)))
    return [len(rewards), rewards[0], sum(rewards), float(observation @ probe)]


def test_names_signatures_and_flags_are_as_released():
    assert interface() == json.loads((SAMPLES / "interface.json").read_text("utf-8"))


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_the_api_page_lists_what_is_public_and_nothing_else_is(package):
    page = (SAMPLES.parents[1] / "docs" / "api.md").read_text("utf-8")
    section = page.split(f"## `{package.__name__}`")[1].split("##")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", cells)) == sorted(package.__all__)
    assert {name for name in dir(package) if not name.startswith("_")} - {"cli"} == {
        *package.__all__
    }


EPISODES = [
    pinned
    for name in ("episodes.json", "problem_episodes.json")
    for pinned in json.loads((SAMPLES / name).read_text("utf-8"))
]


@pytest.mark.parametrize("pinned", EPISODES)
def test_seeded_episodes_are_as_released(pinned):
    assert episode(pinned["env"], pinned["settings"]) == pytest.approx(pinned["outcome"], abs=1e-3)
