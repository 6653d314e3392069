"""Changes to a model that may cure a failed check, the simplest first.

A cure is a set of options, built from those in use by editing their parsed terms. So it can be printed as a
remedy or tried by `report`, and never names an option that the model refuses or already has.
"""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from skewfit.cautions import Caution
from skewfit.errors import InputError
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.derived import inputs_of, source_of
from skewfit.files.formulas.factors import Atom, parse_atom
from skewfit.files.formulas.formula import FEWEST_ROWS, Terms
from skewfit.files.formulas.syntax import column_term, split_formula
from skewfit.files.selection import Selection, choose_columns
from skewfit.files.tables.table import Table
from skewfit.inference.causes import (
    MOST_GROUPS,
    commonest_fraction,
    likeliest_clusters,
    rounding_step,
    telling_groupings,
)
from skewfit.inference.checks import FEWEST_FOR_A_CURVE, Check, Ends, Finding, Units
from skewfit.models.model import Keys, Model
from skewfit.models.observations import PARTS
from skewfit.models.registry import model_for
from skewfit.numerics.arrays import Floats, Integers
from skewfit.numerics.expression import parse_syntax
from skewfit.options import command_arguments, shell_quoted
from skewfit.options.values import Value

_DEFAULT = model_for()  # whose skew and tails are both free, and which takes every option
# benchmarks/suggestions_study.py measures how often the cures succeed with these sizes.
_ROWS_PER_SCALE = 3  # a level with fewer is fitted exactly, and a scale of its own shrinks to nothing
_WIDE_RATIO = 10  # of an amount's largest value to its least, from which its square root is unlike it
_FINE_ROUNDING = 0.1  # with a smaller fraction of the rows on each value, a fit can ignore it
_MOST_TERMS = 5  # that one cure adds to the scale or the skew
_ROWS_PER_COMPONENT, _MOST_COMPONENTS = 20, 5
_WEAK_CORRELATION, _STRONG_CORRELATION = 0.3, 0.5  # of a residual with the one before
_LONGEST_LAG = 8
_MOST_GROUPINGS = 2  # unused columns that are tried, to tell groups apart


@dataclass(frozen=True)
class Cure:
    """Some options to give in place of a fit's own, and their purpose as the start of a sentence."""

    purpose: str
    changes: dict[str, Value]  # None takes an option out
    without: str = ""  # the flags that must be left out of the command
    is_only_removal: bool = False  # whether leaving those out is the whole of the change
    remark: str = ""  # what a report adds to the outcome

    @property
    def flags(self) -> str:
        """The changes as they are typed in a shell."""
        return " ".join(map(shell_quoted, command_arguments("report", self.changes, with_defaults=True)[1:]))

    @property
    def advice(self) -> str:
        """The cure as a sentence."""
        if self.is_only_removal:
            return f"{self.purpose}: leave out {self.without}."
        instead = f", in place of any {self.without}" if self.without else ""
        return f"{self.purpose}: {self.flags}{instead}."


