"""Time the work that people repeat beside an earlier release, and the work that only later ones can do.

    python benchmarks/everyday.py [--only repeated,wide,scalar,matching] [--baseline COMMIT] [--shared FOLDER]

Times are wall seconds of the whole process on one job, unless marked.
"""

import argparse
import tempfile
from pathlib import Path

from processes import Run, python, skewfit
from releases import source_of
from speed import GLASS, ROOT, WORKLOADS, show

ATHLETES = [ROOT / "sample_data" / "ais.csv", "-y", "BMI,Bfat,SSF,LBM"]
SEEDED = ["--seed", 1, "--jobs", 1]


def verdict(is_met: bool) -> str:
    return "yes" if is_met else "**no**"


class Bench:
    def __init__(self, folder: Path, baseline: str, shared: Path) -> None:
        self.folder, self.baseline, self.shared = folder, baseline, shared

    def data(self, job: str, *sizes: object) -> Path:
        path = self.folder / f"{job}-{'-'.join(map(str, sizes))}.csv"
        python(WORKLOADS, job, path, *sizes)
        return path

    def released(self, *arguments: object) -> Run:
        """The baseline's source, from git, with the libraries that are installed here."""
        source = source_of(self.baseline, self.folder)
        script = (
            f"import runpy, sys; sys.path.insert(0, {str(source)!r}); runpy.run_module('skewfit', None, "
            "'__main__')"
        )
        return python("-c", script, *arguments)

    def repeated(self) -> None:
        groups, levels = self.data("grouped", 50_000, 500), self.data("grouped", 20_000, 500)
        works = [
            (
                "`fit --by`, 500 groups of about 100 rows",
                8,
                ["fit", groups, "-y", "y", "--by", "g", "--jobs", 1],
            ),
            ("Profile of one alpha, four AIS variables", 5, ["profile", *ATHLETES, "--param", "alpha[BMI]"]),
            ("`healy --bootstrap 199`, the same data", 5, ["healy", *ATHLETES, "--bootstrap", 199, *SEEDED]),
            ("`compare --bootstrap 999`, glass", 4, ["compare", GLASS, "--bootstrap", 999, *SEEDED]),
            ("20,000 rows, d = 30", 4, ["fit", self.data("write", "skew t", 20_000, 30, 0)]),
            ("20,000 rows, a covariate with 500 levels", 10, ["fit", levels, "-y", "y", "-x", "g"]),
        ]
        show(["Work", "Seconds", "With draws", self.baseline, "Ratio", "Goal", "Met"], header=True)
        for label, goal, arguments in works:
            is_fit = arguments[0] == "fit"
            ours, theirs = (
                skewfit(*arguments, *(["--draws", 0] if is_fit else []), repeats=3),
                self.released(*arguments),
            )
            ratio, default = (
                theirs.seconds / ours.seconds,
                f"{skewfit(*arguments).seconds:.1f}" if is_fit else "",
            )
            times = [
                f"{ours.seconds:.1f}",
                default,
                f"{theirs.seconds:.1f}" + (" (stopped)" if theirs.output is None else ""),
            ]
            show([label, *times, f"{ratio:.1f}", f"≥ {goal}", verdict(ratio >= goal)])

    def wide(self) -> None:
        show(["100 responses", "Seconds", "MB", "Under 2 minutes and 2 GB"], header=True)
        for rows in (1_000, 20_000):
            path = self.data("write", "skew t", rows, 100, 0)
            for family in ("st", "normal"):
                done = skewfit("fit", path, "--family", family)
                is_met = done.seconds < 120 and done.megabytes < 2000
                show(
                    [
                        f"{rows:,} rows, {family}",
                        f"{done.seconds:.1f}",
                        f"{done.megabytes:.0f}",
                        verdict(is_met),
                    ]
                )

    def scalar(self) -> None:
        goals = []
        for kind, rows, goal in [("scale", 10**6, 3), ("censored", 10**5, 10)]:
            (plain, _), (richer, _) = python(WORKLOADS, "beside_plain", kind, rows).reports
            goals.append(
                (f"{rows:,} rows, {kind}: times the plain fit's {plain:.2f} s", richer / plain, goal)
            )
        if (self.shared / "corpus-scalar").exists():
            times = sorted(
                s for s, _ in python(WORKLOADS, "scalar_corpus", self.shared / "corpus-scalar").reports
            )
            goals.append(
                (
                    f"The slowest of {len(times)} real problems, s (median {times[len(times) // 2]:.2f})",
                    times[-1],
                    1,
                )
            )
        _show_goals("Censored rows and a varying scale, in process", goals)

    def matching(self) -> None:
        given, matched = ["--quantiles", "0.05=q05,0.25=q25,0.75=q75,0.95=q95"], self.folder / "matched.csv"
        quarters = self.shared / "reference" / "growth_quantiles.csv"
        quarters = quarters if quarters.exists() else self.data("forecasts", 171)
        goals = [
            ("`match`, 171 rows, s", skewfit("match", quarters, *given, "-o", matched, repeats=3).seconds, 2),
            ("`describe` on those distributions, s", skewfit("describe", matched, repeats=3).seconds, 3),
            ("`match`, 10,000 rows, s", skewfit("match", self.data("forecasts", 10_000), *given).seconds, 30),
            ("`report` on glass, s", skewfit("report", GLASS, "-o", self.folder / "glass.html").seconds, 10),
        ]
        _show_goals("Matching and reports", goals)


def _show_goals(title: str, goals: list[tuple[str, float, float]]) -> None:
    show([title, "Measured", "Goal", "Met"], header=True)
    for label, value, goal in goals:
        show([label, f"{value:.2f}", f"≤ {goal}", verdict(value <= goal)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="repeated,wide,scalar,matching", help="any of: %(default)s")
    parser.add_argument("--baseline", default="a5ea6f7", help="a commit of this repository")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="a folder of real data")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.baseline, arguments.shared)
        for name in arguments.only.split(","):
            getattr(bench, name)()


if __name__ == "__main__":
    main()
