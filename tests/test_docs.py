"""Every Python block of the manual runs, and every command in it parses."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from ma_gym.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    pattern = rf"(<!-- not run: .*? -->\n)?```{language}\n(.*?)```"
    return [code for skip, code in re.findall(pattern, page.read_text(), re.DOTALL) if not skip]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path):
    command = [sys.executable, "-c", "\n".join(blocks(page, "python"))]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_documented_commands_parse():
    text = "\n".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", " ")
    lines = [
        shlex.split(line, comments=True) for line in text.splitlines() if line.startswith("ma-gym ")
    ]
    commands = typer.main.get_command(app).commands
    for _, name, *arguments in lines:
        commands[name].make_context(name, arguments)
    assert {words[1] for words in lines} == set(commands)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
