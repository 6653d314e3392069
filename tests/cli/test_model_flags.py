import json
import random
from pathlib import Path

import pytest
import yaml

MODELS = sorted((Path(__file__).parents[2] / "configs" / "models").glob("*.yaml"))
# A mixture's components and a copula's margins are models themselves, which only a file can hold.
ONE_OF_EACH = [path for path in MODELS if "beta" not in path.name and path.stem not in ("mixture", "copula")]


def as_flag(key, value):
    if key == "constants":
        return ",".join(f"{name}={number}" for name, number in value.items())
    if key == "names":
        return ",".join(value)
    return value if isinstance(value, str) else json.dumps(value)


@pytest.mark.parametrize("path", ONE_OF_EACH, ids=lambda path: path.stem)
def test_a_file_a_pipe_a_config_and_flags_give_one_model(run, path):
    simulate = ("simulate", "-n", 3, "--seed", 1)
    expected = run(*simulate, path).ok().stdout
    flags = [f"--{key}={as_flag(key, value)}" for key, value in yaml.safe_load(path.read_text()).items()]
    assert run(*simulate, *flags).ok().stdout == expected
    assert run(*simulate, "-", stdin=path.read_bytes()).ok().stdout == expected
    assert run(*simulate, "--config", path).ok().stdout == expected


def test_flags_replace_a_files_keys_and_say_so(run):
    outcome = run("describe", "-", "--omega", 3, stdin="family: normal\nxi: 1\nOmega: [[4]]")
    assert (outcome.json()["mean"], outcome.json()["sd"]) == ([1], [3])
    assert "replace omega" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "piped", "cause"),
    [
        ((), "", "No model is given"),
        (("--family", "normal", "--Omega", 4), "", "ambiguous"),
        (("--Omega", "1,0;0"), "", "rows differ"),
        (("-",), "", "before the pipe"),
        (("-",), "alpha: 1\nnu: -1", "In standard input: 'nu'"),
        (("-",), '{"format": "skewfit.fit/7"}', "newer skewfit"),
        (("-",), '{"model": null}', "--marginal"),
    ],
)
def test_refusals(run, arguments, piped, cause):
    assert cause in run("describe", *arguments, stdin=piped).error()


def test_damaged_models_end_in_draws_or_one_message(run):
    rng = random.Random(2)
    values = [
        None,
        True,
        "x",
        "inf",
        0,
        -1,
        2.5,
        1e300,
        10**400,
        [],
        {},
        [1, 2],
        [[1]],
        [[1], 2],
        [None],
        {"a": 1},
    ]
    models = [yaml.safe_load(path.read_text()) for path in ONE_OF_EACH]
    statuses = set()
    for _ in range(300):
        model = dict(rng.choice(models))
        model[rng.choice([*model, "terms", "beta", "model", "format"])] = rng.choice(values)
        statuses.add(run("simulate", "-", "-n", 2, "--seed", 1, stdin=json.dumps(model)).status)
    assert statuses == {0, 2}
