"""Time the scalar skew t's cdf and ppf beside pst and qst in R's sn, on the same points.

    python benchmarks/tails.py [--points 100000]

Times are CPU seconds inside each process. Every skewfit run is a fresh process, so it pays for its tables.
"""

import argparse
import multiprocessing
import shutil
import statistics
import subprocess
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np

import skewfit

ALPHA, NU, RUNS = 3.0, 4.5, 3
R_PROGRAM = """
if (!requireNamespace("sn", quietly = TRUE)) quit(status = 3)
arguments <- commandArgs(TRUE)
x <- readBin(arguments[2], "double", 1e9)
f <- getExportedValue("sn", arguments[1])
seconds <- system.time(y <- f(x, alpha = as.numeric(arguments[3]), nu = as.numeric(arguments[4])))
writeBin(as.double(y), arguments[2])
cat(seconds[["user.self"]] + seconds[["sys.self"]])
"""


def time_skewfit(name: str, x: np.ndarray) -> tuple[float, np.ndarray]:
    import_module("scipy.special")  # which skewfit would load on first use, as R loads `sn` before its timing
    function = getattr(skewfit.distribution("st", alpha=ALPHA, nu=NU), name)
    start = time.process_time()
    values = function(x)
    return time.process_time() - start, values


def time_r(name: str, x: np.ndarray) -> tuple[float, np.ndarray] | None:
    """None where R or its package sn is absent."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        program, numbers = Path(folder, "time.R"), Path(folder, "numbers")
        program.write_text(R_PROGRAM)
        x.tofile(numbers)
        command = ["Rscript", str(program), name, str(numbers), str(ALPHA), str(NU)]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        if run.returncode == 3:
            return None
        run.check_returncode()
        return float(run.stdout), np.fromfile(numbers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=100_000)
    n = parser.parse_args().points
    draws = skewfit.distribution("st", alpha=ALPHA, nu=NU).rvs(n, random_state=1)
    print(f"{n:,} points, alpha = {ALPHA:g}, nu = {NU:g}; skewfit's time is the median of {RUNS} runs\n")
    print("| Function | skewfit, s | R's `sn`, s | Ratio | Target | Largest difference |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, rival, x, target in (("cdf", "pst", draws, 10), ("ppf", "qst", (np.arange(n) + 0.5) / n, 30)):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            runs = [pool.apply(time_skewfit, (name, x)) for _ in range(RUNS)]
        seconds = statistics.median(run[0] for run in runs)
        theirs = time_r(rival, x)
        if theirs is None:
            print(f"| `{name}` | {seconds:.3f} | not run: R with `sn` is absent | | {target} | |")
        else:
            gap = np.abs(theirs[1] - runs[0][1]).max()
            rival_seconds = f"{theirs[0]:.2f} | {theirs[0] / seconds:.0f}"
            print(f"| `{name}` | {seconds:.3f} | {rival_seconds} | {target} | {gap:.0e} |")


if __name__ == "__main__":
    main()
