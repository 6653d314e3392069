"""The work that speed.py starts in other processes: `python workloads.py JOB ARGUMENTS`."""

import csv
import sys
import time
from collections.abc import Callable

import numpy as np

import skewfit


def write(path: str, kind: str, rows: str, responses: str, covariates: str) -> None:
    """Seeded data, responses first. `kind` is "skew t", or a method of NumPy's generator."""
    from skewfit.files.csv_out import write_csv

    rng, n, d, p = np.random.default_rng(1), int(rows), int(responses), int(covariates)
    if kind == "skew t":
        law = skewfit.distribution(
            "st", Omega=0.5 + 0.5 * np.eye(d), alpha=np.resize([3, -1, 2, 0.5], d), nu=5
        )
        y = law.rvs(n, random_state=rng).reshape(n, d)
    else:
        y = getattr(rng, kind)(size=(n, d))
    x = rng.standard_normal((n, p))
    y += x.sum(axis=1, keepdims=True)
    columns = {f"y{k}": y[:, k] for k in range(d)} | {f"x{k}": x[:, k] for k in range(p)}
    with open(path, "wb") as stream:
        write_csv([columns], stream)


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


def profile(path: str) -> None:
    glass = skewfit.fit(np.loadtxt(path, skiprows=1))
    report(lambda: skewfit.profile(glass, "alpha,nu", range=[-5, 1, 1, 30]).columns()["deviance"].max())


def draws(path: str, columns: str) -> None:
    """The whole of `--method bayes`, but for reading and imports."""
    y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=list(map(int, columns.split(","))))
    skewfit.fit(y[:50].reshape(50, -1)[:, 0], method="bayes", draws=100)
    report(lambda: skewfit.fit(y, method="bayes").sampling["effective_draws"])


def skewt_scipy(path: str) -> None:
    from skewt_scipy.skewt import skewt

    y = np.loadtxt(path, skiprows=1)
    report(lambda: skewt.logpdf(y, *skewt.fit(y)).sum())


if __name__ == "__main__":
    {job.__name__: job for job in (write, corpus, profile, draws, skewt_scipy)}[sys.argv[1]](*sys.argv[2:])
