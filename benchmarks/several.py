"""Time copulas and portfolios beside `pyvinecopulib` and `arch`, and judge the portfolios' forecasts.

    python benchmarks/several.py [--only copula,portfolio,errors,rates] [--panels FOLDER]

Times are wall seconds of the whole process on one job, unless they are marked.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from everyday import verdict
from processes import python
from processes import skewfit as command
from speed import ROOT, show

import skewfit

SERIES, DAYS, START, EVERY = 20, 2_500, 1_250, 125  # which make ten refits
BOOK = ["--formula", "diff(log(.)) ~ 1", "--volatility"]
RISK = {"quantiles": [0.01], "shortfall": [0.025]}
# Each prints the seconds that it takes to join the normal scores of a file's ranks.
SCORES = """
import sys, time, numpy as np, pandas as pd
from scipy.special import ndtri
table = pd.read_csv(sys.argv[1])
uniforms = (table.rank() / (len(table) + 1)).to_numpy()
"""
OUR_STAGE = """
from skewfit.models.copula.likelihood import maximize
start = time.perf_counter()
maximize(ndtri(uniforms), np.ones(len(table)), "st")
print("RESULT", time.perf_counter() - start, 0)
"""
VINE = """
import pyvinecopulib as pv
start = time.perf_counter()
controls = pv.FitControlsVinecop(family_set=pv.families.parametric)
pv.Vinecop.from_data(np.asfortranarray(uniforms), controls=controls)
print("RESULT", time.perf_counter() - start, 0)
"""
# GJR-GARCH with skew-t errors, for each series in each refit. Its arguments are a file, --start and --every.
GARCH_MARGINS = """
import sys, numpy as np, pandas as pd
from arch import arch_model
for _, r in (100 * np.log(pd.read_csv(sys.argv[1], index_col=0)).diff()[1:]).items():
    for end in range(int(sys.argv[2]), len(r), int(sys.argv[3])):
        arch_model(r[:end], p=1, o=1, q=1, dist="skewt").fit(disp="off", show_warning=False)
