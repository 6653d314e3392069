"""Time `--volatility` and `backtest` beside GARCH in the PyPI package `arch`, and time the checks of a fit.

    python benchmarks/returns.py [--only speed,rates,checks]

Times are wall seconds of the whole process on one job.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from everyday import verdict
from export_data import EXPORTED
from processes import python, skewfit
from speed import GLASS, WORKLOADS, show

ROWS, START, EVERY = 5_000, 1_000, 20  # which make 200 refits
# The same loop as the backtest's, with each refit started from the last.
GARCH_LOOP = f"""
import sys, pandas as pd
from arch import arch_model
r, last = 100 * pd.read_csv(sys.argv[1])["r"], None
model = arch_model(r, p=1, o=1, q=1, dist="skewt")
for end in range({START}, len(r), {EVERY}):
    fit = model.fit(last_obs=end, disp="off", starting_values=last)
    last = fit.params.to_numpy()
    variance = fit.forecast(start=end - 1).variance[:{EVERY}]
    print(last[0] + variance.to_numpy().ravel() ** 0.5 * model.distribution.ppf(0.01, last[-2:]))
"""
# A fit as the command makes it, which then prints the CPU seconds of its checks and of everything else.
TIMED_CHECKS = """
import sys, time
import skewfit.api.fit_result
from skewfit.cli.main import run
result, spent = skewfit.api.fit_result.FitResult, [0.0]
unchanged = result.of
def timed(*arguments, **labels):
    start = time.process_time()
    made = unchanged(*arguments, **labels)
    spent[0] += time.process_time() - start
    return made
result.of = timed
run(sys.argv[1:])
print("RESULT", spent[0], time.process_time() - spent[0])
"""


def garch_series(path: Path) -> Path:
    """Write returns from a GJR-GARCH model with t errors, as a typical index has them."""
    returns, variance = np.random.default_rng(1).standard_t(6, ROWS) / np.sqrt(1.5), 1.0
    for day, error in enumerate(returns):
        returns[day] = error * np.sqrt(variance)
        variance = 0.02 + (0.03 + 0.1 * (error < 0)) * returns[day] ** 2 + 0.9 * variance
    pd.DataFrame({"r": returns / 100}).to_csv(path, index=False)
    return path


def speed(folder: Path) -> None:
    series = garch_series(folder / "returns.csv")
    fit = skewfit("fit", series, "--volatility", repeats=3).seconds
    ours = skewfit(
        "backtest", series, "--volatility", "--start", START, "--every", EVERY, "--quantiles", 0.01, repeats=3
    ).seconds
    theirs = python("-c", GARCH_LOOP, series, repeats=3)
    show([f"{ROWS:,} returns", "Seconds", "Goal", "Met"], header=True)
    show(["`fit --volatility`", f"{fit:.2f}", "≤ 1", verdict(fit <= 1)])
    if theirs.output is None:
        show(["`backtest`, 200 refits", f"{ours:.1f}", "`arch` is not installed", ""])
    else:
        show(
            [
                "`backtest`, 200 refits",
                f"{ours:.1f}",
                f"≤ {theirs.seconds:.1f} (`arch`)",
                verdict(ours <= theirs.seconds),
            ]
        )


def rates(folder: Path) -> None:
    """Show how often the forecast quantiles of real series are passed, in the second half of each."""
    corpus = EXPORTED / "returns"
    if not corpus.exists():
        print(f"\nThere are no real series in {corpus}, so their rates were not measured.")
        return
    show(["Series", "Forecasts", "Below 1%", "Below 5%", "Failed tests"], header=True)
    totals = np.zeros(3)
    for case in json.loads((corpus / "cases.json").read_text()):
        column = f"diff(log({case['y'][0]}))" if case["are_prices"] else case["y"][0]
        model = [corpus / case["file"], "--formula", f"{column} ~ 1", "--volatility"]
        found = json.loads(skewfit("backtest", *model, "--quantiles", "0.01,0.05").output)
        counts = np.array([found["forecasts"], *(test["observed"] for test in found["quantiles"])])
        failed = [f"{test['probability']:.0%}" for test in found["quantiles"] if not test["passed"]]
        show(
            [
                case["file"],
                f"{counts[0]:,}",
                *(f"{count / counts[0]:.1%}" for count in counts[1:]),
                ", ".join(failed),
            ]
        )
        totals += counts
    show(["All", f"{totals[0]:,.0f}", *(f"{count / totals[0]:.2%}" for count in totals[1:]), ""])


def checks(folder: Path) -> None:
    def data(job: str, *sizes: object) -> Path:
        python(WORKLOADS, job, path := folder / "data.csv", *sizes)
        return path

    works = {
        "Glass": lambda: [GLASS],
        "10,000 rows, 3 covariates": lambda: [
            data("write", "skew t", 10_000, 1, 3),
            "-y",
            "y0",
            "-x",
            "x0,x1,x2",
        ],
        "100,000 rows, d = 4": lambda: [data("write", "skew t", 100_000, 4, 0)],
        "10,000,000 rows, d = 4": lambda: [data("write", "skew t", 10_000_000, 4, 0)],
        "500 groups of about 100 rows": lambda: [data("grouped", 50_000, 500), "-y", "y", "--by", "g"],
    }
    show(
        ["The checks and the record of rows", "CPU seconds", "The rest", "Added", "At most a fifth"],
        header=True,
    )
    for label, arguments in works.items():
        ((spent, rest),) = python("-c", TIMED_CHECKS, "fit", *arguments(), "-o", folder / "fit.jsonl").reports
        show([label, f"{spent:.3f}", f"{rest:.2f}", f"{spent / rest:.0%}", verdict(spent <= rest / 5)])


def main() -> None:
    parts = {"speed": speed, "rates": rates, "checks": checks}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(parts), help="any of: %(default)s")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only.split(","):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
