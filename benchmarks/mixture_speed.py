"""Time the fits of mixtures, each in a process of its own. Prints a table of docs/benchmarks.md.

    python benchmarks/mixture_speed.py

The seconds are those of the process's first call of `skewfit.fit`, with all that it imports on the way. The
memory is the peak of the whole process.
"""

import sys
import time

import numpy as np
from mixture_study import groups
from processes import python
from study_tools import show

import skewfit

# The rows, the responses, the groups, the components that are asked for, and the goals in seconds and MB.
WORKS = [
    (300, 1, 2, "2", 1, None),
    (300, 2, 2, "2", 1, None),
    (300, 2, 2, "auto", None, None),
    (100_000, 4, 4, "4", 30, 500),
]


def timed_fit(rows: int, d: int, count: int, components: str) -> None:
    rng = np.random.default_rng(1)
    y = groups(count, d, rng).rvs(rows, rng)
    wall, cpu = time.perf_counter(), time.process_time()
    skewfit.fit(y, components=components)
    print("RESULT", time.perf_counter() - wall, time.process_time() - cpu)


def main() -> None:
    show("Rows", "Responses", "`--components`", "Seconds", "CPU seconds", "MB", "Goal", "Met", header=True)
    for rows, d, count, components, most_seconds, most_megabytes in WORKS:
        done = python(__file__, rows, d, count, components)
        if done.output is None:
            raise SystemExit(f"The fit of {components} components to {rows:,} rows failed.")
        ((seconds, cpu),) = done.reports
        goal = ", ".join(
            f"{most} {unit}" for most, unit in ((most_seconds, "s"), (most_megabytes, "MB")) if most
        )
        is_met = seconds < (most_seconds or np.inf) and done.megabytes < (most_megabytes or np.inf)
        figures = f"{seconds:.2f}", f"{cpu:.2f}", f"{done.megabytes:.0f}"
        show(f"{rows:,}", d, components, *figures, goal, goal and ("yes" if is_met else "**no**"))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        timed_fit(*map(int, sys.argv[1:4]), sys.argv[4])
    else:
        main()
