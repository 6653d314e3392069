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
# The same loop as the backtest's, with each refit started from the last. It prints how many rows fell below
# the 1% quantile, and the log score. Its arguments are a file of returns, --start and --every.
GARCH_LOOP = """
import sys, numpy as np, pandas as pd
from arch import arch_model
r, start, every = pd.read_csv(sys.argv[1])["r"].to_numpy(), int(sys.argv[2]), int(sys.argv[3])
unit = r[:start].std()
model, last, below, scores = arch_model(r / unit, p=1, o=1, q=1, dist="skewt"), None, 0, []
for end in range(start, len(r), every):
    fit = model.fit(last_obs=end, disp="off", starting_values=last, show_warning=False)
    last = fit.params.to_numpy()
    errors = r[end : end + every] / unit - last[0]
    variances = np.ravel(fit.forecast(start=end - 1).variance)[: len(errors)]
    below += (errors < variances**0.5 * model.distribution.ppf(0.01, last[-2:])).sum()
    scores.extend(model.distribution.loglikelihood(last[-2:], errors, variances, individual=True))
print("RESULT", below, np.mean(scores) - np.log(unit))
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
    theirs = python("-c", GARCH_LOOP, series, START, EVERY, repeats=3)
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
    show(
        ["Series", "Forecasts", "Below 5%", "Below 1%", "GARCH: below 1%", "Gain in log score", "Failed"],
        header=True,
    )
    totals, gains = np.zeros(4), []
    for case in json.loads((corpus / "cases.json").read_text()):
        values = np.loadtxt(corpus / case["file"], skiprows=1)
        returns = np.diff(np.log(values)) if case["are_prices"] else values
        pd.DataFrame({"r": returns}).to_csv(path := folder / "series.csv", index=False)
        found = json.loads(skewfit("backtest", path, "--volatility", "--quantiles", "0.01,0.05").output)
        rival = python("-c", GARCH_LOOP, path, found["settings"]["start"], found["settings"]["every"])
        below, log_score = rival.reports[0] if rival.reports else (np.nan, np.nan)
        # Runs of stale prices are not forecast, and the two scores are then of different rows.
        is_comparable = found["forecasts"] == len(returns) - found["settings"]["start"]
        gains.append(found["log_score"] - log_score if is_comparable else np.nan)
        counts = np.array(
            [found["forecasts"], *(test["observed"] for test in found["quantiles"][::-1]), below]
        )
        failed = ", ".join(f"{test['probability']:.0%}" for test in found["quantiles"] if not test["passed"])
        show([case["file"].removesuffix(".csv"), *_rates(counts), f"{gains[-1]:+.3f}", failed])
        totals += counts
    show(["All", *_rates(totals), f"{np.nanmean(gains):+.3f}", ""])


def _rates(counts: np.ndarray) -> list[str]:
    """Return the first count, and each of the others as a percentage of it."""
    return [f"{counts[0]:,.0f}", *(f"{count / counts[0]:.1%}" for count in counts[1:])]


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
