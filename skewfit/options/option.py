"""What the declaration of an option consists of, and the kinds of value that options take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Literal

from skewfit.errors import InputError
from skewfit.frozen import frozen
from skewfit.options import values
from skewfit.options.values import Value


@frozen
class Kind:
    """A type of value, with its parser."""

    metavar: str  # what stands for the value in `--help`
    parse: Callable[[Value], object]  # one of `values`
    written: Literal["scalar", "list", "mapping"] = "scalar"  # the richest form of one value in a config
    choices: tuple[str, ...] = ()  # the only words that the shell accepts, if there is such a list


def choice(*words: str) -> Kind:
    return Kind(f"[{'|'.join(words)}]", values.text, choices=words)


FLAG = Kind("", values.flag)
TEXT = Kind("TEXT", values.text)
NUMBER = Kind("NUMBER", values.number)
WHOLE_NUMBER = Kind("N", values.whole_number)
INTEGER = Kind("N", int)
INPUT = Kind("FILE", str)  # a file that the command reads, which no output may replace
OUTPUT = Kind("FILE", str)  # a file that the command writes, which is checked before the work begins
NAMES = Kind("NAMES", values.names, "list")
COLUMNS = Kind("COLUMNS", values.columns, "list")
TERMS = Kind("TERMS", values.terms, "list")
NUMBERS = Kind("NUMBERS", values.numbers, "list")
PROBABILITIES = Kind("PROBABILITIES", values.probabilities, "list")
RANGES = Kind("LOW,HIGH", values.ends, "list")
COUNTS = Kind("COUNTS", values.counts, "list")
COMPONENTS = Kind("K", values.components)
COMPONENT_COUNTS = Kind("COUNTS", values.component_counts, "list")
MATRIX = Kind("MATRIX", values.matrix, "list")
POINTS = Kind("NUMBERS", values.points_or_names, "list")
FAMILY = Kind("FAMILY", values.family, "mapping")
ASSIGNMENTS = Kind("NAME=VALUE", values.assignments, "mapping")
WEIGHTS = Kind("WEIGHTS", values.weights, "mapping")
QUANTILE_PAIRS = Kind("P=VALUE", values.quantile_pairs, "mapping")


@frozen
class Option:
    """The declaration of one option."""

    name: str  # the keyword in Python, the key in a config and in a saved fit, and with dashes the flag
    kind: Kind
    help: str | Mapping[str, str]  # its line in `--help`, or one for each command; without one it is hidden
    commands: tuple[str, ...] = ()  # those that take it
    _: KW_ONLY
    heading: str = ""  # the group that it belongs to, under which `--help` lists it
    default: object = None  # `--help` shows a switch's `--no-` form unless this is False
    metavar: str | None = None  # where the kind's word is too vague
    short: str | None = None  # a one-letter flag
    is_argument: bool = False  # whether the shell takes it by position
    # Several occurrences in the shell give the items of all of them ("joined"), one item each ("listed"), a
    # condition that holds where "either" or "all" do, or the sum of their terms. Otherwise they are refused.
    repeats: Literal["joined", "listed", "either", "all", "summed"] | None = None
    # A saved fit records it, "always" even as null, so that a repeat takes it up. It also reaches a `Job`.
    recorded: Literal["always", "if given"] | None = None
    # Python's keyword is "parsed" on entry, is left "raw" because it may hold an array or an object, or is
    # "absent" because it says where the output goes. One that is in Python "only" is raw, and has no flag.
    python: Literal["parsed", "raw", "absent", "only"] = "parsed"
    # These say the same thing in another way, and are dropped from a config or a saved fit if this is given.
    overrules: tuple[str, ...] = ()
    # The recorded values of these belong to this one's, and are dropped when a fit is repeated with it.
    resets: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        """The option as the shell spells it, such as `-y`, `--a` or `--up-to`."""
        return self.short if self.short == f"-{self.name}" else f"--{self.name.replace('_', '-')}"

    @property
    def negation(self) -> str | None:
        """The flag that turns the option off, if it has one."""
        return f"--no-{self.flag[2:]}" if self.kind is FLAG else None

    def parsed(self, value: Value) -> Value:
        """Return `value` parsed, or raise an `InputError` that names the option."""
        try:
            is_list_of_text = isinstance(value, list | tuple) and value and isinstance(value[0], str)
            if self.repeats in ("either", "all") and is_list_of_text:
                return self.combined(list(map(self.kind.parse, value)))
            return self.kind.parse(value)
        except ValueError as error:
            raise InputError(f"Invalid value for {self.name!r}: {error}") from None

    def combined(self, occurrences: Sequence[Value]) -> Value:
        """Return the value that the parsed `occurrences` of the flag give together."""
        if self.repeats == "joined":
            return tuple(item for occurrence in occurrences for item in occurrence)
        if self.repeats in ("either", "all") and len(occurrences) > 1:
            joiner = " and " if self.repeats == "all" else " or "
            return joiner.join(f"({condition})" for condition in occurrences)
        if self.repeats == "summed":
            return values.terms(occurrences)
        if self.repeats == "listed":
            return tuple(occurrences)
        if self.kind is FLAG and len(set(occurrences)) > 1:
            raise InputError(f"{self.flag} and {self.negation} cannot be used together. Keep one.")
        if self.kind is not FLAG and len(occurrences) > 1:
            remedy = "Keep one." if self.kind.written == "scalar" else "Put all its values after one."
            raise InputError(f"{self.flag} is given twice, and only one could be used. {remedy}")
        return occurrences[0]
