"""The public functions spell out the declared options, and document each."""

import inspect
import re
import typing

import pytest

import skewfit
from skewfit.options import declared
from tests.conftest import COMMANDS

POSITIONAL = {
    "fit": ["data_or_y", "x", "family", "nu", "method", "weights", "intercept", "level"],
    "profile": ["data", "param"],
    "density": ["model"],
    "describe": ["model"],
    "simulate": ["model", "n"],
    "predict": ["model", "data"],
}


def keywords(command):
    parameters = inspect.signature(getattr(skewfit, command)).parameters
    return {name: p for name, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_signature_has_the_declared_options_and_defaults(command):
    options = {name: option for name, option in declared(command).items() if option.python != "absent"}
    assert set(keywords(command)) == set(options)
    for name, parameter in keywords(command).items():
        # Any other default would look as if it were given, and replace the option of a repeated fit.
        allowed = [None] if options[name].recorded else [None, options[name].default]
        assert parameter.default in allowed, name


@pytest.mark.parametrize("command", COMMANDS)
def test_the_positional_order_is_the_released_one(command):
    parameters = inspect.signature(getattr(skewfit, command)).parameters.values()
    found = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    assert found == POSITIONAL.get(command, ["data"])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_keyword_is_typed_and_documented(command):
    function = getattr(skewfit, command)
    assert [name for name, p in keywords(command).items() if p.annotation in (p.empty, typing.Any)] == []
    section = re.search(r"(?s)Parameters\n-+\n(.*?)\n\n\w+\n-+\n", inspect.getdoc(function))[1]
    headings = [line.partition(" : ")[0] for line in section.splitlines() if not line.startswith(" ")]
    assert set(keywords(command)) - set(re.findall(r"\w+", " ".join(headings))) == set()


def test_help_takes_a_keywords_text_from_its_declaration_unless_python_has_more_to_say():
    text = inspect.getdoc(skewfit.describe)
    assert f"\nown_scale\n    {declared('describe')['own_scale'].help}\n" in text
    assert '{"BMI": 22}' in text and declared("describe")["given"].help not in text
    assert text.index("\nmodel\n") < text.index("\ngiven\n") < text.index("\nReturns\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_mistyped_keyword_gets_the_nearest_name(command):
    with pytest.raises(skewfit.InputError, match=r"no option 'encodng' here\. Did you mean 'encoding'"):
        getattr(skewfit, command)(encodng=None)
