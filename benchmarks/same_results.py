"""Check that this checkout gives an earlier commit's results, for a change that should alter none.

    python benchmarks/same_results.py [--baseline COMMIT] [--only PATTERN]

Both versions run the commands in `same_results.txt`. Exit statuses and warning codes must be equal, and
every number equal apart from rounding. Added keys and columns are allowed, and so are reworded sentences.
"""

import argparse
import compileall
import contextlib
import csv
import io
import json
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LINES = Path(__file__).with_suffix(".txt").read_text().splitlines()
COMMANDS = [line for line in LINES if not line.startswith("#")]
# A maximum is found to about 1e-14 in log-likelihood, and so to about 1e-7 in its estimates.
RELATIVE, ABSOLUTE = 1e-6, 1e-9
# The version differs by design, and the distance left to a maximum is itself rounding error.
IGNORED_KEYS = {"version", "distance"}


def run_commands(pattern: str) -> None:
    """Run the commands in this process and folder, and record each one's status and warning codes."""
    from skewfit.cli.main import run

    outcomes = {}
    for command in _needed(pattern):
        messages = io.StringIO()
        with contextlib.redirect_stderr(messages):
            status = run(shlex.split(command))
        codes = re.findall(r"\[([a-z-]+)\]$", messages.getvalue(), re.MULTILINE)
        outcomes[command] = {"status": status, "warning codes": codes, "messages": messages.getvalue()}
    Path("outcomes").write_text(json.dumps(outcomes))


def _outputs(command: str) -> list[str]:
    return re.findall(r"(?:-o|--residuals) (\S+)", command)


def _needed(pattern: str) -> list[str]:
    """Return the commands that match the pattern, and those that write their inputs."""
    chosen = [command for command in COMMANDS if re.search(pattern, command)]
    words = {word for command in chosen for word in command.split()}
    return [command for command in COMMANDS if words.intersection(_outputs(command))]


def results_of(source: Path, folder: Path, pattern: str) -> dict[str, dict]:
    """Run the package in `source`, unless `folder` holds its results already, and return them by command."""
    if not (folder / "outcomes").exists():
        for name in ("sample_data", "configs", "tests/saved"):
            shutil.copytree(ROOT / name, folder / Path(name).name, dirs_exist_ok=True)
        shutil.copytree(ROOT / "sample_data", folder.parent / "sample_data", dirs_exist_ok=True)
        paths = [str(source), str(Path(__file__).parent.resolve())]
        script = f"import sys; sys.path[:0] = {paths}; import same_results as s; s.run_commands({pattern!r})"
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    outcomes = json.loads((folder / "outcomes").read_text())
    for command, outcome in outcomes.items():
        outcome |= {name: _content(folder / name) for name in _outputs(command) if (folder / name).exists()}
    return outcomes


def _content(path: Path) -> object:
    lines = path.read_text().splitlines()
    if path.suffix == ".csv":
        return list(csv.DictReader(lines))
    return list(map(json.loads, lines)) if path.suffix == ".jsonl" else json.loads(path.read_text())


def differences(old: object, new: object, place: str = "") -> Iterator[str]:
    """Yield a line for each part of `old` that `new` lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in [key for key in old if key not in IGNORED_KEYS]:
            yield from differences(old[key], new.get(key, "(absent)"), f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif not _is_same(old, new):
        yield f"{place}: {str(old)[:80]} became {str(new)[:80]}"


def _is_same(old: object, new: object) -> bool:
    if old == new or all(isinstance(text, str) and text.count(" ") > 4 for text in (old, new)):
        return True
    try:
        return math.isclose(float(old), float(new), rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    except (TypeError, ValueError):
        return False


def source_of(commit: str, folder: Path) -> Path:
    """Unpack that commit's package under `folder`, and return the path to put first on `sys.path`."""
    source = folder / commit
    if not source.exists():
        source.mkdir(parents=True)
        archive = subprocess.run(
            ["git", "archive", commit, "skewfit"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
        compileall.compile_dir(source, quiet=1)
    return source


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--baseline", default="HEAD", help="a commit of this repository")
    parser.add_argument("--only", default="", help="a regular expression that chooses commands")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the baseline's results between runs")
    parser.add_argument("--source", type=Path, default=ROOT, help="the checkout to test")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        kept = arguments.keep or Path(scratch)
        old = results_of(source_of(arguments.baseline, kept), kept / f"{arguments.baseline}-results", "")
        new = results_of(arguments.source.resolve(), Path(scratch) / "results", arguments.only)
    changed = 0
    for command, outcome in new.items():
        messages = outcome.pop("messages")
        del old[command]["messages"]
        if found := list(differences(old[command], outcome)):
            changed += 1
            print(f"skewfit {command}\n  {len(found)} differences", *found[:4], sep="\n  ")
            if outcome["status"]:
                print(" ", messages.strip())
    print(f"{len(new) - changed} of {len(new)} commands give the results of {arguments.baseline}.")
    sys.exit(1 if changed else 0)


if __name__ == "__main__":
    main()
