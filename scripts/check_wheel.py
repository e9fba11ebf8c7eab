"""Build the sdist and, from it, the wheel; then use the wheel in a clean environment."""

import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAM = """
import sys, gymnasium as gym
env = gym.make("ma_gym:MovableAntenna-v0", channels="city", normalize_gains=True)
env.reset(seed=0)
env.step(env.action_space.sample())
assert not {"torch", "cvxpy", "matplotlib"} & set(sys.modules)
"""


def run(*command: object, folder: Path, status: int = 0) -> str:
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(f"{command} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def check_contents(wheel: Path) -> None:
    names = set(zipfile.ZipFile(wheel).namelist())
    tracked = run("git", "ls-files", "ma_gym", "baselines", "agents", folder=ROOT).split()
    assert not set(tracked) - names, f"missing from the wheel: {set(tracked) - names}"
    shared = [n for n in names if n.startswith("agents/") and not n.startswith("agents/movable/")]
    assert not shared, f"these could collide with another `agents` package: {shared}"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT, folder=folder)
        (wheel,) = (folder / "dist").glob("*.whl")
        check_contents(wheel)
        venv.create(folder / "venv", with_pip=True)
        scripts = folder / "venv" / "bin"
        run(scripts / "pip", "install", wheel, folder=folder)
        for own in "agents", "baselines":  # as a researcher might have
            (folder / own).mkdir()
            (folder / own / "__init__.py").touch()
        run(scripts / "python", "-c", PROGRAM, folder=folder)
        print(run(scripts / "ma-gym", "evaluate", "--episodes", 2, "--quiet", folder=folder))
        refusal = run(scripts / "ma-gym", "evaluate", "--policy", "ppo", folder=folder, status=2)
        assert 'pip install ".[agents]"' in refusal, refusal
    print(f"{wheel.name} works")


if __name__ == "__main__":
    main()
