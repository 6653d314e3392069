"""Changes to a model that may cure a failed check, the simplest first.

A cure is a set of options, built from those in use. So it can be printed as a remedy or tried by `report`,
and never names an option that the model refuses or already has.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skewfit.errors import InputError
from skewfit.files.dataset import Dataset
from skewfit.files.formulas.formula_text import Token, column_term, right_side, split_formula
from skewfit.files.formulas.syntax import looks_back
from skewfit.files.formulas.volatility import FEWEST_ROWS
from skewfit.inference.checks.findings import Check, Finding
from skewfit.models.model import Keys, Model
from skewfit.numerics.arrays import Integers
from skewfit.options import command_arguments
from skewfit.options.command_line import shell_quoted
from skewfit.options.values import Value, split_names

# These sizes are judgements.
_FEWEST_FOR_A_SPLINE = 8  # distinct values; with fewer, each gets a term of its own
_MOST_TERMS = 5  # that one cure adds to the scale
_FEW_VALUES, _ROWS_PER_VALUE = 60, 4  # a response looks rounded with under so many values, each so common
_ROWS_PER_COMPONENT = 20
_MOST_COMPONENTS = 5
_WEAK_CORRELATION, _STRONG_CORRELATION = 0.3, 0.5  # of a residual with the one before
_MOST_LEVELS, _ROWS_PER_LEVEL, _MOST_GROUPINGS = 12, 10, 2  # of the columns that may tell groups apart


@dataclass(frozen=True)
class Cure:
    """Some options to give in place of a fit's own, and their purpose as the start of a sentence."""

    purpose: str
    changes: dict[str, Value]
    without: tuple[str, ...] = ()  # the flags that must be left out of the command
    is_only_removal: bool = False  # whether leaving those out is the whole of the change

    @property
    def advice(self) -> str:
        """The cure as a sentence."""
        without = " or ".join(self.without)
        if self.is_only_removal:
            return f"{self.purpose}: leave out {without}."
        return f"{self.purpose}: {self.flags}" + (f", in place of any {without}." if without else ".")

    @property
    def flags(self) -> str:
        """The changes as they are typed in a shell."""
        return " ".join(map(shell_quoted, command_arguments("report", self.changes, with_defaults=True)[1:]))


def _joined(tokens: list[Token]) -> str:
    return " ".join(token.text for token in tokens).replace(" : ", ":")