"""


def joined(rows: int, d: int) -> pd.DataFrame:
    """Return draws from a skew-t copula whose margins have shapes of their own."""
    margins = [{"alpha": (3, -1, 2, 0.5, -4)[k % 5], "nu": (4, 8, 30)[k % 3]} for k in range(d)]
    latent = {"Omega": 0.5 + 0.5 * np.eye(d), "alpha": np.resize([2, -1, 1], d) / d**0.5, "nu": 6}
    return skewfit.simulate({"family": "copula", "margins": margins, "copula": latent}, rows, seed=1).table()


def prices(folder: Path) -> tuple[Path, Path]:
    """Write prices whose returns are GJR-GARCH with joint skew-t errors, and equal weights for them."""
    errors = skewfit.distribution(Omega=0.4 + 0.6 * np.eye(SERIES), alpha=np.full(SERIES, -0.1), nu=6)
    returns, variances = (errors.rvs(DAYS, 1) - errors.mean()) / errors.std(), np.ones(SERIES)
    for day in returns:
        day *= np.sqrt(variances)
        variances = 0.02 + (0.03 + 0.08 * (day < 0)) * day**2 + 0.9 * variances
    table = pd.DataFrame(
        100 * np.exp(returns.cumsum(axis=0) / 100), pd.bdate_range("2010-01-04", periods=DAYS)
    )
    table.add_prefix("s").to_csv(folder / "prices.csv", index_label="date")
    pd.Series(1 / SERIES, [f"s{k}" for k in table]).to_csv(
        folder / "weights.csv", header=["weight"], index_label="name"
    )
    return folder / "prices.csv", folder / "weights.csv"


def copula(folder: Path, _: Path) -> None:
    show(["`--copula st`", "Seconds", "MB", "Goal", "Met", "The copula's stage", "A vine"], header=True)
    for rows, d, goal in [(1_000, 5, 3), (100_000, 5, 20), (2_500, 30, 60)]:
        joined(rows, d).to_csv(path := folder / "rows.csv", index=False)
        done = command(
            "fit", path, "--copula", "st", "-o", folder / f"{rows}.json", repeats=3 if goal < 5 else 1
        )
        stages = [python("-c", SCORES + stage, path).reports for stage in (OUR_STAGE, VINE)]
        cells = [f"{done.seconds:.1f}", f"{done.megabytes:.0f}", f"≤ {goal}", verdict(done.seconds <= goal)]
        show(
            [
                f"{rows:,} rows of {d}",
                *cells,
                *(f"{own[0][0]:.2f}" if own else "unfinished" for own in stages),
            ]
        )
    table = joined(10_000, 5)
    table.mask(np.random.default_rng(0).random(table.shape) < 0.15).to_csv(path, index=False)
    done = command("predict", folder / "1000.json", path, "--conditional", repeats=3)
    cells = [f"{done.seconds:.1f}", f"{done.megabytes:.0f}", "≤ 5", verdict(done.seconds <= 5), "", ""]
    show(["`predict --conditional`, 10,000 rows of 5", *cells])


def portfolio(folder: Path, _: Path) -> None:
    (table, weights), fit = prices(folder), folder / "book.json"
    risk = ["--portfolio", weights, "--quantiles", 0.01, "--shortfall", 0.025]
    margins = python("-c", GARCH_MARGINS, table, START, EVERY)
    works = {
        "`fit --volatility`": (["fit", table, *BOOK, "-o", fit], 10),
        "`predict --next --horizon 10`": (["predict", fit, "--next", "--horizon", 10, *risk], 3),
        "`backtest`, ten refits, against `arch`'s margins": (
            ["backtest", table, *BOOK, "--start", START, "--every", EVERY, *risk],
            margins.seconds if margins.output is not None else np.nan,
        ),
    }
    show([f"{SERIES} series of {DAYS:,} days", "Seconds", "Goal", "Met"], header=True)
    for label, (arguments, goal) in works.items():
        seconds = command(*arguments, repeats=3).seconds
        show([label, f"{seconds:.1f}", f"≤ {goal:.1f}", verdict(seconds <= goal)])


def errors(folder: Path, _: Path) -> None:
    """Show how much a simulated figure varies with the seed, as a fraction of itself or of the shortfall."""
    table, weights = prices(folder)
    fit, recent = skewfit.fit(table, formula=BOOK[1], volatility=True), pd.read_csv(table)[-100:]
    show(["Standard deviation over 20 seeds", "1% quantile", "2.5% shortfall", "A contribution"], header=True)
    for is_next, horizon in [(True, 1), (True, 10), (False, 1), (False, 10)]:
        asked = {"next": is_next, "portfolio": weights, "horizon": horizon, **RISK}
        found = pd.concat([fit.predict(recent, seed=seed, **asked)[-1:] for seed in range(20)])
        shortfall = found["shortfall_lower_0.025"]
        spreads = [
            found["quantile_0.01"].std() / found["quantile_0.01"].mean(),
            shortfall.std() / shortfall.mean(),
        ]
        spreads.append(found.filter(like="contribution").std().max() / shortfall.mean())
        show(
            [f"{'`--next`' if is_next else 'Each row'}, {horizon} ahead", *(f"{-own:.2%}" for own in spreads)]
        )


def rates(_: Path, panels: Path) -> None:
    """Backtest equal weights on the second half of each file of daily returns, one and ten days ahead."""
    show(
        ["Panel", "Series", "Days", "Below 1%", "Below 5%", "Ten-day periods", "Below 1%", "Below 5%"],
        header=True,
    )
    for path in sorted(panels.glob("*.csv")):
        table = pd.read_csv(path)
        cells, weights = [path.stem, str(table.shape[1])], dict.fromkeys(table, 1 / table.shape[1])
        for horizon in (1, 10):
            past = skewfit.backtest(
                data=table,
                y=list(table),
                volatility=True,
                portfolio=weights,
                horizon=horizon,
                every=250,
                quantiles=[0.01, 0.05],
            )
            cells += [
                f"{past.forecasts:,.0f}",
                *(f"{test.observed / past.forecasts:.1%}" for test in past.quantiles),
            ]
        show(cells)


def main() -> None:
    parts = {"copula": copula, "portfolio": portfolio, "errors": errors, "rates": rates}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(parts), help="any of: %(default)s")
    parser.add_argument("--panels", type=Path, default=ROOT.parent / "shared" / "corpus-portfolios")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", skewfit.SkewfitWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only.split(","):
            parts[name](Path(folder), arguments.panels)


if __name__ == "__main__":
    main()
