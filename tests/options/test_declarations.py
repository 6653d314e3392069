"""Everything about an option follows from its one declaration."""

import doctest
import json
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import skewfit
from skewfit.cli.main import cli
from skewfit.cli.parser import CONFIG, given_options, in_the_shell
from skewfit.files.selection import Selection
from skewfit.files.tables.options import ReadOptions
from skewfit.options import (
    FITTING,
    READING,
    SELECTION,
    Option,
    command_arguments,
    declarations,
    declared,
)
from skewfit.options.option import FLAG, WHOLE_NUMBER


def test_an_option_added_in_one_place_is_everywhere(run, sample_data, request, monkeypatch):
    new = Option(
        "max_steps", WHOLE_NUMBER, "Stop early.", ("fit", "report"), heading=FITTING, recorded="if given"
    )
    monkeypatch.setattr(declarations, "OPTIONS", [*declarations.OPTIONS, new])
    declarations.declared.cache_clear()
    request.addfinalizer(declarations.declared.cache_clear)
    glass = sample_data / "glass.csv"

    def recorded(*arguments):
        return run("fit", *arguments, "--family", "normal").json()["options"].get("max_steps")

    assert "Stop early." in run("fit", "--help").stdout
    assert (recorded(glass), recorded(glass, "--max-steps", 7)) == (None, 7)
    Path("config.yaml").write_text("max_steps: 8")
    assert recorded(glass, "--config", "config.yaml") == 8

    fit = skewfit.fit(glass, family="normal", max_steps=9)
    assert skewfit.fit(fit, level=0.9).to_dict()["options"]["max_steps"] == 9
    with pytest.raises(skewfit.InputError, match=r"'max_steps'.* not a whole number"):
        skewfit.fit(glass, max_steps=-1)
    with pytest.raises(skewfit.InputError, match="Did you mean 'max_steps'"):
        skewfit.fit(glass, max_step=1)

    fit.save("fit.json")
    assert recorded("fit.json") == recorded("fit.json", "--config", "config.yaml") == 9
    assert recorded("fit.json", "--max-steps", 10) == 10
    assert "--max-steps 9" in skewfit.report("fit.json", draws=0).command


@pytest.mark.parametrize("command", declarations.COMMANDS)
def test_a_command_has_each_name_once_and_refers_only_to_its_own(command):
    options = [option for option in declarations.OPTIONS if command in option.commands]
    assert len(options) == len(declared(command))
    assert {name for option in options for name in option.overrules} <= set(declared(command))
    assert {name for option in options for name in option.resets} <= set(declared("fit"))


@pytest.mark.parametrize(("heading", "holder"), [(SELECTION, Selection), (READING, ReadOptions)])
def test_options_for_columns_and_reading_are_recorded_fields_with_the_same_defaults(heading, holder):
    options = [option for option in declared("fit").values() if option.heading == heading]
    assert {o.name: o.default for o in options}.items() <= {f.name: f.default for f in fields(holder)}.items()
    assert all(option.recorded for option in options)


def test_a_keyword_at_its_default_still_replaces_a_recorded_option(sample_data):
    fit = skewfit.fit(
        sample_data / "marietta.csv", y="marietta", x="CRSP", family="t", intercept=False, level=0.8
    )
    for earlier in (fit, json.loads(json.dumps(fit.to_dict()))):
        kept, replaced = skewfit.fit(earlier), skewfit.fit(earlier, intercept=True, level=0.95)
        assert (kept.model["terms"], kept.level) == (["CRSP"], 0.8)
        assert (replaced.model["terms"], replaced.level) == (["intercept", "CRSP"], 0.95)


@pytest.mark.parametrize(
    "line",
    [
        "fit ./-a.csv -y 'mass, kg' -y b --no-intercept --no-header --na -99 --na '' --nu inf --seed 0 -j -1",
        "fit - --formula 'log(y) ~ x' --scale '`a b` + c' --up-to end --each --allow wald,frontier -q",
        "compare a.csv --family t --family st --bootstrap 9 --seed 0",
        "profile a.csv --param 'Omega[a,b],nu' --range -1:1 --range 2,3 --points 5",
        "match --quantiles '5%=-2,0.95=\"q, high\"' --min-nu 2",
        "density m.yaml --at 1,2 --at '3,4;5,6' --at column --marginal '\"mass, kg\",b' --Omega '1,0;0,1'",
        "describe --given a=1,b=2 --affine '1,2;' --f '{family: t, nu: 4}' --constants c=1 --a 2 --M 3",
        "predict m.yaml new.csv --quantiles 0.1,0.9 --intervals -o out.csv",
    ],
)
def test_a_command_line_built_from_options_parses_to_them(line):
    options = typed(*shlex.split(line))
    assert typed(*command_arguments(options.command, options)) == options


def test_the_example_of_a_command_line():
    assert tuple(doctest.testmod(skewfit.options)) == (0, 1)


def typed(command, *arguments):
    flags, config, _ = given_options(cli.get_command(None, command).make_context(command, list(arguments)))
    return flags.over(config)


@pytest.mark.parametrize("command", declarations.COMMANDS)
def test_an_option_with_one_value_is_refused_if_given_twice(command):
    for option in (*in_the_shell(command).values(), CONFIG):
        if not (option.is_argument or option.repeats or option.kind is FLAG):
            value = "a=1" if option.name == "constants" else (*option.kind.choices, "1")[0]
            with pytest.raises(skewfit.InputError, match=f"^{option.flag} is given twice"):
                typed(command, option.short or option.flag, value, option.flag, value)


@pytest.mark.parametrize("command", declarations.COMMANDS)
def test_every_switch_of_a_config_can_be_turned_off(run, command):
    switches = [option for option in in_the_shell(command).values() if option.kind is FLAG]
    Path("on.yaml").write_text("".join(f"{option.name}: true\n" for option in switches))
    help = run(command, "--help").stdout
    for option in switches:
        assert typed(command, "--config", "on.yaml")[option.name] is True
        assert typed(command, "--config", "on.yaml", option.negation)[option.name] is False
        assert typed(command, option.flag, option.flag)[option.name] is True
        assert (option.negation in help) == (option.default is not False)
        with pytest.raises(skewfit.InputError, match="cannot be used together"):
            typed(command, option.flag, option.negation)


def test_a_saved_fit_without_its_volatility_is_the_plain_fit(run, sample_data):
    options = {"formula": "diff(log(DAX)) ~ 1", "family": "normal"}
    plain = skewfit.fit(sample_data / "stocks.csv", **options).to_dict()
    varying = skewfit.fit(sample_data / "stocks.csv", volatility=True, **options)
    varying.save("fit.json")
    assert run("fit", "fit.json", "--no-volatility").json() == plain
    for earlier in (varying, skewfit.load("fit.json")):
        assert skewfit.fit(earlier, volatility=False).to_dict() == plain
