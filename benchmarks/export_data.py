"""Export the real data behind the benchmarks and the study from R's packages, into build/data.

    python benchmarks/export_data.py

Each list in benchmarks/data becomes a folder of CSV files, with a `cases.json` of those that were exported:

    corpus    125 fitting problems, each with the best log-likelihood known
    columns   long columns, from which the study of coverage draws its samples
    effects   long tables of a response, a column with a `group` and a number, for the studies of regressions
    returns   daily prices or returns
"""

import csv
import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

LISTS, EXPORTED = Path(__file__).with_name("data"), Path(__file__).parents[1] / "build" / "data"


@cache
def rows_of(source: str) -> list[dict[str, str]]:
    """Return the rows of a data set such as MASS::Boston, or none if its package is not installed."""
    package, name = source.split("::")
    script = Path(__file__).with_suffix(".R")
    done = subprocess.run(["Rscript", script, package, name], capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"{source} is left out. On Debian: apt-get install r-cran-{package.lower()}", file=sys.stderr)
        return []
    return list(csv.DictReader(done.stdout.splitlines()))


def export(case: dict, folder: Path) -> bool:
    """Write the complete rows of one case's columns, and return whether there are any."""
    names = case["y"] + case.get("x", [])
    rows = [cells for row in rows_of(case["source"]) if "NA" not in (cells := [row[name] for name in names])]
    if rows and len(rows) != case.get("n", len(rows)):
        sys.exit(f"{case['source']} has {len(rows)} complete rows for {case['file']}, not {case['n']}.")
    if rows:
        with (folder / case["file"]).open("w", newline="") as stream:
            csv.writer(stream).writerows([names, *rows])
    return bool(rows)


def main() -> None:
    if not shutil.which("Rscript"):
        print("R is absent, so the parts that need real data will be left out.", file=sys.stderr)
        return
    for listing in sorted(LISTS.glob("*.json")):
        (folder := EXPORTED / listing.stem).mkdir(parents=True, exist_ok=True)
        cases = [case for case in json.loads(listing.read_text()) if export(case, folder)]
        (folder / "cases.json").write_text(json.dumps(cases))
        print(f"{len(cases)} files are in {folder}.")


if __name__ == "__main__":
    main()
