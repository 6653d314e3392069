"""The intervals' coverage and the tests' size, by simulation. Prints the tables of docs/calibration.md.

    python benchmarks/study.py [--only PART,...] [--samples N] [--jobs -1] [--corpus FOLDER]

Every sample has a seed of its own, so the tables do not depend on --jobs.
"""

import argparse
from functools import partial
from pathlib import Path

import checks_study
import cluster_study
import coverage_study
import effects_study
import formulas_study
import likelihood_study
import mixture_study
import posterior_study
import prediction_study
import scalar_study
from export_data import EXPORTED
from study_tools import Study

from skewfit.inference.parallel import Workers

# Each part, and its samples for a cell.
PARTS = {
    "real-columns": (coverage_study.real_columns_table, 200),
    "true-model": (coverage_study.true_model_table, 200),
    "clusters": (cluster_study.coin_flip_table, 200),
    "designs": (cluster_study.design_table, 200),
    "design-tests": (cluster_study.design_tests_table, 200),
    "posterior": (posterior_study.one_response_table, 1000),
    "several": (posterior_study.several_responses_table, 1000),
    "validation": (posterior_study.validation_table, 0),
    "covariance": (likelihood_study.covariance_table, 300),
    "coverage": (likelihood_study.coverage_table, 300),
    "size": (likelihood_study.size_table, 300),
    "several-size": (likelihood_study.several_size_table, 300),
    "unwarned": (likelihood_study.unwarned_table, 200),
    "scalar": (scalar_study.slopes_table, 1000),
    "scale-test": (scalar_study.scale_test_table, 500),
    "effects": (effects_study.coverage_table, 100),
    "terms": (effects_study.size_table, 60),
    "predictions": (prediction_study.predictions_table, 2),
    "formulas": (formulas_study.formulas_table, 80),
    "checks": (checks_study.checks_table, 150),
    "dependence": (checks_study.dependence_table, 100),
    "mixture-choice": (mixture_study.choice_table, 60),
    "mixture-warnings": (mixture_study.warnings_table, 100),
    "mixture-coverage": (mixture_study.coverage_table, 150),
    "mixture-search": (mixture_study.search_table, 30),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(PARTS), help="any of: %(default)s")
    parser.add_argument("--samples", type=int, help="in place of each part's own number")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--corpus", type=Path, default=EXPORTED / "corpus")
    arguments = parser.parse_args()
    study = partial(Study, workers=Workers(arguments.jobs), corpus=arguments.corpus)
    for table, samples in (PARTS[name] for name in arguments.only.split(",")):
        table(study(arguments.samples or samples))


if __name__ == "__main__":
    main()
