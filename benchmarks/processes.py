"""Running a rival or skewfit in a process of its own, for its time and peak memory."""

import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

PATIENCE = 300  # seconds
# An installed package comes with its bytecode, so a checkout is let keep its own.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The peers work in one process, so skewfit is shown one core, where long work would take them all.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str | None  # None where it failed or ran out of time

    @property
    def reports(self) -> list[tuple[float, float]]:
        """The seconds and value on each RESULT line. R's optimisers print other lines."""
        lines = [line.replace("NA", "nan").split() for line in (self.output or "").splitlines()]
        return [(float(words[1]), float(words[2])) for words in lines if words[:1] == ["RESULT"]]


def run(*command: object, repeats: int = 1) -> Run:
    """The run of median wall time."""
    runs = sorted((_once(list(map(str, command))) for _ in range(repeats)), key=lambda run: run.seconds)
    return runs[len(runs) // 2]


def _once(command: list[str]) -> Run:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        timer = threading.Timer(PATIENCE, process.kill)
        timer.start()
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Run(time.perf_counter() - start, peak, None if status else output)


def python(*arguments: object, repeats: int = 1) -> Run:
    return run(sys.executable, *arguments, repeats=repeats)


def skewfit(*arguments: object, repeats: int = 1) -> Run:
    done = python("-m", "skewfit", *arguments, repeats=repeats)
    if done.output is None:
        raise SystemExit(f"This failed: skewfit {' '.join(map(str, arguments))}")
    return done


@cache
def has_r() -> bool:
    return bool(shutil.which("Rscript")) and run("Rscript", "-e", "library(sn)").output is not None


def sn(*arguments: object, repeats: int = 1) -> Run | None:
    """None where R or its package is absent."""
    return run("Rscript", Path(__file__).with_name("sn.R"), *arguments, repeats=repeats) if has_r() else None
