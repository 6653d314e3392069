"""The docs' commands run, and print what the docs show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from skewfit.cli import main
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())
    return [(language, text) for language, text in found if language in languages]


def commands(page):
    """Each skewfit command with the output shown for it, if any."""
    for language, text in blocks(page, "sh", "console"):
        if language == "console":
            command, _, shown = text.removeprefix("$ ").partition("\n")
            yield command, shown
        else:
            yield from ((line, "") for line in text.splitlines() if re.search(r"(^|\| )skewfit ", line))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("sample_data", "configs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("name", [page.relative_to(ROOT).as_posix() for page in PAGES if any(commands(page))])
def test_commands_run_and_print_what_is_shown(checkout, name):
    for command, shown in commands(ROOT / name):
        as_on_a_terminal = f"{command} --format table" if shown else command
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", as_on_a_terminal], capture_output=True, text=True
        )
        assert done.returncode == 0, (command, done.stderr)
        for piece in shown.split("...\n"):
            assert piece in done.stdout, command


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(checkout, page):
    for _, text in blocks(page, "python"):
        done = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_the_readme_lists_every_page_and_command():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [command for command in main.COMMANDS if f"`{command}`" not in readme] == []
