"""Follow `report`'s first suggestion on real data, and count how often that ends without a failed verdict.

    python benchmarks/suggestions_study.py [FOLDER]

FOLDER holds the corpus that `export_data.py` writes. Its bounded problems with one response are used.
A last table counts the suggestions of --cluster on simulated rows.
"""

import contextlib
import io
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from export_data import EXPORTED
from study_tools import percent, show

import skewfit
from skewfit.cli.main import run

_MOST_FOLLOWED = 3


def report(arguments: list[str], output: Path) -> tuple[dict, float]:
    """Return a report's JSON and the CPU seconds that it took. An error ends the study."""
    start = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        status = run([*arguments, "-o", str(output)])
    if status:
        sys.exit(f"skewfit {' '.join(arguments)} failed: {messages.getvalue()}")
    return json.loads(output.read_text()), time.process_time() - start


def clustered_by(correlation: float, seed: int) -> list[str]:
    """Return any column suggested for --cluster, among an identifier and four others that repeat."""
    rng, rows = np.random.default_rng([11, seed]), 300
    who = rng.permutation(rows) // 4
    y = np.sqrt(correlation) * rng.standard_normal(rows)[who]
    y += np.sqrt(1 - correlation) * rng.standard_normal(rows)
    table = {"y": y, "id": who, "batch": [f"b{code}" for code in rng.integers(30, size=rows)]}
    for name, slope in (("age", 0.0), ("pulse", 0.5), ("weight", 3.0)):
        table[name] = np.round(70 + 8 * (slope * y + rng.standard_normal(rows)) / np.hypot(1, slope))
    with warnings.catch_warnings(action="ignore"):
        found = skewfit.report(table, y="y", family="normal", draws=0).suggestions
    return [each.args[each.args.index("--cluster") + 1] for each in found if "--cluster" in each.args]


def clusters_table(samples: int = 50) -> None:
    show("Correlation within an identifier", "It is suggested", "Another column is", header=True)
    for correlation in (0.0, 0.2, 0.4):
        columns = [name for seed in range(samples) for name in clustered_by(correlation, seed)]
        right = columns.count("id")
        show(correlation, percent(right / samples), percent((len(columns) - right) / samples))


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else EXPORTED / "corpus"
    if not folder.exists():
        print(f"There is no corpus in {folder}, so the suggestions were not measured.")
        return
    output = Path("build/suggestion.json")
    output.parent.mkdir(exist_ok=True)
    cases = json.loads((folder / "cases.json").read_text())
    cases = [case for case in cases if len(case["y"]) == 1 and case["kind"] != "unbounded"]
    failed_at_first = failed_at_last = slowest = 0
    for case in cases:
        arguments = ["report", str(folder / case["file"]), "-y", case["y"][0]]
        arguments += [word for name in case["x"] for word in ("-x", name)]
        for followed in range(_MOST_FOLLOWED + 1):
            found, seconds = report(arguments, output)
            has_failed, slowest = found["verdict"]["status"] == "failed", max(slowest, seconds)
            failed_at_first += has_failed and not followed
            if not (has_failed and found["suggestions"]):
                break
            arguments = found["suggestions"][0]["args"]
        failed_at_last += has_failed
        if followed or has_failed:
            print(found["verdict"]["status"], "after", followed, found["command"].split("/")[-1], flush=True)
    print(f"Of {len(cases)} sets, {failed_at_first} fail at first and {failed_at_last} at last.")
    print(f"The slowest report took {slowest:.1f} s of CPU time.")


if __name__ == "__main__":
    main()
    clusters_table()
