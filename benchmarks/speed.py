"""Time skewfit beside R's sn on the same files, and print the tables behind docs/benchmarks.md.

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
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path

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
        return (
            f"{self.rows:,} rows, d = {self.d}"
            + f", {self.p} covariates" * bool(self.p)
            + f", {self.kind}" * (self.kind != "skew t")
        )


@dataclass(frozen=True)
class Race:
    label: str
    ours: Run
    theirs: Run | None

    @property
    def ratio(self) -> float | None:
        return self.theirs and self.theirs.seconds / self.ours.seconds

    def cells(self) -> list[str]:
        ours = [
            f"{self.ours.seconds:.2f}",
            f"{self.ours.megabytes:.0f}",
            f"{json.loads(self.ours.output)['loglik']:.3f}",
        ]
        ratio = (
            ""
            if not (self.theirs and self.theirs.output)
            else f"{self.ratio:.1f}"
            if self.ratio < 10
            else f"{self.ratio:.0f}"
        )
        return [self.label, *ours, *rival_cells(self.theirs), ratio]


def rival_cells(done: Run | None) -> list[str]:
    if done is None:
        return ["not run", "", ""]
    if done.output is None:
        return [f"over {PATIENCE}" if done.seconds >= PATIENCE else "failed", "", ""]
    return [f"{done.seconds:.2f}", f"{done.megabytes:.0f}", f"{done.reports[-1][1]:.3f}"]


def show(cells: list[str], header: bool = False) -> None:
    print("\n" * header + "| " + " | ".join(cells) + " |", flush=True)
    if header:
        print("| --- " + "| ---: " * (len(cells) - 1) + "|")


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scalar_files: dict[str, Path] = {}

    def race(self, data: Data | Path, with_r: bool = True) -> Race:
        if isinstance(data, Path):
            path, label, d, options, repeats = data, data.name, 1, [], 9
        else:
            path, label, d = self.folder / f"{data}.csv", str(data), data.d
            python(WORKLOADS, "write", path, data.kind, data.rows, d, data.p)
            options, repeats = ["-x", ",".join(f"x{k}" for k in range(data.p))] * bool(data.p), 3
        ours = skewfit("fit", path, *options, repeats=repeats)
        race = Race(
            label, ours, sn("fit", path, d, repeats=repeats if path == GLASS else 1) if with_r else None
        )
        if d == 1 and not options:
            self.scalar_files[label] = path
        show(race.cells())
        return race

    def targets(self, corpus: Path) -> None:
        show(FIT_COLUMNS, header=True)
        ratios = [
            (self.race(Data(*size)), goal)
            for size, goal in [((100_000, 1), 50), ((100_000, 4), 60), ((5_000, 10), 50)]
        ]
        small, glass = self.race(Data(10_000, 4)), self.race(GLASS)
        million, ten = (self.race(Data(rows, 4), with_r=False) for rows in (10**6, 10**7))

        goals = [(f"{race.label}: times as fast as `sn`", race.ratio, "≥", goal) for race, goal in ratios]
        goals += [
            (
                "1,000,000 rows: share of `sn`'s time for 10,000",
                small.theirs and million.ours.seconds / small.theirs.seconds,
                "≤",
                0.5,
            ),
            ("1,000,000 rows: GB", million.ours.megabytes / 1000, "≤", 1),
            (
                "10,000,000 rows: times the time of 1,000,000",
                ten.ours.seconds / million.ours.seconds,
                "≤",
                12,
            ),
            ("10,000,000 rows: GB", ten.ours.megabytes / 1000, "≤", 3),
            ("Glass: times as fast as `sn`", glass.ratio, "≥", 1),
            ("`--help`: numerical libraries imported", len(imported_by_help()), "≤", 0),
        ]
        show(["Work", "skewfit, s", "MB", "`sn`, s", "MB", "Notes"], header=True)
        goals += list(self._other_work(corpus))
        show(["Target", "Measured", "Goal", "Met"], header=True)
        for label, value, sign, goal in goals:
            met = value is not None and (value >= goal if sign == "≥" else value <= goal)
            show(
                [
                    label,
                    *(
                        ["not run", f"{sign} {goal}", ""]
                        if value is None
                        else [f"{value:.3g}", f"{sign} {goal}", "yes" if met else "**no**"]
                    ),
                ]
            )

    def _other_work(self, corpus: Path) -> Iterator[tuple[str, float | None, str, float]]:
        def row(label: str, ours: Run, theirs: Run | None, inside: bool, notes: str = "") -> float | None:
            mine, rival = (
                done and (sum(s for s, _ in done.reports) if inside else done.seconds)
                for done in (ours, theirs)
            )
            cells = ["not run", ""] if theirs is None else [f"{rival:.2f}", f"{theirs.megabytes:.0f}"]
            show([label, f"{mine:.2f}", f"{ours.megabytes:.0f}", *cells, notes])
            return rival and rival / mine

        draws = self.folder / "draws.csv"
        model = ["--alpha", "3,-1,2,0.5", "--nu", 5, "--seed", 1]
        ours, theirs = (
            skewfit("simulate", *model, "-n", 10**6, "-o", draws, repeats=3),
            sn("simulate", draws, repeats=3),
        )
        yield (
            "Simulate: times as fast as `sn`",
            row("Simulate 1,000,000 rows, d = 4, to CSV", ours, theirs, False),
            "≥",
            3,
        )

        ours, theirs = python(WORKLOADS, "profile", GLASS, repeats=3), sn("profile", GLASS, repeats=3)
        yield (
            "Profile: times as fast as `sn`",
            row("51 × 51 profile of glass", ours, theirs, True, "the profile alone"),
            "≥",
            8,
        )

        if not (corpus / "cases.json").exists():
            yield "Corpus: times as fast as `sn`", None, "≥", 1
            return
        cases, listing = json.loads((corpus / "cases.json").read_text()), self._list_corpus(corpus)
        ours, theirs = python(WORKLOADS, "corpus", listing, repeats=3), sn("corpus", listing, repeats=3)
        notes = f"the fits alone; best known maximum reached in {reached(ours, cases)}"
        notes += f", and by `sn` in {reached(theirs, cases)}" if theirs else ""
        yield (
            "Corpus: times as fast as `sn`",
            row(f"{len(cases)} real data sets, one process", ours, theirs, True, notes),
            "≥",
            1,
        )

    def _list_corpus(self, corpus: Path) -> Path:
        """Copies with the responses first, and a list of them that both programs read."""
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
            path = self.folder / f"{data}.csv" if data else athletes
            if data:
                python(WORKLOADS, "write", path, data.kind, data.rows, data.d, 0)
            columns = ",".join(map(str, range(data.d) if data else four))
            ((seconds, effective),) = python(WORKLOADS, "draws", path, columns, repeats=3).reports
            met = "yes" if seconds <= goal else "**no**"
            show(
                [
                    str(data or "The four AIS variables"),
                    f"{seconds:.2f}",
                    f"{effective:,.0f}",
                    f"≤ {goal}",
                    met,
                ]
            )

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
    parser.add_argument(
        "--corpus", type=Path, default=ROOT.parent / "shared" / "corpus", help="a folder with cases.json"
    )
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
