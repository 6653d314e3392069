import csv
import gc
import io
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import skewfit
from skewfit.cli import main

ROOT = Path(__file__).parent.parent
FUNCTIONS = [name for name in skewfit.__all__ if name[0].islower()]
COMMANDS = [name for name in FUNCTIONS if name not in ("distribution", "load", "register")]
# The tests share the cores among themselves, so a command takes others only if it is given --jobs.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"


def pytest_collection_finish():
    gc.freeze()  # or every search for cycles would go through all the tests and libraries again
    gc.set_threshold(50_000)  # as in the shell


@pytest.fixture
def few_simulations(monkeypatch):
    """Simulate a comparison's doubtful p-values from fewer samples, in a test that is of something else."""
    monkeypatch.setattr("skewfit.inference.compare._ROUNDS", (9, 10, 10))


@pytest.fixture(scope="session")
def sample_data():
    return ROOT / "sample_data"


@pytest.fixture(scope="session")
def sn_reference():
    return json.loads((ROOT / "tests" / "reference" / "sn.json").read_text())


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    def ok(self):
        assert self.status == 0, self.stderr
        return self

    def json(self):
        return json.loads(self.ok().stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    def rows(self):
        return list(csv.DictReader(io.StringIO(self.ok().stdout)))

    def columns(self):
        """The CSV on standard output, as arrays of floats."""
        rows = self.rows()
        return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}

    def error(self, status=2):
        """The message of a failure, which must be the only one and must come with no result."""
        assert (self.status, self.stdout) == (status, ""), self.stderr
        _, *messages = f"\n{self.stderr}".split("\nError: ")
        assert len(messages) == 1, self.stderr
        return messages[0]


class Stream(io.TextIOWrapper):
    def __init__(self, content=b"", terminal=False):
        super().__init__(io.BytesIO(content), encoding="utf-8", write_through=True)
        self._terminal = terminal

    def isatty(self):
        return self._terminal

    def text(self):
        return self.buffer.getvalue().decode()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`run("fit", path, stdin=..., terminal=...)` runs a command in this process, inside `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SKEWFIT_TRACEBACK", "1")

    def run(*arguments, stdin=b"", terminal=False):
        out, err = Stream(terminal=terminal), Stream(terminal=terminal)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", Stream(stdin.encode() if isinstance(stdin, str) else stdin))
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            status = main.run([str(argument) for argument in arguments])
        return Outcome(status, out.text(), err.text())

    return run
