"""Time skewfit beside R's sn and skewt-scipy, and print the tables behind docs/benchmarks.md.

    python benchmarks/speed.py [--only targets,hard] [--corpus FOLDER]

Times are wall seconds of the whole process, standard errors included, unless marked. This script imports no
numerical library, since a child's peak memory starts from its parent's.
"""

import argparse
import csv
import json
import os
import platform
import tempfile
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path

from export_data import EXPORTED
from processes import PATIENCE, Run, has_r, python, run, skewfit, sn

ROOT = Path(__file__).resolve().parent.parent
GLASS, WORKLOADS = ROOT / "sample_data" / "glass.csv", Path(__file__).with_name("workloads.py")
HEAVY = {"numpy", "scipy", "pandas", "matplotlib", "pyarrow"}
FIT_COLUMNS = ["Work", "skewfit, s", "MB", "log-likelihood", "`sn`, s", "MB", "log-likelihood", "Ratio"]


@dataclass(frozen=True)
class Data:
    rows: int
    d: int
    p: int = 0
    kind: str = "skew t"

    def __str__(self) -> str:
        parts = [f"{self.rows:,} rows", f"d = {self.d}"]
        if self.p:
            parts.append(f"{self.p} covariates")
        if self.kind != "skew t":
            parts.append(self.kind)
        return ", ".join(parts)


@dataclass(frozen=True)
class Goal:
    """A measured `value`, or None if it needs R, and the `bound` that it should be at `least` or at most."""

    label: str
    value: float | None
    bound: float
    least: bool = True

    def cells(self) -> list[str]:
        bound = f"{'≥' if self.least else '≤'} {self.bound}"
        if self.value is None:
            return [self.label, "not run", bound, ""]
        is_met = self.value >= self.bound if self.least else self.value <= self.bound
        return [self.label, f"{self.value:.3g}", bound, "yes" if is_met else "**no**"]


@dataclass(frozen=True)
class Race:
    label: str
    ours: Run
    theirs: Run | None

    @property
    def ratio(self) -> float | None:
        return self.theirs and self.theirs.seconds / self.ours.seconds

    def cells(self) -> list[str]:
        loglik, ratio = json.loads(self.ours.output)["loglik"], ""
        ours = [f"{self.ours.seconds:.2f}", f"{self.ours.megabytes:.0f}", f"{loglik:.3f}"]
        if self.theirs and self.theirs.output:
            ratio = f"{self.ratio:.1f}" if self.ratio < 10 else f"{self.ratio:.0f}"
        return [self.label, *ours, *rival_cells(self.theirs), ratio]


def rival_cells(done: Run | None) -> list[str]:
    if done is None:
        return ["not run", "", ""]
    if done.output is None:
        return [f"over {PATIENCE}" if done.seconds >= PATIENCE else "failed", "", ""]
    return [f"{done.seconds:.2f}", f"{done.megabytes:.0f}", f"{done.reports[-1][1]:.3f}"]


def show(cells: list[str], header: bool = False) -> None:
    """Print a row of a Markdown table. A `header` begins a new table."""
    row = f"| {' | '.join(cells)} |"
    print(f"\n{row}\n| --- {'| ---: ' * (len(cells) - 1)}|" if header else row, flush=True)


def show_goals(goals: list[Goal]) -> None:
    show(["Target", "Measured", "Goal", "Met"], header=True)
    for goal in goals:
        show(goal.cells())


def beside_sn(label: str, ours: Run, theirs: Run | None, notes: str = "") -> float | None:
    """Print a row of times, and return their ratio. Work that reports its own times is taken at those."""

    def seconds(done: Run) -> float:
        return sum(own for own, _ in done.reports) if done.reports else done.seconds

    cells = ["not run", ""] if theirs is None else [f"{seconds(theirs):.2f}", f"{theirs.megabytes:.0f}"]
    show([label, f"{seconds(ours):.2f}", f"{ours.megabytes:.0f}", *cells, notes])
    return theirs and seconds(theirs) / seconds(ours)


