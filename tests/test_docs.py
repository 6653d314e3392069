"""The manual's commands run and print what it shows, and its links lead somewhere.

A `console` block holds commands after `$ `, each followed by what a terminal shows, in which `...` stands for
anything, or at the end of a number for more digits. An `sh` block holds commands that need only succeed. A
page's commands share one folder.
"""

import os
import pty
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from itertools import groupby
from pathlib import Path
from unittest import mock

import pytest

from skewfit.cli import main
from skewfit.distributions.registry import FAMILIES
from tests.conftest import COMMANDS, ROOT, Stream

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text())
    return [(language, text) for language, text in found if language in languages]


def commands(page):
    """Yield each command of a page, with the output that is shown for it."""
    for language, text in blocks(page, "sh", "console"):
        if language == "console":
            yield from (part.split("\n", 1) for part in re.split(r"(?m)^\$ ", text)[1:])
        else:
            yield from ((line, "...") for line in text.splitlines() if line.startswith(("skewfit", "printf")))


def on_a_terminal(command):
    """Return a command's exit status, and its notes and warnings followed by what it prints on a terminal."""
    screen, terminal = pty.openpty()
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(["bash", "-o", "pipefail", "-c", command], stdout=terminal, stderr=errors)
        os.close(terminal)
        printed = b""
        with suppress(OSError):  # which is how Linux says that the command has closed the terminal
            while chunk := os.read(screen, 65536):
                printed += chunk
        os.close(screen)
        status = process.wait()
        errors.seek(0)
        return status, (errors.read() + printed).decode()


def pipeline(command):
    """Return the words of each stage of a plain pipeline of printf and skewfit, or None if it is more."""
    if re.search(r"[<>&;$*#\\]", re.sub(r"'[^']*'", "", command)):
        return None
    stages = [list(words) for is_bar, words in groupby(shlex.split(command), "|".__eq__) if not is_bar]
    return stages if all(words[0] in ("printf", "skewfit") for words in stages) else None


def in_this_process(stages):
    """Do as `on_a_terminal` does for a pipeline, without the half second that each new process takes."""
    piped, errors, statuses = b"", Stream(), [0]
    for words in stages:
        if words[0] == "printf":
            piped = subprocess.run(words, capture_output=True, check=True).stdout
            continue
        out = Stream(terminal=words is stages[-1])
        with mock.patch("sys.stdin", Stream(piped)), redirect_stdout(out), redirect_stderr(errors):
            statuses.append(main.run(words[1:]))
        piped = out.buffer.getvalue()
    return max(statuses), errors.text() + piped.decode()


def is_shown(shown, printed):
    """Return whether `shown` is all of `printed`, apart from spacing and whatever each `...` stands for."""
    words = (re.sub(r"(?<=\d)(\\.){3}$", r"\\d*", re.escape(word)) for word in shown.split())
    pattern = "".join("(?:.* )?" if word == re.escape("...") else f"{word} " for word in words)
    return re.fullmatch(pattern, "".join(f"{word} " for word in printed.split())) is not None


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("sample_data", "configs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page))], ids=lambda page: page.name)
def test_commands_run_and_print_what_is_shown(checkout, page):
    for command, shown in commands(page):
        stages = pipeline(command)
        status, printed = in_this_process(stages) if stages else on_a_terminal(command)
        assert status == 0, f"{command}\n{printed}"
        assert is_shown(shown, printed), f"{command}\n{printed}"


def test_shown_output_must_match_in_whole_words_and_in_order():
    printed = "a  1.25\nb  2\nc  3\n"
    assert all(
        is_shown(shown, printed) for shown in ("...", "a 1.25\n...\nc 3", "...\nb ... 3", "a 1.2... ...")
    )
    assert not any(
        is_shown(shown, printed)
        for shown in ("a 1.2 ...", "b 2 ...", "... c ... a ...", "a 1.25", "a 1.3... ...")
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("error")
def test_python_examples_run(checkout, page, capsys):
    for _, text in blocks(page, "python"):
        with mock.patch.dict(FAMILIES):  # an example may register one
            exec(text, {})
        assert capsys.readouterr().err == ""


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
    assert [command for command in COMMANDS if f"`{command}`" not in readme] == []
