import json
import random
import re
from pathlib import Path

import pytest
from scipy import stats


@pytest.fixture
def configured(run):
    def configured(text, command="describe", *flags):
        Path("project").mkdir(exist_ok=True)
        Path("project/c.yaml").write_text(text)
        return run(command, "--config", "project/c.yaml", *flags)

    return configured


def test_flags_beat_a_section_which_beats_the_top_level(configured):
    text = "family: t\nnu: 5\nxi: 1\nomega: 2\nseed: 1\ndescribe:\n  xi: 2\n  nu: 6\nsimulate:\n  omega: 9\n"
    model = configured(text, "describe", "--nu", 7).json()["model"]
    assert model == {"family": "t", "names": ["y"], "xi": [2], "Omega": [[4]], "nu": 7}


def test_an_empty_key_restores_the_default(configured):
    assert configured("family: normal\nxi: 3\ndescribe:\n  xi:\n").json()["mean"] == [0]


def test_yaml_traps(configured):
    model = configured("names: [NO, 2020]\nxi: [1e-3, 010]\nalpha: 0,1\nnu: .inf").json()["model"]
    assert (model["names"], model["xi"], model["nu"]) == (["NO", "2020"], [0.001, 10], "inf")


@pytest.mark.parametrize("spelling", ["[0.1, 0.9]", "0.1,0.9", "'0.1, 0.9'", "\n  - .1\n  - 9e-1"])
def test_lists_and_comma_strings_agree(configured, spelling):
    found = configured(f"family: normal\nquantiles: {spelling}", "density").columns()["quantile"]
    assert found == pytest.approx(stats.norm.ppf([0.1, 0.9]))


def test_matrices_mappings_and_either_spelling_of_a_key(configured):
    text = "family: normal\nnames: ['a, b', c]\nOmega: [[1, 0.5], [0.5, 1]]\ngiven: {'a, b': 2}\n"
    for key in ("affine-names", "affine_names"):
        result = configured(f"{text}{key}: z").json()
        assert (result["names"], result["mean"]) == (["z"], [1])


def test_json_is_a_config_too(configured):
    assert configured(json.dumps({"family": "normal", "names": [2020], "quiet": True})).json()["names"] == [
        "2020"
    ]


def test_paths_are_relative_to_the_file(configured):
    Path("model.yaml").write_text("family: normal")
    configured("model: ../model.yaml\noutput: out.json").ok()
    assert json.loads(Path("project/out.json").read_text())["sd"] == [1]
    assert "overwrite an input" in configured("family: normal\noutput: c.yaml").error()


@pytest.mark.parametrize(("key", "rows"), [("header: no", 2), ("no-header: yes", 2), ("no_header: false", 1)])
def test_switches(configured, key, rows):
    Path("p.csv").write_text("1\n2\n")
    assert len(configured(f"family: normal\n{key}", "density", "--points", "p.csv").rows()) == rows


def test_a_flag_beats_its_rival_in_the_config(configured):
    assert list(configured("family: normal\ngrid: -3:3:7", "density", "--at", 2).columns()["y"]) == [2]


def test_keys_for_fitting_leave_a_saved_model_alone(configured):
    Path("model.yaml").write_text("family: normal\nxi: 100")
    text = "data: absent.csv\ny: a\nfamily: st\nnu: 4\nmethod: mple\nsimulate:\n  model: ../model.yaml\n"
    outcome = configured(text, "simulate", "--seed", 1)
    assert abs(outcome.columns()["y"] - 100).max() < 5
    assert "not the config's family, nu" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("famly: st", "Did you mean 'family'?"),
        ("simulate:\n  sed: 1", "under 'simulate'"),
        ("describe:\n  jobs: 1", "Unknown key 'jobs'"),
        ("nu: 1\nnu: 2", "repeated"),
        ("affine-names: a\naffine_names: b", "same option"),
        ("describe: 3", "indent"),
        ("nu: [1, 2]", "one value"),
        ("nu: {a: 1}", "indentation"),
        ("nu: many", "'nu' in project/c.yaml: 'many' is not a number"),
        ("config: other.yaml", "Unknown key 'config'"),
    ],
)
def test_refusals_name_the_key(configured, text, cause):
    assert cause in configured(text).error()


@pytest.mark.parametrize("command", ["density", "simulate", "describe", "predict"])
def test_random_configs_end_in_a_result_or_one_message(run, configured, command):
    rng = random.Random(command)
    flags = re.findall(r"(?m)^  (?:-\w, )?--?([\w-]+)", run(command, "--help").stdout)
    arguments = ["model", "data"] if command == "predict" else ["model"]
    keys = sorted({*arguments, *flags} - {"help", "output", "plot", "strict"})
    values = [
        "1",
        "-1",
        "0.5",
        "inf",
        "nan",
        "yes",
        "y",
        "''",
        "~",
        "[]",
        "{}",
        "[1, 2]",
        "[[1]]",
        "[[1], 2]",
    ]
    values += [
        "[[[1]]]",
        "[[]]",
        "[[], []]",
        "{a: 1}",
        "{a: []}",
        "{a: [[1]]}",
        "[~]",
        '"\\0"',
        '"\\ud800"',
        "1e999",
    ]
    statuses = set()
    for _ in range(120):
        entries = {"family": "normal", "at": "1"} | {rng.choice(keys): rng.choice(values) for _ in range(2)}
        statuses.add(
            configured("\n".join(f"{key}: {value}" for key, value in entries.items()), command).status
        )
    assert statuses == {0, 2}