class Bench:
    """The benchmarks, with a `folder` for their files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scalar_files: dict[str, Path] = {}

    def written(self, data: Data) -> Path:
        """Return the path of a CSV file of those data, which is written only once."""
        if not (path := self.folder / f"{data}.csv").exists():
            python(WORKLOADS, "write", path, data.kind, data.rows, data.d, data.p)
        return path

    def race(self, data: Data | Path, with_r: bool = True) -> Race:
        """Fit the data with skewfit and with sn, and print their row."""
        if isinstance(data, Path):
            path, label, d, options, repeats = data, data.name, 1, [], 9
        else:
            path, label, d, repeats = self.written(data), str(data), data.d, 3
            options = ["-x", ",".join(f"x{k}" for k in range(data.p))] if data.p else []
        ours = skewfit("fit", path, *options, repeats=repeats)
        theirs = sn("fit", path, d, repeats=repeats if path == GLASS else 1) if with_r else None
        if d == 1 and not options:
            self.scalar_files[label] = path
        race = Race(label, ours, theirs)
        show(race.cells())
        return race

    def targets(self, corpus: Path) -> None:
        """Print the fits and other work beside sn's, and then the goals for them."""
        show(FIT_COLUMNS, header=True)
        goals = []
        for data, bound in [(Data(100_000, 1), 50), (Data(100_000, 4), 60), (Data(5_000, 10), 50)]:
            goals.append(Goal(f"{data}: times as fast as `sn`", self.race(data).ratio, bound))
        small, glass = self.race(Data(10_000, 4)), self.race(GLASS)
        million, ten = (self.race(Data(rows, 4), with_r=False).ours for rows in (10**6, 10**7))
        fraction = small.theirs and million.seconds / small.theirs.seconds
        goals += [
            Goal("1,000,000 rows: fraction of `sn`'s time for 10,000", fraction, 0.5, least=False),
            Goal("1,000,000 rows: GB", million.megabytes / 1000, 1, least=False),
            Goal(
                "10,000,000 rows: times the time of 1,000,000", ten.seconds / million.seconds, 12, least=False
            ),
            Goal("10,000,000 rows: GB", ten.megabytes / 1000, 0.9, least=False),
            Goal("Glass: times as fast as `sn`", glass.ratio, 1),
            Goal("`--help`: numerical libraries imported", len(imported_by_help()), 0, least=False),
        ]
        show(["Work", "skewfit, s", "MB", "`sn`, s", "MB", "Notes"], header=True)
        show_goals([*goals, self._simulation(), self._profile(), self._corpus(corpus)])

    def _simulation(self) -> Goal:
        draws, model = self.folder / "draws.csv", ["--alpha", "3,-1,2,0.5", "--nu", 5, "--seed", 1]
        ours = skewfit("simulate", *model, "-n", 10**6, "-o", draws, repeats=3)
        ratio = beside_sn("Simulate 1,000,000 rows, d = 4, to CSV", ours, sn("simulate", draws, repeats=3))
        return Goal("Simulate: times as fast as `sn`", ratio, 3)

    def _profile(self) -> Goal:
        ours, theirs = python(WORKLOADS, "profile", GLASS, repeats=3), sn("profile", GLASS, repeats=3)
        ratio = beside_sn("51 × 51 profile of glass", ours, theirs, "the profile alone")
        return Goal("Profile: times as fast as `sn`", ratio, 8)

    def _corpus(self, corpus: Path) -> Goal:
        ratio = None
        if (corpus / "cases.json").exists():
            cases, listing = json.loads((corpus / "cases.json").read_text()), self._list_corpus(corpus)
            ours, theirs = python(WORKLOADS, "corpus", listing, repeats=3), sn("corpus", listing, repeats=3)
            notes = f"the fits alone; best known maximum reached in {reached(ours, cases)}"
            notes += f", and by `sn` in {reached(theirs, cases)}" if theirs else ""
            ratio = beside_sn(f"{len(cases)} real data sets, one process", ours, theirs, notes)
        return Goal("Corpus: times as fast as `sn`", ratio, 1)

    def _list_corpus(self, corpus: Path) -> Path:
        """Copy each data set with its responses first, and return a list of them that both programs read."""
        listing = [("path", "responses")]
        for case in json.loads((corpus / "cases.json").read_text()):
            with (
                (corpus / case["file"]).open() as source,
                (self.folder / case["file"]).open("w", newline="") as copy,
            ):
                writer = csv.DictWriter(copy, case["y"] + case["x"], extrasaction="ignore")
                writer.writeheader()
                writer.writerows(csv.DictReader(source))
            listing.append((self.folder / case["file"], len(case["y"])))
        with (self.folder / "cases.csv").open("w", newline="") as stream:
            csv.writer(stream).writerows(listing)
        return self.folder / "cases.csv"

    def draws(self) -> None:
        show(["Draws for", "Seconds", "Effective draws", "Goal", "Met"], header=True)
        athletes = ROOT / "sample_data" / "ais.csv"
        header = athletes.read_text().splitlines()[0].replace('"', "").split(",")
        four = [header.index(name) for name in ("BMI", "Bfat", "SSF", "LBM")]
        for data, goal in [(Data(200, 1), 0.3), (None, 3), (Data(100_000, 4), 10)]:
            path = self.written(data) if data else athletes
            columns = ",".join(map(str, range(data.d) if data else four))
            ((seconds, effective),) = python(WORKLOADS, "draws", path, columns, repeats=3).reports
            label, met = str(data or "The four AIS variables"), "yes" if seconds <= goal else "**no**"
            show([label, f"{seconds:.2f}", f"{effective:,.0f}", f"≤ {goal}", met])

    def hard(self) -> None:
        show(FIT_COLUMNS, header=True)
        self.race(Data(20_000, 30), with_r=False)
        self.race(Data(100_000, 1, 50), with_r=False)
        for kind in ("exponential", "uniform", "normal"):
            self.race(Data(100_000, 1, kind=kind))
            self.race(Data(100_000, 4, kind=kind), with_r=False)
            self.race(Data(1_000_000, 1, kind=kind), with_r=False)

    def skewt_scipy(self) -> None:
        if not util.find_spec("skewt_scipy"):
            print("\nskewt-scipy is absent, so it was not run.")
            return
        show(
            ["Work", f"`skewt-scipy` {metadata.version('skewt-scipy')}, s", "MB", "log-likelihood"],
            header=True,
        )
        for label, path in self.scalar_files.items():
            if not label.startswith("1,000,000"):
                show([label, *rival_cells(python(WORKLOADS, "skewt_scipy", path))])


