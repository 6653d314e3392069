"""Each response's distribution in each row, given whichever of the other responses that row has."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from skewfit.distributions.copula import Joined
from skewfit.inference.evaluation import z_columns
from skewfit.numerics.arrays import Floats


def conditional_columns(
    model: Joined,
    names: Sequence[str],
    x: Floats,
    y: Floats,
    probabilities: Sequence[float],
    levels: Sequence[float],
    what: Sequence[str],
) -> dict[str, Floats]:
    """Return each response's mean, quantiles and shortfalls, and its own value's functions in `what`.

    The rows have the covariates x and the responses y (rows, d).
    """
    has_covariates = model.has_covariates(x)
    rows, points = model.at(np.nan_to_num(x)), np.where(has_covariates, y, np.nan)[None]
    latent = rows.latent_at(points)
    log_slopes, latent = rows.log_slopes(points, latent)[0] if what else 0 * y, latent[0]
    labels = ["mean", *(f"quantile_{p}" for p in probabilities)]
    labels += [*(f"shortfall_{tail}_{p}" for tail in ("lower", "upper") for p in levels), *what]
    columns: dict[str, Floats] = {}
    for place, name in enumerate(names):
        found: dict[str, Floats] = defaultdict(lambda: np.full(len(y), np.nan))
        for some, each in rows.conditionals(latent, place, np.flatnonzero(has_covariates[:, place])):
            known = int(np.sum(~np.isnan(np.delete(latent[some[0]], place))))
            has_mean = model.copula.conditional_indices(known)[place] > 1
            if has_mean.all():
                found["mean"][some] = each.mean()
            for p in probabilities:
                found[f"quantile_{p}"][some] = each.quantile(p)
            for upper, tail in enumerate(("lower", "upper")):
                for p in levels if has_mean[upper] else ():
                    found[f"shortfall_{tail}_{p}"][some] = each.mean(p, bool(upper))
            if what:
                logs = np.where(
                    np.isnan(own := latent[some, place]), np.nan, each.logs_at(np.nan_to_num(own))
                )
                found["logpdf"][some], found["logcdf"][some], found["logsf"][some] = logs
        found["logpdf"] += log_slopes[:, place]
        found |= {key: np.exp(found[f"log{key}"]) for key in ("pdf", "cdf", "sf")}
        found |= z_columns("z", found)
        columns |= {f"{label}[{name}]": found[label] for label in labels}
    return columns