class Cures:
    """The cures for the fit `keys` of a `model` to a `dataset`.

    The `selection` is the dataset's, or for a copula's margin that of all the responses.
    `is_in_time` says whether the rows' order in time is known. With `explores`, the table's unused columns
    are searched for one that tells groups apart.
    """

    def __init__(
        self,
        model: Model,
        keys: Keys,
        dataset: Dataset,
        selection: Selection,
        is_in_time: bool,
        explores: bool,
    ) -> None:
        self.model, self.keys, self.is_in_time, self.explores = model, keys, is_in_time, explores
        self.dataset, self.data, self.selection = dataset, dataset.observations, selection
        self.table = table = dataset.table.source
        covariates = dataset.covariates
        # The responses and terms as a formula has them, whether or not the user wrote one, and without those
        # of --volatility. A dot must stand for what it did in the fit, though a saved one ignores --by.
        unused = tuple(name for name, n in Counter(table.names).items() if n == 1 and name not in covariates)
        as_typed = replace(self.selection, design=None, part_designs={}, volatility=False, reserved=unused)
        self._parsed = choose_columns(table, as_typed)
        self._responses = {
            selection.aliases.get(atom.name, atom.name): atom for atom in self._parsed.responses
        }
        self._location = _TermList.of(self._parsed.terms, table)
        self._scale, self._skew = (_TermList.of(self._parsed.parts.get(part), table) for part in PARTS)

    def of(self, check: Check) -> list[Cure]:
        """Return what may cure a check that has not passed."""
        by_check = {"location": self._for_location, "spread": self._for_spread, "serial": self._for_serial}
        by_check["dependence"] = self._for_dependence
        return list(by_check.get(check.name, self._for_shape_or_tails)(check.faults))

    def for_any_fit(self) -> Iterator[Cure]:
        """Yield what may be needed though no check fails: clusters, and levels in place of a few codes."""
        if not self.data.is_clustered and (column := self._identifier()):
            why = "The rows of each are alike, so intervals that ignore that may be too short."
            yield Cure(f"Take each {column!r} as a cluster", {"cluster": column}, remark=why)
        for atom in self._location.atoms:
            if atom.expression is None and not atom.is_categorical:
                values = np.unique(self.dataset.covariate(atom.name))
                if 2 < len(values) <= MOST_GROUPS and (values == values.round()).all():
                    yield from self._as_levels(atom.name)

    # The cures for each check, in the order in which they are offered.

    def _for_location(self, faults: list[Finding]) -> Iterator[Cure]:
        response = faults[0].response
        for column in _blamed(faults)[:2]:
            own = [fault for fault in faults if fault.covariate and fault.covariate.name == column]
            # Levels that have their own locations can only be off because their scales or skews differ.
            is_placed = self._location.uses(column) and all(fault.kind == "levels" for fault in own)
            if is_placed:
                yield from chain(self._scaled(response, [column]), self._skewed(response, [column]))
            if not is_placed or len(np.unique(self.dataset.covariate(column))) > 2:
                yield from self._curves(column, next((fault.where for fault in own if fault.where), None))
        yield from self._logged(response)
        if len(self.dataset.plain_covariates) > 1:
            yield from self._with_terms("Let the covariates interact", self._location.crossed)
        yield from self._grouped(response)

    def _for_spread(self, faults: list[Finding]) -> Iterator[Cure]:
        response, scale = faults[0].response, self._scale
        blamed = _blamed(faults) or list(self.dataset.plain_covariates)
        yield from self._scaled(response, blamed)
        for column in filter(self._can_bend, blamed[:1]):
            for df in (4, 7):
                if bent := scale.with_term_for(column, f"bs({self._term_for(column)}, df={df})"):
                    yield from self._for_one(response, f"Let the scale bend along {column!r}", scale=bent)
        yield from self._logged(response)

    def _for_shape_or_tails(self, faults: list[Finding]) -> Iterator[Cure]:
        first, selection, columns = faults[0], self.selection, list(self.dataset.plain_covariates)
        response, is_in_tails = first.response, first.kind == "tails"
        rounded, logged, groups = self._rounded(response), self._logged(response), self._grouped(response)
        grouped = chain(islice(groups, 1), self._another_component(), groups)
        if len(self.data.names) > 1:
            yield Cure("Give each response its own shape", {"copula": "st"})
        yield from self._wider_family()
        if is_in_tails:
            yield from chain(rounded, logged, grouped)
        # Rounding can explain an error in a probability up to about the fraction of the rows on one value.
        elif commonest_fraction(self._values(response)) >= first.size:
            yield from chain(rounded, grouped, logged)
        else:
            yield from chain(grouped, rounded, logged)
        if columns and not selection.scale:
            yield from self._for_spread([first._replace(covariate=None)])
        if not selection.skew:
            yield from self._skewed(response, columns)

    def _for_dependence(self, faults: list[Finding]) -> Iterator[Cure]:
        if self.selection.copula != "st":
            yield Cure("Let the lower and the upper tails go together differently", {"copula": "st"})
        yield from self._grouped(faults[0].response)

    def _for_serial(self, faults: list[Finding]) -> Iterator[Cure]:
        first = next((fault for fault in faults if fault.kind == "values"), faults[0])
        response, values, selection = first.response, self._values(first.response), self.selection
        if not self.is_in_time:
            yield from self._grouped(response)
        if self.model.components or not (self.data.bounds is None or selection.rounded):
            return
        may_be_returns = len(values) >= FEWEST_ROWS and values.min() < 0 < values.max()
        are_sizes_the_fault = any(fault.kind == "sizes" for fault in faults) and (
            first.kind == "sizes" or abs(first.size) < _WEAK_CORRELATION
        )
        if may_be_returns and are_sizes_the_fault and not selection.volatility:
            purpose = "Let the scale follow the sizes of earlier rows"
            yield from self._for_one(response, purpose, volatility=True)
        if self.is_in_time and first.kind == "values":
            yield from self._from_earlier_values(response, first.size)
        elif self.is_in_time and not may_be_returns:
            text = _text_of(self._responses[response])
            if scale := self._scale.plus(f"log(ewma(abs(diff({text})), 12))"):
                purpose = "Let the scale follow the sizes of earlier changes"
                yield from self._for_one(response, purpose, scale=scale)

    # Each kind of cure. A `response` that is empty stands for all of them.

    def _wider_family(self) -> Iterator[Cure]:
        model, free = self.model, {"family": _DEFAULT.family}
        if replace(model, nu=None, components=None).parameter_count(1, 1) < _DEFAULT.parameter_count(1, 1):
            yield Cure("Free the skew and the tails", free, "--nu" if model.nu else "")
        elif model.nu is not None:
            yield Cure("Free the tails", {"family": model.family}, "--nu", is_only_removal=True)
        elif model.family != _DEFAULT.family:
            yield Cure(f"Fit the {_DEFAULT.title}", free)

    def _scaled(self, response: str, columns: list[str]) -> Iterator[Cure]:
        if added := self._new_in(self._scale, columns):
            purpose = f"Let the scale follow {', '.join(map(repr, added))}"
            if scale := self._scale.plus(*map(self._term_for, added)):
                yield from self._for_one(response, purpose, scale=scale)

    def _skewed(self, response: str, columns: list[str]) -> Iterator[Cure]:
        if self.model.skewed and self.model.method != "mple" and (added := self._new_in(self._skew, columns)):
            purpose = f"Let the skew follow {', '.join(map(repr, added))}"
            if skew := self._skew.plus(*map(self._term_for, added)):
                yield from self._for_one(response, purpose, skew=skew)

    def _curves(self, column: str, stretch: Ends | None) -> Iterator[Cure]:
        """Yield freer terms for a column in the location, whose worst fault may lie in a `stretch` of it."""
        if not self._can_bend(column):
            yield from self._as_levels(column)
            return
        written, values = self._written(column), self.dataset.covariate(column)
        curves = [atom for atom in self._location.atoms if atom.basis and atom.columns == (column,)]
        along, least, most = {repr(column): written}, values.min(), values.max()
        # Along an age, a dose or another amount that starts near 0, most change often comes early.
        if 0 <= _WIDE_RATIO * least < most:
            root = {f"the square root of {column!r}": f"sqrt({written})"}
            is_early = curves and stretch and stretch[1] < most / 4
            along = root | along if is_early or any(map(_is_transformed, curves)) else along | root
        terms = {
            f"Let the {how} along {words}": f"bs({text}, df={df})"
            for how, df in (("curve bend" if curves else "line bend", 5), ("curve bend more", 9))
            for words, text in along.items()
            if curves or df == 5 or text == written
        }
        if least > 0:
            terms[f"Use the log of {column!r}"] = f"log({written})"
        for purpose, term in terms.items():
            yield from self._with_terms(purpose, self._location.with_term_for(column, term))

    def _as_levels(self, column: str) -> list[Cure]:
        terms = self._location.with_term_for(column, f"C({self._written(column)})")
        return self._with_terms(f"Give each value of {column!r} its own location", terms)

    def _logged(self, response: str) -> Iterator[Cure]:
        """Yield the log of plain columns of positive values, or their square root if some are 0."""
        plain = {
            name: _text_of(atom)
            for name, atom in self._responses.items()
            if response in (name, "") and atom.expression is None and self._values(name).min() >= 0
        }
        if plain:
            is_positive = all(self._values(name).min() > 0 for name in plain)
            function, words = ("log", "log") if is_positive else ("sqrt", "square root")
            responses = {name: f"{function}({text})" for name, text in plain.items()}
            yield self._with_formula(f"Fit the {words} of {', '.join(map(repr, plain))}", responses)

    def _rounded(self, response: str) -> Iterator[Cure]:
        # Some rows may be codes or limits, which the checks would miss among rounded values.
        codes = [note.code for note in self.dataset.notes if isinstance(note, Caution)]
        has_limits = self.data.bounds is not None or any(lump.as_limit for lump in self.dataset.lumps)
        if not response or "missing-code" in codes or has_limits or self.selection.copula:
            return
        column, *others = self._responses[response].columns
        if not others and (step := rounding_step(self.dataset.kept.numbers(column), self.data.total_weight)):
            yield from self._for_one(response, f"Allow for rounding to steps of {step:g}", rounded=step)

    def _another_component(self) -> Iterator[Cure]:
        model, data = self.model, self.data
        count = len(self.keys.get("components", [None])) + 1
        changes: dict[str, Value] = {"components": count}
        if model.method == "bayes":  # a mixture has no posterior
            changes["method"] = "mple"
        if not (model.components or model.takes_parts):
            changes["family"] = _DEFAULT.family
        is_possible = not (data.is_regression or data.parts)
        if data.bounds is not None:
            # A mixture takes only exact values, which finely rounded ones may as well be.
            is_rounded = (
                self.selection.rounded and not self.selection.up_to and np.isfinite(data.bounds).all()
            )
            is_possible = is_possible and bool(is_rounded) and commonest_fraction(data.y) < _FINE_ROUNDING
            changes["rounded"] = None
        # A lump of ties has a warning of its own, and a mixture only hides it.
        is_worth_naming = self.explores or not self.dataset.lumps
        has_room = count <= min(_MOST_COMPONENTS, data.total_weight // _ROWS_PER_COMPONENT)
        if is_possible and is_worth_naming and has_room:
            yield Cure(f"Fit a mixture of {count} components", changes, "--rounded" * ("rounded" in changes))

    def _grouped(self, response: str) -> Iterator[Cure]:
        """Yield cures that name the unused columns whose groups differ most in the response."""
        if not self.explores or self.model.components:
            return
        table = self.dataset.kept
        for column in telling_groupings(self._unused(table), self._values(response))[:_MOST_GROUPINGS]:
            term = column_term(column) if table.is_text(column) else f"C({column_term(column)})"
            caveat = f"But {column!r} may be an outcome: use it only if it is known before the response."
            for cure in self._with_terms(f"Tell apart the groups of {column!r}", self._location.plus(term)):
                yield replace(cure, remark=caveat)

    def _identifier(self) -> str | None:
        """Return an unused column of labels or whole numbers, if the rows that share one are alike."""
        # A row that stands for many is still one row of its group.
        units = Units.sampled(self.model, self.keys, replace(self.data, weights=None, clusters=None), 0)
        table, groupings = self.dataset.kept.take(units.rows), {}
        for name, codes in self._unused(table).items():
            try:
                if not (table.numbers(name) % 1).any():
                    groupings[name] = codes, True
            except InputError:
                groupings[name] = codes, False
        return likeliest_clusters(groupings, units.scores, len(units.rows) / len(self.data.y))

    def _from_earlier_values(self, response: str, correlation: float) -> Iterator[Cure]:
        """Yield the next lag that the model lacks and, for a series that wanders, its changes."""
        text = _text_of(atom := self._responses[response])
        lags = [f"lag({text})", *(f"lag({text}, {rows})" for rows in range(2, _LONGEST_LAG + 1))]
        terms = next(filter(None, map(self._location.plus, lags)), None)
        yield from self._with_terms("Regress on the earlier value", terms)
        looks_back = any(rows for name in atom.columns for _, rows in inputs_of(name, self.table))
        if correlation > _STRONG_CORRELATION and not looks_back:
            if self._values(response).min() > 0 and atom.expression is None:
                yield self._with_formula("Fit the returns", {response: f"diff(log({text}))"})
            yield self._with_formula("Fit the changes from row to row", {response: f"diff({text})"})

    # What the cures share.

    def _values(self, response: str) -> Floats:
        """Return the values of a response, or of the first."""
        return self.data.y[:, self.data.names.index(response) if response else 0]

    def _unused(self, table: Table) -> dict[str, Integers]:
        """Return the codes, in a `table` of kept rows, of each column that the model does not use."""
        columns = chain(self.dataset.covariates, *(atom.columns for atom in self._parsed.responses))
        used = {own for name in columns for own, _ in inputs_of(name, self.table)}
        used.update(
            filter(None, (self.selection.weights, self.selection.cluster, *self._parsed.censoring.columns))
        )
        codes = {}
        for name in table.names:
            if name not in used:
                with suppress(InputError):
                    codes[name] = table.labels(name).codes
        return codes

    def _new_in(self, part: "_TermList", columns: list[str]) -> list[str]:
        """Return the first few covariates that a scale or a skew lacks, and could follow."""

        def has_rows(column: str) -> bool:
            codes = self.dataset.covariate(column).astype(int) if self.dataset.covariates[column] else None
            return codes is None or np.bincount(codes).min() >= _ROWS_PER_SCALE

        return [column for column in columns if not part.uses(column) and has_rows(column)][:_MOST_TERMS]

    def _can_bend(self, column: str) -> bool:
        """Return whether a covariate is a number with enough values for a curve."""
        is_categorical = self.dataset.covariates[column]
        return not is_categorical and len(np.unique(self.dataset.covariate(column))) >= FEWEST_FOR_A_CURVE

    def _term_for(self, column: str) -> str:
        """Return a covariate's term, which must say so if its numbers stand for categories."""
        is_coded = self.dataset.covariates[column] and not self.dataset.kept.is_text(column)
        return f"C({column_term(column)})" if is_coded else self._written(column)

    def _written(self, column: str) -> str:
        """Return a covariate as a formula has it. A derived column other than a lag is named by its term."""
        if self.table.has(column):
            return column_term(column)
        source, rows = source_of(column)
        return f"lag({self._written(source)}, {rows})" if rows else column

    def _with_terms(self, purpose: str, terms: str | None) -> list[Cure]:
        return [self._with_formula(purpose, {}, terms)] if terms else []

    def _with_formula(self, purpose: str, responses: Mapping[str, str], terms: str | None = None) -> Cure:
        """Return the cure that replaces the text of some `responses`, or the location's `terms`."""
        left = {name: responses.get(name) or _text_of(atom) for name, atom in self._responses.items()}
        changes = {"formula": f"{' + '.join(left.values())} ~ {terms or self._location}"}
        formula, x = self.selection.formula, self.selection.x
        if formula and split_formula(formula)[0]:
            return Cure(purpose, changes)
        return Cure(purpose, changes, "-y or -x" if x and not formula else "-y")

    def _for_one(self, response: str, purpose: str, **changes: Value) -> Iterator[Cure]:
        """Yield a cure whose options need one response or a copula, and a model that takes parts."""
        names = self.data.names
        if self.model.components:
            return
        if not self.model.takes_parts:
            changes["family"] = _DEFAULT.family
        if len(names) > 1 and "rounded" not in changes:
            changes["copula"] = "t" if "volatility" in changes else "st"
        elif len(names) > 1:
            response = response or names[0]
            purpose = f"{purpose}, for {response!r} alone"
            changes["y"] = (self.selection.y[names.index(response)],)
        yield Cure(purpose, changes, "other -y" if "y" in changes else "")


def _blamed(faults: list[Finding]) -> list[str]:
    """Return the columns that the first response's faults lie along, the worst first."""
    own = (fault.covariate for fault in faults if fault.response == faults[0].response)
    return list(dict.fromkeys(covariate.name for covariate in own if covariate and covariate.name))


@dataclass(frozen=True)
class _TermList:
    """The terms of a location or a scale. Each is a product of atoms, and the intercept is the empty one."""

    terms: tuple[tuple[Atom, ...], ...]
    table: Table

    @classmethod
    def of(cls, parsed: Terms | None, table: Table) -> "_TermList":
        if parsed is None:
            return cls(((),), table)
        return cls(tuple(tuple(parsed.atoms[place] for place, _ in each) for each in parsed.products), table)

    def __str__(self) -> str:
        texts = (":".join(dict.fromkeys(map(self._text, term))) for term in self.terms if term)
        products = dict.fromkeys(texts)
        return " + ".join(products if () in self.terms else ["0", *products]) or "1"

    @property
    def atoms(self) -> list[Atom]:
        return [atom for term in self.terms for atom in term]

    @property
    def crossed(self) -> str | None:
        """The text of these terms with their pairs, unless there are none or they interact already."""
        alone = [term for term in self.terms if term]
        if len(alone) < 2 or any(len(term) > 1 for term in alone):
            return None
        return f"{'' if () in self.terms else '0 + '}({replace(self, terms=((), *alone))})^2"

    def uses(self, column: str) -> bool:
        return any(column in atom.columns for atom in self.atoms)

    def plus(self, *texts: str) -> str | None:
        """Return the text of these terms with some more, or None if it can take none of them."""
        new = [(atom,) for atom in map(self._new_atom, texts) if atom]
        return str(replace(self, terms=(*self.terms, *new))) if new else None

    def with_term_for(self, column: str, text: str) -> str | None:
        """Return the text with another term in place of a column's own, or None if that is no step on."""
        # A curve takes in the column's powers, which would make the terms dependent, but not a step.
        old = [atom for atom in self.atoms if atom.columns == (column,) and not _is_step(atom)]
        if not old:
            return self.plus(text)
        new = self._new_atom(text)
        if new is None or any(atom.basis and _freedom(atom) >= _freedom(new) for atom in old):
            return None
        terms = tuple(tuple(new if atom in old else atom for atom in term) for term in self.terms)
        return str(replace(self, terms=terms))

    def _new_atom(self, text: str) -> Atom | None:
        """Return the atom of a text, unless it is among these or no formula may have it."""
        try:
            new = parse_atom(text, self.table)
        except InputError:
            return None
        return None if any(atom.identity == new.identity for atom in self.atoms) else new

    def _text(self, atom: Atom) -> str:
        if atom.baseline is not None:
            return f"C({_text_of(atom)}, {atom.baseline!r})"
        is_coded = atom.is_categorical and not self.table.is_text(atom.name)
        return f"C({_text_of(atom)})" if is_coded else _text_of(atom)


def _text_of(atom: Atom) -> str:
    """Return a column or arithmetic as a formula has it."""
    return column_term(atom.name) if atom.expression is None else atom.name


def _is_step(atom: Atom) -> bool:
    nodes = ast.walk(parse_syntax(atom.expression)) if atom.expression else ()
    return any(isinstance(node, ast.Compare) for node in nodes)


def _is_transformed(atom: Atom) -> bool:
    return atom.expression is not None and not isinstance(parse_syntax(atom.expression), ast.Name)


def _freedom(atom: Atom) -> tuple[int, bool]:
    """Return how many columns a curve has, or 1. Among equals, one along a transform is a step on."""
    settings = atom.settings
    count = 1 if settings is None else settings.df or settings.degree + len(settings.knots or ())
    return count, _is_transformed(atom)
