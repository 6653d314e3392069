import re
from pathlib import Path

import pytest

from skewfit import FitError, __version__
from tests.conftest import COMMANDS

MANUAL = Path(__file__).parents[2] / "docs" / "commands.md"


def test_version(run):
    assert run("--version").ok().stdout == f"skewfit {__version__}\n"


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_every_help_has_an_example(run, command):
    examples = run(*command, "--help").ok().stdout.split("Examples:")[1]
    assert " ".join(["skewfit", *command]) in examples


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_and_option_is_in_the_manual(run, command):
    manual = MANUAL.read_text()
    flags = re.findall(r"(?m)^  (?:-\w, )?(--?[\w-]+)", run(command, "--help").stdout)
    assert f"## `{command}`" in manual
    assert [flag for flag in flags if not re.search(rf"[` ]{flag}[` ]", manual)] == []


def test_a_missing_table_gets_the_nearest_name(run, sample_data):
    assert "Did you mean 'glass.csv'?" in run("fit", sample_data / "glas.csv").error()


def test_usage_errors_are_one_line_with_a_remedy(run):
    assert "Did you mean 'simulate'?" in run("simulat").error()
    message = run("density", "--nu", "x").error()
    assert "'x' is not a number" in message and "skewfit density --help" in message
    assert message.count("\n") == 1
    assert "'x' is not a number" in run("density", "--family", "normal", "--at", "x").error()


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (FitError("No maximum."), 3, "No maximum."),
        (MemoryError(), 1, "Out of memory"),
        (ZeroDivisionError("oops"), 1, "fault in skewfit"),
    ],
)
def test_each_kind_of_failure_has_its_status(run, monkeypatch, failure, status, words):
    def fail(model):
        raise failure

    monkeypatch.setattr("skewfit.api.given_model.load_model", fail)
    monkeypatch.delenv("SKEWFIT_TRACEBACK")
    assert words in run("describe", "--nu", 3).error(status)
