"""The part of the study that measures `--cluster`: how often a coin flip for each patient is significant."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from study_tools import Study, percent, show

import skewfit

VISITS = pd.read_csv(Path(__file__).parents[1] / "sample_data" / "liver.csv")
RESPONSES = ("albumin", "log(bilirubin)", "bilirubin")  # the last has a sharp edge, at a steep alpha
CASES = [
    ("Without `--cluster`", 40, {"cluster": None}),
    ("mle", 40, {}),
    ("mple", 40, {"method": "mple"}),
    ("bayes", 40, {"method": "bayes"}),
    ("mle, `--family normal`", 40, {"family": "normal"}),
    ("mle", 25, {}),
    ("mle", 10, {}),
    ("mle, `--family normal`", 10, {"family": "normal"}),
]


def trial(response: str, patients: int, options: dict, seed: int) -> bool:
    """Return whether the flip is significant at 5%."""
    rng = np.random.default_rng([13, patients, seed])
    chosen = rng.permutation(VISITS["patient"].unique())[:patients]
    rows = VISITS[VISITS["patient"].isin(chosen)]
    rows = rows.assign(flip=rows["patient"].isin(chosen[: patients // 2]).astype(int))
    fit = skewfit.fit(
        rows, formula=f"{response} ~ day + flip", draws=1000, **{"cluster": "patient"} | options
    )
    p_value = (fit.posterior or fit.estimates)["beta[flip]"].p_value
    return p_value is not None and p_value < 0.05


def coin_flip_table(study: Study) -> None:
    show("Method", "Patients", *RESPONSES, header=True)
    for label, patients, options in CASES:
        rates = [study.fractions(partial(trial, response, patients, options)) for response in RESPONSES]
        show(label, patients, *map(percent, rates))
