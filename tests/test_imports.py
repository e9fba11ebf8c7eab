"""Who may import what."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import ma_gym

ROOT = Path(__file__).parents[1]
OURS = "ma_gym", "baselines", "agents"


def sources(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert paths
    return {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in sorted(paths)}


def imports(source):
    """The dotted name of each thing that it imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (f"{module}.{alias.name}" for alias in node.names)


def private_uses(source):
    """Private imports, and private attributes other than those that the source assigns itself."""
    attributes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)]
    functions = re.findall(r"def (\w+)", source)
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)} | {*functions}
    found = [name for name in imports(source) if "._" in name or name.startswith(".")]
    return found + [n.attr for n in attributes if re.match("_[^_]", n.attr) and n.attr not in own]


PUBLIC_ONLY = sources("baselines/_customary", "examples")


@pytest.mark.parametrize("name", PUBLIC_ONLY)
def test_customary_baselines_and_examples_use_the_public_interface_alone(name):
    assert private_uses(PUBLIC_ONLY[name]) == []


@pytest.mark.parametrize(
    "source",
    [
        "import ma_gym._kernels",
        "from ma_gym import _checks",
        "def f():\n    from ma_gym._scoring.score import score",
        "from .. import solve_bcd",
        "import ma_gym\nma_gym._checks.check_array",
        "self.env._simulation",
    ],
)
def test_each_way_to_a_private_name_is_seen(source):
    assert private_uses(source)


def test_the_rest_reach_ma_gym_through_the_folders_that_the_architecture_page_lists():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`ma_gym\..*?) \|", page, re.MULTILINE)
    listed = set(re.findall(r"ma_gym\.(\w+)", " ".join(rows)))
    names = {name for text in sources("baselines", "agents").values() for name in imports(text)}
    used = {name.split(".")[1] for name in names if name.startswith("ma_gym.")}
    assert used - set(ma_gym.__all__) == listed


# A folder's files import only from their own folder and from those before it.
ORDER = """
    ma_gym  ma_gym/_problem
    ma_gym/_kernels/lanes  ma_gym/_kernels  ma_gym/_kernels/movement  ma_gym/_kernels/propagation
    ma_gym/_kernels/beams  ma_gym/_kernels/stepping
    ma_gym/_channels  ma_gym/_links  ma_gym/_scoring
    ma_gym/_formats/base  ma_gym/_formats/tables  ma_gym/_formats/tracers  ma_gym/_formats/arrays
    ma_gym/_formats  ma_gym/_sources
    ma_gym/_envs/core  ma_gym/_envs/support  ma_gym/_envs  ma_gym/_policies
    ma_gym/_experiments/records  ma_gym/_experiments/playing  ma_gym/_experiments/resume
    ma_gym/_experiments  ma_gym/_reports  ma_gym/_reports/paper  ma_gym/_api
    ma_gym/cli/_bench  ma_gym/cli
    baselines  baselines/_search  baselines/_oracle  baselines/_bound  baselines/_customary
    baselines/_pilots  baselines/_paper
    agents/movable/_maps  agents/movable/_torch  agents/movable/_nets  agents/movable/_play
    agents/movable/_learn  agents/movable/_train  agents/movable
""".split()  # noqa: SIM905
# These gather a package's public names, so each comes after all of its package.
GATHERERS = {
    "ma_gym/__init__.py": ORDER.index("ma_gym/_api") + 0.5,
    "baselines/__init__.py": ORDER.index("baselines/_paper") + 0.5,
}
SOURCES = sources(*OURS)


def rank(file):
    return GATHERERS.get(file) or ORDER.index(file.rpartition("/")[0])


def imported_files(source):
    """Our files that it imports, even inside a function or for type checkers alone."""
    for dotted in imports(source):
        stems = [name.replace(".", "/") for name in (dotted, dotted.rpartition(".")[0])]
        files = (stem + ending for stem in stems for ending in (".py", "/__init__.py"))
        yield from [file for file in files if file in SOURCES][:1]


IMPORTED = {file: set(imported_files(source)) - {file} for file, source in SOURCES.items()}


def test_imports_run_one_way_between_folders():
    assert {file.rpartition("/")[0] for file in SOURCES} == set(ORDER)
    assert "ma_gym/_checks.py" in IMPORTED["ma_gym/_problem/channel.py"]
    pairs = ((file, other) for file in IMPORTED for other in IMPORTED[file])
    assert [(file, other) for file, other in pairs if rank(other) > rank(file)] == []


def test_no_files_import_each_other_in_a_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTED).static_order())) == len(SOURCES)


@pytest.mark.slow
def test_each_file_says_what_its_job_is():
    silent = [file for file, text in SOURCES.items() if not ast.get_docstring(ast.parse(text))]
    assert silent == []
