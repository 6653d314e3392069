import json
import random

import numpy as np
import pytest

from skewfit import InputError
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.formulas.recipe import design_matrix
from skewfit.files.saved_fits import SavedFit
from skewfit.files.tables.reader import read_table

FORMULA = "Fe ~ BMI*sex + scale(log(Wt)) + poly(Ht, 2) + bs(Hc, df=5) + I(pi*center(-Hg)^2)"


def table(text):
    return read_table("new.csv", content=text.encode())


def written(design):
    return json.loads(json.dumps(SavedFit(design=design).to_dict()["design"], allow_nan=False))


def read(design):
    return SavedFit.read({"format": "skewfit.fit/4", "model": {}, "design": design}, None).design


@pytest.fixture(scope="module")
def athletes(sample_data):
    return read_table(str(sample_data / "ais.csv"))


@pytest.fixture(scope="module")
def fitted(athletes):
    return build_dataset(athletes, Selection(formula=FORMULA))


def test_new_rows_get_the_state_of_the_fitted_ones(fitted, sample_data):
    header, *rows = (sample_data / "ais.csv").read_text().splitlines()
    saved = read(written(fitted.design))
    rebuilt = design_matrix(saved, table("\n".join([header.upper(), rows[150], rows[120]])))
    assert np.array_equal(rebuilt.x, fitted.observations.x[[150, 120]])


def test_rows_with_a_gap_keep_their_place(athletes):
    design = build_dataset(athletes, Selection(("Fe",), ("BMI", "sex"))).design
    rebuilt = design_matrix(design, table("sex,BMI\nmale,20\n,21\nfemale,NA\nfemale,23\n"))
    assert np.array_equal(rebuilt.x, [[1, 20, 1], [np.nan] * 3, [np.nan] * 3, [1, 23, 0]], equal_nan=True)
    assert rebuilt.complete.tolist() == [True, False, False, True]
    assert "lines 3, 4" in rebuilt.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sex,Wt\nmale,70\nMale,70\n",
            "line 3, column 'sex': the model has no level 'Male'. Did you mean 'male'",
        ),
        ("sex,Wgt\nmale,70\n", "no column 'Wt'. Did you mean 'Wgt'"),
        ("sex,Wt\nmale,-1\n", "line 2: .* is undefined where Wt is -1"),
    ],
)
def test_new_rows_that_do_not_fit(athletes, text, message):
    design = build_dataset(athletes, Selection(formula="Fe ~ sex + bs(log(Wt))")).design
    with pytest.raises(InputError, match=message):
        design_matrix(design, table(text))


def test_a_design_must_agree_with_the_model(fitted, athletes):
    with pytest.raises(InputError, match="but its model has"):
        design_matrix(fitted.design, athletes, terms=fitted.observations.terms[::-1])


def test_a_hand_written_model():
    new = table("x,sex,a:b,at\n2,male,5,9:30\n4,female,6,9:45\n")
    terms = ["intercept", "X", "sex=male", "log(x):sex=male", "a:b", "at=9:30:x", "I(x == 4)"]
    rebuilt = design_matrix(None, new, terms)
    assert rebuilt.x.tolist() == [[1, 2, 1, np.log(2), 5, 2, 0], [1, 4, 0, 0, 6, 0, 1]]
    assert "'female' is taken for the baseline" in rebuilt.notes[0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("g=a", "levels 'b', 'c', which the model's terms do not name"),
        ("sex=Male", "no level 'male'"),
        ("center(x)", "depends on the data"),
        ("poly(x, 2)[1]", "depends on the data"),
        ("gender=male", "no column 'gender'"),
        ("exec(x)", "not an allowed function"),
    ],
)
def test_hand_written_terms_that_are_unclear(term, message):
    with pytest.raises(InputError, match=message):
        design_matrix(None, table("x,g,sex\n1,a,male\n2,b,male\n3,c,male\n"), [term])


def test_a_saved_design_cannot_run_code(athletes, tmp_path):
    factor = {"kind": "expression", "name": "x", "expression": f"open({str(tmp_path / 'mark')!r}, 'w')"}
    with pytest.raises(InputError, match="not an allowed function"):
        design_matrix(read({"factors": [factor], "terms": [[[0, 0]]]}), athletes)
    assert not list(tmp_path.iterdir())


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def test_a_damaged_design_ends_in_finite_numbers_or_an_input_error(fitted, athletes):
    junk = [None, True, -1, 0, 3, 10**400, 1e308, -1e308, 1e-320, float("nan"), "", "bs", "x(", [], [[]], {}]
    pick, refused = random.Random(0), 0
    for _ in range(400):
        design = written(fitted.design)
        holder, key = pick.choice(list(slots(design)))
        if pick.random() < 0.2:
            del holder[key]
        else:
            holder[key] = pick.choice(junk)
        try:
            assert np.isfinite(design_matrix(read(design), athletes).x).all()
        except InputError:
            refused += 1
    assert 200 < refused < 400
