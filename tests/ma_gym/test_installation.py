import os
import subprocess
import sys

import pytest

from ma_gym._kernels import jit


def python(script, folder=None, **environment):
    command, variables = [sys.executable, "-c", script], os.environ | environment
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def test_the_environment_loads_no_heavy_or_downstream_package():
    done = python(
        "import sys, gymnasium as gym; gym.make('ma_gym:MovableAntenna-v0').reset();"
        "print({'torch', 'cvxpy', 'matplotlib', 'baselines', 'agents'} & set(sys.modules))"
    )
    assert done.stdout == "set()\n"


@pytest.mark.parametrize(("package", "policy"), [("baselines", "hold"), ("agents", "ppo")])
def test_a_shadowed_package_is_named_and_the_environment_still_works(tmp_path, package, policy):
    (tmp_path / package).mkdir()
    (tmp_path / package / "__init__.py").touch()
    script = (
        "import gymnasium as gym, ma_gym; print(gym.make('MovableAntenna-v0').reset()[0].shape)"
    )
    done = python(f"{script}; ma_gym.evaluate({policy!r})", tmp_path)
    assert done.stdout == "(160,)\n"
    assert f"{tmp_path / package} shadows" in done.stderr


def test_without_the_extra_agents_give_the_install_command():
    done = python("import sys, ma_gym; sys.modules['torch'] = None; ma_gym.evaluate('ppo')")
    assert 'pip install ".[agents]"' in done.stderr


def test_a_kernel_is_cached_and_works_where_nothing_is_writable(tmp_path):
    for name in "free", "locked":
        (tmp_path / name).mkdir()
        source = (
            "from ma_gym._kernels.jit import entry_kernel\n@entry_kernel\ndef f(x): return 2 * x"
        )
        (tmp_path / name / "mine.py").write_text(source)
    blocked = tmp_path / "locked" / "__pycache__"
    blocked.touch()  # a file where a folder must go stops even root
    homeless = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    folders = [tmp_path / name for name in ("free", "free", "locked")]
    first, second, locked = (
        python("import mine; print(mine.f(4))", f, **homeless) for f in folders
    )
    assert first.stdout == second.stdout == locked.stdout == "8\n"
    assert "compiling f" in first.stderr
    assert not second.stderr
    assert "set NUMBA_CACHE_DIR" in locked.stderr


def test_an_edit_to_any_kernel_file_changes_the_cache_key(tmp_path):
    digests = set()
    for text in "a = 1", "a = 2":
        (tmp_path / "other.py").write_text(text)
        digests.add(jit._source_digest.__wrapped__(tmp_path))
    assert len(digests) == 2
