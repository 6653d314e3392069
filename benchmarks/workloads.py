"""The work that speed.py and everyday.py start in other processes: `python workloads.py JOB ARGUMENTS`."""

import csv
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import skewfit


def write(path: str, kind: str, rows: str, responses: str, covariates: str) -> None:
    """Write seeded data, responses first. `kind` is "skew t", or a method of NumPy's generator."""
    from skewfit.files.writers import write_csv

    rng, n, d, p = np.random.default_rng(1), int(rows), int(responses), int(covariates)
    if kind == "skew t":
        Omega, alpha = 0.5 + 0.5 * np.eye(d), np.resize([3, -1, 2, 0.5], d)
        y = skewfit.distribution("st", Omega=Omega, alpha=alpha, nu=5).rvs(n, random_state=rng).reshape(n, d)
    else:
        y = getattr(rng, kind)(size=(n, d))
    x = rng.standard_normal((n, p))
    y += x.sum(axis=1, keepdims=True)
    columns = {f"y{k}": y[:, k] for k in range(d)} | {f"x{k}": x[:, k] for k in range(p)}
    with open(path, "wb") as stream:
        write_csv([columns], stream)


def grouped(path: str, rows: str, groups: str) -> None:
    rng = np.random.default_rng(1)
    group = rng.integers(int(groups), size=int(rows))
    y = rng.normal(size=int(groups))[group] + _errors(int(rows), rng)
    Path(path).write_text("g,y\n" + "".join(f"g{g},{value}\n" for g, value in zip(group, y, strict=True)))


def regression(path: str, rows: str) -> None:
    """Write two covariates, a and b, and a response y whose skew t error grows with a."""
    rng = np.random.default_rng(1)
    a, b = rng.standard_normal((2, int(rows)))
    table = np.c_[a, b, 1 + 2 * a - b + np.exp(0.2 * a) * _errors(int(rows), rng)]
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header="a,b,y", comments="")


def clumps(path: str, rows: str) -> None:
    """Write two responses in nine clumps, on a grid of three by three."""
    rng = np.random.default_rng(1)
    table = 8 * rng.integers(3, size=(int(rows), 2)) + rng.standard_normal((int(rows), 2))
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header="a,b", comments="")


def series(path: str, count: str, rows: str) -> None:
    """Write series of returns, one after another, each with calm and wild spells."""
    rng, variances, lines = np.random.default_rng(1), np.ones(int(count)), []
    for day in range(int(rows)):
        returns = np.sqrt(variances * 0.6) * rng.standard_t(5, int(count))
        variances = 0.05 + 0.1 * returns**2 + 0.85 * variances
        lines += [(name, day, value) for name, value in enumerate(returns)]
    Path(path).write_text("g,day,y\n" + "".join("s{},{},{:.5f}\n".format(*line) for line in sorted(lines)))


def forecasts(path: str, rows: str) -> None:
    """Write four quantiles a row, with gaps so uneven that no skew t matches some of them."""
    gaps = np.random.default_rng(1).lognormal(0, 0.4, (int(rows), 4)) * [1, 1.2, 1.5, 1.2]
    np.savetxt(path, gaps.cumsum(axis=1), delimiter=",", header="q05,q25,q75,q95", comments="")


def _errors(rows: int, rng: np.random.Generator) -> np.ndarray:
    return skewfit.distribution("st", alpha=3, nu=5).rvs(rows, random_state=rng)


def report(work: Callable[[], float]) -> None:
    start = time.perf_counter()
    value = work()
    print("RESULT", time.perf_counter() - start, value)


def corpus(listing: str) -> None:
    def fit(case: dict[str, str]) -> float:
        table, d = np.loadtxt(case["path"], delimiter=",", skiprows=1, ndmin=2), int(case["responses"])
        try:
            return skewfit.fit(table[:, :d], table[:, d:] if table.shape[1] > d else None, draws=0).loglik
        except skewfit.FitError:
            return np.nan

    with open(listing) as stream:
        for case in csv.DictReader(stream):
            report(lambda case=case: fit(case))


def beside_plain(kind: str, rows: str) -> None:
    rng = np.random.default_rng(1)
    x, errors = rng.uniform(size=int(rows)), _errors(int(rows), rng)
    y, fit = x + errors, partial(skewfit.fit, y="y", x="x", draws=0)
    limit = np.quantile(y, 0.7)
    scaled, censored = {"x": x, "y": x + errors * 4**x}, {"x": x, "y": np.minimum(y, limit), "c": y > limit}
    richer = {"data": scaled, "scale": "x"} if kind == "scale" else {"data": censored, "above": "c"}
    fit(**richer)  # for the imports
    report(lambda: fit(data={"x": x, "y": y}).loglik)
    report(lambda: fit(**richer).loglik)


def scalar_corpus(folder: str) -> None:
    for case in json.loads(Path(folder, "cases.json").read_text()):
        options = {name: case[name] for name in ("x", "scale", "skew") if case[name]}
        header = Path(folder, case["file"]).read_text().splitlines()[0].replace('"', "").split(",")
        options |= {key: name for key, name in [("up_to", "upper"), ("weights", "count")] if name in header}
        fit = partial(skewfit.fit, data=Path(folder, case["file"]), y="y", draws=0, **options)
        fit()  # for the imports
        report(lambda fit=fit: fit().loglik)


def profile(path: str) -> None:
    glass = skewfit.fit(np.loadtxt(path, skiprows=1))
    report(lambda: skewfit.profile(glass, "alpha,nu", range=[-5, 1, 1, 30]).columns()["deviance"].max())


def draws(path: str, columns: str) -> None:
    """Time the whole of `--method bayes`, except for reading and imports."""
    y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=list(map(int, columns.split(","))))
    skewfit.fit(y[:50].reshape(50, -1)[:, 0], method="bayes", draws=100)
    report(lambda: skewfit.fit(y, method="bayes").sampling["effective_draws"])


def skewt_scipy(path: str) -> None:
    from skewt_scipy.skewt import skewt

    y = np.loadtxt(path, skiprows=1)
    report(lambda: skewt.logpdf(y, *skewt.fit(y)).sum())


if __name__ == "__main__":
    jobs = [write, grouped, regression, clumps, series, forecasts]
    jobs += [corpus, beside_plain, scalar_corpus, profile, draws, skewt_scipy]
    {job.__name__: job for job in jobs}[sys.argv[1]](*sys.argv[2:])
