import numpy as np
import pandas as pd
import pytest

import skewfit
from skewfit.errors import InputError
from skewfit.files.dataset import Selection, build_dataset
from skewfit.files.tables.options import ReadOptions
from skewfit.files.tables.reader import read_table

INF = np.inf


@pytest.fixture
def bounds(tmp_path):
    def bounds(text, **options):
        (path := tmp_path / "t.csv").write_text(text)
        return build_dataset(
            read_table(str(path), ReadOptions()), Selection(**options)
        ).observations.ends.tolist()

    return bounds


def test_each_spelling_of_a_limit_is_read(bounds):
    cells = ["1.5", "<0.5", "ND<10", "≤ 2", ">2000", "n.d. (<0.25)", ">= -3", '"<1,234.5"', "<1e-3", "2.5"]
    below = [[-INF, limit] for limit in (0.5, 10, 2)]
    expected = [
        [1.5, 1.5],
        *below,
        [2000, INF],
        [-INF, 0.25],
        [-3, INF],
        [-INF, 1234.5],
        [-INF, 0.001],
        [2.5, 2.5],
    ]
    assert bounds("\n".join(["y", *cells])) == expected
    assert bounds("id;y\na;<0,5\nb;1,25\nc;3\n") == [[-INF, 0.5], [1.25, 1.25], [3, 3]]


@pytest.mark.parametrize("header", ["site,y\n", "Wells of the north\n\nsite,y\n", ""])
@pytest.mark.parametrize("censored", [range(3), range(27, 30), range(2, 28)])
def test_no_censored_row_is_taken_for_a_title_or_a_footer(bounds, header, censored):
    rows = [f"W{k},{'< ' * (k in censored)}{k + 0.5}" for k in range(30)]
    assert bounds(header + "\n".join(rows)) == [
        [-INF if k in censored else k + 0.5, k + 0.5] for k in range(30)
    ]


def test_names_and_labels_that_look_like_limits_stay_what_they_were(tmp_path):
    (path := tmp_path / "t.csv").write_text("<5,>5\n" + "".join(f"{k},{k * k % 7}\n" for k in range(3, 20)))
    assert read_table(str(path), ReadOptions()).names == ("<5", ">5")
    path.write_text("y,age\n" + "".join(f"{k * k % 7},{['<18', '18-65', '>65'][k % 3]}\n" for k in range(20)))
    assert skewfit.fit(data=path, y="y", x="age", family="normal").model["terms"][1:] == [
        "age=<18",
        "age=>65",
    ]


TABLE = "y,top,state,dead,n\n1,2,alive,no,0\n2,2,dead,yes,1\n4,,dead,TRUE,1\n,8,,,\n"


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"up_to": "top"}, [[1, 2], [2, 2], [4, INF], [-INF, 8]]),
        ({"up_to": "top", "rounded": 1}, [[1, 2], [1.5, 2.5], [4, INF], [-INF, 8]]),
        ({"rounded": 0.5, "below": "y == 1"}, [[-INF, 1], [1.75, 2.25], [3.75, 4.25]]),
        *(
            ({"above": text}, [[1, INF], [2, 2], [4, 4]])
            for text in ["state == 'alive'", 'state != "dead"', "!dead", "not n", "n == 0", "dead == FALSE"]
        ),
        ({"below": "dead", "formula": "log2(y) ~ 1"}, [[0, 0], [-INF, 1], [-INF, 2]]),
        ({"below": "dead", "formula": "I(1/y) ~ 1"}, [[1, 1], [0.5, INF], [0.25, INF]]),
        ({"rounded": 2, "formula": "log(y) ~ 1"}, [[-INF, np.log(2)], [0, np.log(3)], np.log([3, 5])]),
        ({"rounded": 4, "formula": "sqrt(y) ~ 1"}, [[-INF, 3**0.5], [0, 2], [2**0.5, 6**0.5]]),
        ({"above": "n", "formula": "I(y - n) ~ 1"}, [[1, 1], [1, INF], [3, INF]]),
    ],
)
def test_options_give_each_row_its_interval(bounds, options, expected):
    np.testing.assert_allclose(
        bounds(TABLE, **({} if "formula" in options else {"y": ("y",)}) | options), expected
    )


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("y\n1\nND\n2\n<1\n", {}, "line 3.*'ND'.*gives no limit.*ND<0.5"),
        ("y\n1\n<LOD\n2\n", {}, "gives no limit"),
        ("y,z\n1,2\n<2,3\n3,4\n", {"y": ("y", "z")}, "only the single response.*--each"),
        ("y,z\n1,2\n<2,3\n3,4\n", {"y": ("z",), "x": ("y",)}, "only the single response"),
        ("y\n1\n<2\n3\n4\n", {"formula": "y ~ lag(y)"}, "only the single response"),
        ("y\n1\n<0\n3\n", {"formula": "log(y) ~ 1"}, "line 3: log.y. is not finite where y is 0"),
        (TABLE, {"y": ("y", "top"), "rounded": 1}, "--rounded is for one response"),
        (TABLE, {"y": ("y", "top"), "scale": "n"}, "--scale is for one response"),
        (TABLE, {"y": ("top",), "up_to": "y"}, "line 2: the lower end 2 in 'top' is above the upper end, 1"),
        (TABLE, {"y": ("y",), "above": "top"}, "true or false.*'top == 2'"),
        (TABLE, {"y": ("y",), "above": "state"}, "state == 'alive'"),
        (TABLE, {"y": ("y",), "above": "state == 'Dead'"}, "Did you mean 'dead'"),
        (TABLE, {"y": ("y",), "above": "n", "below": "dead"}, "both below and above"),
        (TABLE, {"y": ("y",), "above": "__import__('os')"}, "In --above"),
        (TABLE, {"y": ("y",), "rounded": 0}, "--rounded takes the step"),
        (TABLE, {"formula": "I((y - 2)^2) ~ 1", "above": "n"}, "not monotone"),
        (TABLE, {"formula": "floor(y) ~ 1", "rounded": 1}, "not monotone"),
        (TABLE, {"y": ("y",), "scale": "y"}, "both a response and a covariate"),
        (TABLE, {"y": ("y",), "skew": "y ~ n"}, "In --skew: It takes the right side"),
        (TABLE, {"y": ("y",), "scale": "0"}, "no terms"),
    ],
)
def test_what_cannot_be_meant_is_refused(bounds, text, options, message):
    with pytest.raises(InputError, match=message):
        bounds(text, **options)


def test_cells_flags_and_arrays_give_one_fit():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=80), rng.lognormal(size=80).round(3)
    low, shown = y < 0.5, np.maximum(y, 0.5)
    cells = [f"<{v}" if flag else v for v, flag in zip(shown, low, strict=True)]
    fits = [
        skewfit.fit(shown, x, below=low, scale=x, family="t"),
        skewfit.fit(np.where(low, np.nan, y), x, up_to=shown, scale="x", family="t"),
        skewfit.fit(
            data=pd.DataFrame({"y": shown, "x": x, "low": low}), x="x", below="low", scale="x", family="t"
        ),
        skewfit.fit(data={"y": cells, "x": x}, formula="y ~ x", scale="~ x", family="t"),
        skewfit.fit(data={"y": list(map(str, cells)), "x": x}, formula="y ~ x", scale="x", family="t"),
    ]
    assert len({round(fit.loglik, 8) for fit in fits}) == 1
    assert fits[3].censoring == {"exact": 80 - low.sum(), "below": low.sum(), "above": 0, "between": 0}
    assert f"{low.sum()} below a limit" in " ".join(fits[3].notes)