def reached(done: Run, cases: list[dict]) -> str:
    pairs = [
        (value, case)
        for (_, value), case in zip(done.reports, cases, strict=True)
        if case["kind"] != "unbounded"
    ]
    return f"{sum(value > case['best_loglik'] - 0.05 for value, case in pairs)} of {len(pairs)}"


def imported_by_help() -> set[str]:
    calls = "[main.run([*name, '--help']) for name in [(), *zip(main.COMMANDS)]]"
    script = f"import sys; from skewfit.cli import main; {calls}"
    return HEAVY & set(python("-c", f"{script}; print(*sys.modules)").output.splitlines()[-1].split())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="targets,draws,hard,skewt-scipy", help="any of: %(default)s")
    parser.add_argument("--corpus", type=Path, default=EXPORTED / "corpus", help="a folder with cases.json")
    arguments = parser.parse_args()
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pandas", "pyarrow")
    )
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}.")
    if has_r():
        print(
            run("Rscript", "-e", "cat(R.version.string, 'with sn', format(packageVersion('sn')))").output
            + "."
        )
    else:
        print(
            "R with the package sn is absent, so it was not run. On Debian: apt-get install r-cran-sn "
            "libopenblas0-pthread"
        )
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        parts = {
            "targets": lambda: bench.targets(arguments.corpus),
            "draws": bench.draws,
            "hard": bench.hard,
            "skewt-scipy": bench.skewt_scipy,
        }
        for name in arguments.only.split(","):
            parts[name]()


if __name__ == "__main__":
    main()
