"""Time the work that people repeat, and print the tables behind docs/benchmarks.md.

    python benchmarks/everyday.py [--only repeated,prediction,...] [--shared FOLDER]

Times are wall seconds of the whole process on one job, unless marked.
"""

import argparse
import tempfile
from pathlib import Path

from processes import python, skewfit
from speed import GLASS, ROOT, WORKLOADS, show

AIS, STOCKS = (ROOT / "sample_data" / f"{name}.csv" for name in ("ais", "stocks"))
ATHLETES = [AIS, "-y", "BMI,Bfat,SSF,LBM"]
SEEDED = ["--seed", 1]


def verdict(is_met: bool) -> str:
    return "yes" if is_met else "**no**"


class Bench:
    def __init__(self, folder: Path, shared: Path) -> None:
        self.folder, self.shared = folder, shared

    def data(self, job: str, *sizes: object) -> Path:
        path = self.folder / f"{job}-{'-'.join(map(str, sizes))}.csv"
        python(WORKLOADS, job, path, *sizes)
        return path

    def saved(self, name: str, *arguments: object) -> Path:
        """Return the path of the fit that these arguments make."""
        skewfit("fit", *arguments, "-o", path := self.folder / name)
        return path

    def plain(self) -> None:
        drawn, bare = (skewfit("fit", GLASS, *more, repeats=15).seconds for more in ([], ["--draws", 0]))
        goals = [
            (f"Time, against {bare:.2f} s with `--draws 0`", drawn / bare, 1.25),
            ("The saved fit, kB", self.saved("glass.json", GLASS).stat().st_size / 1000, 100),
        ]
        _show_goals("The plain fit of glass", goals)

    def repeated(self) -> None:
        groups, levels = self.data("grouped", 50_000, 500), self.data("grouped", 20_000, 500)
        works = {
            "`fit --by`, 500 groups of about 100 rows": ["fit", groups, "-y", "y", "--by", "g"],
            "Profile of one α, four AIS variables": ["profile", *ATHLETES, "--param", "alpha[BMI]"],
            "`healy --bootstrap 199`, the same data": ["healy", *ATHLETES, "--bootstrap", 199, *SEEDED],
            "`compare --bootstrap 999`, glass": ["compare", GLASS, "--bootstrap", 999, *SEEDED],
            "20,000 rows, d = 30": ["fit", self.data("write", "skew t", 20_000, 30, 0)],
            "20,000 rows, a covariate with 500 levels": ["fit", levels, "-y", "y", "-x", "g"],
        }
        show(["Work", "Seconds"], header=True)
        for label, arguments in works.items():
            is_fit = arguments[0] == "fit"
            seconds = skewfit(*arguments, *(["--draws", 0] if is_fit else []), repeats=3).seconds
            show([label, f"{seconds:.1f}" + (f" ({skewfit(*arguments).seconds:.1f})" if is_fit else "")])

    def bayes_regression(self, name: str, *more: str) -> Path:
        return self.saved(
            name, self.data("regression", 500), "-y", "y", "-x", "a,b", "--method", "bayes", *more
        )

    def prediction(self) -> None:
        many, few = self.data("regression", 10_000), self.data("regression", 1_000)
        plain, scaled = (
            self.bayes_regression("plain.json"),
            self.bayes_regression("scaled.json", "--scale", "a"),
        )
        pair, scores = self.saved("pair.json", AIS, "-y", "BMI,LBM"), ["--intervals", "--what", "logpdf,cdf"]
        works = {
            "From a bayes regression, 10,000 rows": ["predict", plain, many],
            "The same with `--intervals --what logpdf,cdf`": ["predict", plain, many, *scores],
            "From a bayes fit with `--scale`, 1,000 rows": ["predict", scaled, few],
            "`--what cdf` for two responses, 202 AIS rows": ["predict", pair, AIS, "--what", "cdf"],
        }
        _show_times("Prediction", works, repeats=3)

    def heavy(self) -> None:
        (some := self.folder / "some.csv").write_text("\n".join(AIS.read_text().splitlines()[:101]))
        clumps, rows = self.data("clumps", 2_000), self.data("regression", 2_000)
        trio, skewed = (
            self.saved("trio.json", AIS, "-y", "BMI,LBM,Ht"),
            self.bayes_regression("skewed.json", "--skew", "a"),
        )
        normal = self.saved("normal.json", AIS, "-y", "BMI,LBM,Ht", "--family", "sn", "--method", "bayes")
        returns = ["-y", "y", "--by", "g", "--volatility", "--draws", 0]
        batch = self.saved("batch.jsonl", self.data("series", 200, 400), *returns)
        dax = [STOCKS, "--formula", "diff(log(DAX)) ~ 1", "--volatility", "--method", "bayes"]
        mixture, tail = [clumps, "--components", "auto"], [skewed, rows, "--shortfall", 0.025]
        joint, given = [trio, some, "--what", "cdf"], [normal, "--given", "Ht=180"]
        works = {
            "`fit --components auto`, 2,000 rows of two responses in nine clumps": ["fit", *mixture],
            "`backtest --volatility --method bayes`, 1,859 returns": ["backtest", *dax],
            "`describe --given`, a bayes skew normal of three responses": ["describe", *given],
            "`predict --what cdf`, three responses, 100 AIS rows": ["predict", *joint],
            "`predict --next`, a batch of 200 series of 400 rows": ["predict", batch, "--next"],
            "`predict --shortfall`, a bayes fit with `--skew`, 2,000 rows": ["predict", *tail],
            "`report`, all 11 AIS variables": ["report", AIS, "-o", self.folder / "ais.html"],
        }
        _show_times("Work", works, repeats=1)

    def formula(self) -> None:
        by_flags, by_formula = (
            skewfit("fit", AIS, *model, repeats=3)
            for model in (["-y", "BMI", "-x", "Ht,sex"], ["--formula", "BMI ~ Ht + sex"])
        )
        goals = [
            (f"Time, against {by_flags.seconds:.2f} s", by_formula.seconds / by_flags.seconds, 1.2),
            (f"Memory, against {by_flags.megabytes:.0f} MB", by_formula.megabytes / by_flags.megabytes, 1.2),
        ]
        _show_goals("A fit by `--formula`, as a multiple of the same by `-x`", goals)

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


def _show_times(title: str, works: dict[str, list], repeats: int) -> None:
    show([title, "Seconds"], header=True)
    for label, arguments in works.items():
        show([label, f"{skewfit(*arguments, repeats=repeats).seconds:.2f}"])


def _show_goals(title: str, goals: list[tuple[str, float, float]]) -> None:
    show([title, "Measured", "Goal", "Met"], header=True)
    for label, value, goal in goals:
        show([label, f"{value:.2f}", f"≤ {goal}", verdict(value <= goal)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--only",
        default="plain,repeated,prediction,heavy,formula,wide,scalar,matching",
        help="any of: %(default)s",
    )
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="a folder of real data")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.shared)
        for name in arguments.only.split(","):
            getattr(bench, name)()


if __name__ == "__main__":
    main()
