"""Follow `report`'s first suggestion on real data, and count how often that ends without a failed verdict.

    python benchmarks/suggestions_study.py [FOLDER]

FOLDER holds the corpus that `export_data.py` writes. Its bounded problems with one response are used.
"""

import contextlib
import io
import json
import sys
import time
from pathlib import Path

from export_data import EXPORTED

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