@dataclass(frozen=True)
class Cures:
    """The cures for the fit `keys` of a `model` to a `dataset`.

    With `explores`, the table's unused columns are searched for one that tells groups apart.
    """

    model: Model
    keys: Keys
    dataset: Dataset
    is_in_time: bool  # whether the rows' order in time is known
    explores: bool = False

    def of(self, check: Check) -> list[Cure]:
        """Return what may cure a check that has not passed."""
        by_check: dict[str, Callable[[list[Finding]], Iterator[Cure]]] = {
            "location": self._for_location,
            "spread": self._for_spread,
            "serial": self._for_dependence,
        }
        cures = by_check.get(check.name, self._for_shape)(check.faults)
        return [replace(cure, without=cure.without + self._displaced_by(cure)) for cure in cures]

    def _displaced_by(self, cure: Cure) -> tuple[str, ...]:
        """Return the flags that may be in use, and would clash with those of a cure."""
        formula = self.dataset.selection.formula
        if "formula" in cure.changes and not (formula and split_formula(formula)[0]):
            return ("-y", "-x") if self.dataset.selection.x and not formula else ("-y",)
        return ("other -y",) if "y" in cure.changes else ()

    def _for_location(self, faults: list[Finding]) -> Iterator[Cure]:
        for column in self._blamed(faults)[:2]:
            values, term = self.dataset.covariate(column), column_term(column)
            is_few = self.dataset.covariates[column] or len(np.unique(values)) < _FEWEST_FOR_A_SPLINE
            if is_few:
                yield from self._with_term(
                    f"Give each value of {column!r} its own location", column, f"C({term})"
                )
                continue
            yield from self._with_term(f"Let the line bend along {column!r}", column, f"bs({term}, df=5)")
            yield from self._with_term(
                f"Let the curve bend more along {column!r}", column, f"bs({term}, df=9)"
            )
            if values.min() > 0:
                yield from self._with_term(f"Use the log of {column!r}", column, f"log({term})")
        yield from self._logged(faults[0].response)
        texts = {token.text for token in self._right}
        if {"+", "."} & texts and len(self._columns) > 1 and not {"^", ":", "*"} & texts:
            yield Cure("Let the covariates interact", self._formula(right=f"({_joined(self._right)})^2"))
        yield from self._grouped(faults[0].response)

    def _for_spread(self, faults: list[Finding]) -> Iterator[Cure]:
        blamed, known = self._blamed(faults) or self._columns, self._scale_tokens
        in_scale = {column for column in blamed if any(column_term(column) in token.text for token in known)}
        if added := [column for column in blamed if column not in in_scale][:_MOST_TERMS]:
            terms = [f"C({column_term(c)})" if self._is_coded(c) else column_term(c) for c in added]
            scale = " + ".join([_joined(known), *terms] if known else terms)
            yield from self._scalar(
                f"Let the scale follow {', '.join(map(repr, added))}", faults, scale=scale
            )
        for column in blamed[:1]:
            if (
                not self.dataset.covariates[column]
                and len(np.unique(self.dataset.covariate(column))) >= _FEWEST_FOR_A_SPLINE
            ):
                for df in (4, 7):
                    if bent := _replaced(known, column, f"bs({column_term(column)}, df={df})"):
                        yield from self._scalar(f"Let the scale bend along {column!r}", faults, scale=bent)
        yield from self._logged(faults[0].response)

    def _for_shape(self, faults: list[Finding]) -> Iterator[Cure]:
        model, data, response = self.model, self.dataset.observations, faults[0].response
        if not (model.skewed and model.family in ("st", "jones-faddy")):
            yield Cure("Free the skew and the tails", {"family": "st"}, ("--nu",) if model.nu else ())
        elif model.nu is not None:
            yield Cure("Free the tails", {"family": model.family}, ("--nu",), is_only_removal=True)
        elif model.family != "st":
            yield Cure("Fit the skew t", {"family": "st"})
        rounding = []
        if response and (step := self._rounding_step(response)):
            rounding = list(self._scalar(f"Allow for rounding to steps of {step:g}", faults, rounded=step))
        # Rounding can explain an error in a probability up to about the fraction of the rows on one value.
        tied = (
            np.unique(data.y[:, data.names.index(response)], return_counts=True)[1].max() if rounding else 0
        )
        is_rounding_likely = faults[0].kind == "tails" or tied / len(data.y) >= faults[0].size
        if is_rounding_likely:
            yield from rounding
        if faults[0].kind == "tails":
            yield from self._logged(response)
        yield from self._grouped(response)
        is_plain = data.is_plain and not data.is_regression and model.takes_parts
        count = len(self.keys.get("components", [None]))
        # A lump of ties has a warning of its own, and a mixture only hides it.
        is_worth_naming = self.explores or not self.dataset.lumps
        if (
            (is_plain or model.components)
            and is_worth_naming
            and count < min(_MOST_COMPONENTS, data.total_weight // _ROWS_PER_COMPONENT)
        ):
            method = {"method": "mple"} if model.method == "bayes" else {}  # a mixture has no posterior
            yield Cure(f"Fit a mixture of {count + 1} components", {"components": count + 1, **method})
        if not is_rounding_likely:
            yield from rounding
        if faults[0].kind != "tails":
            yield from self._logged(response)
        if self._columns and not self.dataset.selection.scale:
            yield from self._for_spread([faults[0]._replace(covariate=None)])
        if self._columns and not self.dataset.selection.skew and model.skewed and model.method != "mple":
            terms = " + ".join(map(column_term, self._columns[:_MOST_TERMS]))
            yield from self._scalar("Let the skew follow the covariates", faults, skew=terms)

    def _for_dependence(self, faults: list[Finding]) -> Iterator[Cure]:
        selection, data = self.dataset.selection, self.dataset.observations
        first = next((fault for fault in faults if fault.kind == "values"), faults[0])
        response = self._left[data.names.index(first.response)]
        is_exact = data.bounds is None or bool(selection.rounded)
        if not self.is_in_time:
            yield from self._grouped(first.response)
        if not is_exact or self.model.components:
            return
        values = data.y[:, data.names.index(first.response)]
        may_be_returns = len(values) >= FEWEST_ROWS and values.min() < 0 < values.max()
        are_sizes_the_fault = any(fault.kind == "sizes" for fault in faults) and (
            first.kind == "sizes" or abs(first.size) < _WEAK_CORRELATION
        )
        if may_be_returns and are_sizes_the_fault and not selection.volatility:
            yield from self._scalar("Let the scale follow the sizes of earlier rows", faults, volatility=True)
        if not self.is_in_time:
            return
        if first.kind == "values":
            right = _joined(self._right)
            lags = (f"lag({response})" if rows == 1 else f"lag({response}, {rows})" for rows in range(1, 9))
            if lag := next((each for each in lags if each not in right), None):
                yield Cure(
                    "Regress on the earlier value",
                    self._formula(right=lag if right == "1" else f"{right} + {lag}"),
                )
            if first.size > _STRONG_CORRELATION and not looks_back(response):
                if values.min() > 0 and not response.endswith(")"):
                    yield Cure(
                        "Fit the returns", self._formula(left={first.response: f"diff(log({response}))"})
                    )
                yield Cure(
                    "Fit the changes from row to row",
                    self._formula(left={first.response: f"diff({response})"}),
                )
        elif not may_be_returns and (term := f"log(ewma(abs(diff({response})), 12))") not in _joined(
            self._scale_tokens
        ):
            scale = " + ".join([_joined(self._scale_tokens), term] if self._scale_tokens else [term])
            yield from self._scalar("Let the scale follow the sizes of earlier changes", faults, scale=scale)

    @cached_property
    def _left(self) -> list[str]:
        """The text of each response in a formula."""
        selection = self.dataset.selection
        written = (
            {" ".join(text.split()) for text in split_formula(selection.formula)[0]}
            if selection.formula
            else set()
        )
        return [name if name in written else column_term(name) for name in selection.y]

    @cached_property
    def _right(self) -> list[Token]:
        """The tokens of the location's terms in a formula."""
        selection = self.dataset.selection
        if selection.formula:
            return split_formula(selection.formula)[1]
        return right_side(" + ".join(map(column_term, selection.x)) or "1", "-x")

    @cached_property
    def _scale_tokens(self) -> list[Token]:
        text = self.dataset.selection.scale
        if text is None or text.strip() == "1":
            return []
        names = [text] if self.dataset.table.has(text) or "`" in text else split_names(text)
        return right_side(
            " + ".join(column_term(name) if self.dataset.table.has(name) else name for name in names),
            "--scale",
        )

    @cached_property
    def _columns(self) -> list[str]:
        """The columns behind the terms that could be terms on their own."""
        return list(self.dataset.plain_covariates)

    def _is_coded(self, column: str) -> bool:
        """Return whether a column holds numbers that stand for categories."""
        return self.dataset.covariates[column] and not self.dataset.kept.is_text(column)

    def _blamed(self, faults: list[Finding]) -> list[str]:
        """Return the columns that the first response's faults lie along, the worst first."""
        own = (fault.covariate for fault in faults if fault.response == faults[0].response)
        return list(dict.fromkeys(covariate.name for covariate in own if covariate and covariate.name))

    def _formula(self, left: dict[str, str] | None = None, right: str | None = None) -> dict[str, Value]:
        """Return the option of the formula in which some responses, by name, or the terms are replaced."""
        names = self.dataset.observations.names
        responses = [(left or {}).get(name, text) for name, text in zip(names, self._left, strict=True)]
        return {"formula": f"{' + '.join(responses)} ~ {right or _joined(self._right)}"}

    def _with_term(self, purpose: str, column: str, term: str) -> Iterator[Cure]:
        if right := _replaced(self._right, column, term):
            yield Cure(purpose, self._formula(right=right))

    def _scalar(self, purpose: str, faults: list[Finding], **changes: Value) -> Iterator[Cure]:
        """Yield a cure whose options are only for one response, and only for the skew t's own families."""
        names = self.dataset.observations.names
        if self.model.components:
            return
        if not self.model.takes_parts:
            changes["family"] = "st"
        if len(names) > 1:
            response = faults[0].response or names[0]
            purpose, changes["y"] = (
                f"{purpose}, for {response!r} alone",
                (self.dataset.selection.y[names.index(response)],),
            )
        yield Cure(purpose, changes)

    def _logged(self, response: str) -> Iterator[Cure]:
        """Yield the log of a column of positive values, or its square root if some are 0."""
        data = self.dataset.observations
        chosen = [
            name for name in ([response] if response else data.names) if name not in self.dataset.transforms
        ]
        lowest = {name: data.y[:, data.names.index(name)].min() for name in chosen}
        plain = {name: self._left[data.names.index(name)] for name in chosen if lowest[name] >= 0}
        if plain := {name: text for name, text in plain.items() if not text.endswith(")")}:
            function = "log" if min(lowest[name] for name in plain) > 0 else "sqrt"
            purpose = (
                f"Fit the {'log' if function == 'log' else 'square root'} of {', '.join(map(repr, plain))}"
            )
            yield Cure(
                purpose, self._formula(left={name: f"{function}({text})" for name, text in plain.items()})
            )

    def _rounding_step(self, response: str) -> float | None:
        """Return the step of a response's column, if it has few values and they are whole steps apart."""
        data, transform = self.dataset.observations, self.dataset.transforms.get(response)
        column = transform["column"] if transform else self.dataset.selection.y[data.names.index(response)]
        if data.bounds is not None or not self.dataset.kept.has(column):
            return None
        values = np.unique(self.dataset.kept.numbers(column))
        if not 2 < len(values) < min(_FEW_VALUES, data.total_weight / _ROWS_PER_VALUE):
            return None
        steps = np.diff(values) / (step := float(f"{np.diff(values).min():.6g}"))
        return step if np.allclose(steps, np.round(steps), atol=1e-3) else None

    def _grouped(self, response: str) -> Iterator[Cure]:
        """Yield cures that name the unused columns whose groups differ most in the response."""
        if not self.explores or self.model.components:
            return
        data, table, selection = self.dataset.observations, self.dataset.kept, self.dataset.selection
        ranks = np.argsort(np.argsort(data.y[:, data.names.index(response) if response else 0]))
        conditions = f"{selection.below} {selection.above} {' '.join(self._left)}"
        used = {*self.dataset.covariates, selection.weights, selection.up_to, selection.cluster}
        explained = {
            name: _explained_by(name, self.dataset, ranks)
            for name in table.names
            if name not in used and name not in conditions
        }
        for column in sorted(filter(explained.get, explained), key=lambda name: -explained[name])[
            :_MOST_GROUPINGS
        ]:
            term = column_term(column) if table.is_text(column) else f"C({column_term(column)})"
            right = _joined(self._right)
            yield Cure(
                f"Tell apart the groups of {column!r}",
                self._formula(right=term if right == "1" else f"{right} + {term}"),
            )


def _replaced(tokens: list[Token], column: str, term: str) -> str | None:
    """Return the terms with `term` in place of a column or its curve, or None if that is no step forward."""
    plain, curves = (column, f"`{column}`"), (f"bs({column_term(column)},", f"poly({column_term(column)},")
    own = [token for token in tokens if token.text in plain or token.text.startswith(curves)]
    is_curved = any(token.text not in plain for token in own)
    if Token(term, True) in tokens or (is_curved and not term.startswith("bs(")):
        return None
    if is_curved and max(map(_degrees, (token.text for token in own))) >= _degrees(term):
        return None
    if own:
        # A curve takes in the column's powers too, which would make the terms dependent.
        own += [
            token
            for token in tokens
            if token.text.replace(" ", "").startswith((f"I({column}^", f"I({column}**"))
        ]
        terms = _joined([Token(term) if token in own else token for token in tokens]).split(" + ")
        return " + ".join(dict.fromkeys(terms)) if len(own) > 1 else " + ".join(terms)
    if any(column_term(column) in token.text for token in tokens):
        # The column is inside a transform, which the new term takes the place of.
        inner = [token for token in tokens if token.text.endswith(f"({column_term(column)})")]
        return _joined([Token(term) if token in inner else token for token in tokens]) if inner else None
    if Token(".") in tokens:
        return f"{_joined(tokens)} - {column_term(column)} + {term}"
    return term if _joined(tokens) in ("", "1") else f"{_joined(tokens)} + {term}"


def _degrees(term: str) -> int:
    """Return the last whole number in a curve's term, which is its degree or its degrees of freedom."""
    digits = term.rstrip(") ").rpartition(",")[2].rpartition("=")[2].strip()
    return int(digits) if digits.isdecimal() else 0


def _explained_by(column: str, dataset: Dataset, ranks: Integers) -> float:
    """Return the fraction of the ranks' variance that lies between a column's groups, or 0 if it has none."""
    try:
        codes = dataset.kept.labels(column).codes
    except InputError:
        return 0.0
    if (
        codes.min() < 0
        or not 1 < len(counts := np.bincount(codes)) <= _MOST_LEVELS
        or len(codes) < _ROWS_PER_LEVEL * len(counts)
    ):
        return 0.0
    centred = ranks - ranks.mean()
    return float(np.bincount(codes, centred) ** 2 @ (1 / counts) / (centred @ centred))
