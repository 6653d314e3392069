"""What Windows does differently, going by the documentation of Python and click, with mocks in its place."""

import errno
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from skewfit import InputError, options
from skewfit.cli import main, parser
from skewfit.files import outputs
from skewfit.files.outputs import Outputs
from skewfit.options import shell_command, shell_quoted


@pytest.fixture(autouse=True)
def on_windows(monkeypatch, tmp_path):
    """Only skewfit's own modules see the other platform, since libraries would act on it."""
    monkeypatch.chdir(tmp_path)
    for module in (options, parser, outputs):
        monkeypatch.setattr(module, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))


def test_only_a_path_has_its_tilde_expanded(monkeypatch, sample_data):
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(click.core, "_expand_args", lambda words: pytest.fail("click expands the formula"))
    monkeypatch.setenv("HOME", str(sample_data))
    words = ["fit", "~/ais.csv", "-y", "BMI", "--formula", "~ Ht", "--family", "normal", "-o", "fit.json"]
    monkeypatch.setattr(sys, "argv", ["skewfit", *words])
    assert main.run() == 0 and "beta[Ht]" in Path("fit.json").read_text()


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\data\a.csv", r"C:\data\a.csv"),
        ("log(y) ~ x", '"log(y) ~ x"'),
        ("code == 'U'", "\"code == 'U'\""),
        ('code == "U"', '"code == ""U"""'),
        ("a>0", '"a>0"'),
        ("BMI,LBM", '"BMI,LBM"'),
        ("my folder\\", '"my folder\\\\"'),
        ("", '""'),
    ],
)
def test_arguments_get_double_quotes(word, typed):
    assert shell_quoted(word) == typed


def test_commands_and_help_are_quoted_for_the_system(run, monkeypatch):
    assert '--formula "log(Fe) ~ BMI + sex"' in run("fit", "--help").stdout
    assert shell_command(["fit", "a b.csv"]) == 'skewfit fit "a b.csv"'
    monkeypatch.setattr(options.sys, "platform", "linux")
    assert shell_command(["fit", "a b.csv"]) == "skewfit fit 'a b.csv'"


def denied(*_):
    raise PermissionError(errno.EACCES, "Permission denied")


def test_an_output_that_is_open_in_excel_is_refused_before_the_work(monkeypatch):
    Path("open.csv").write_text("old")
    monkeypatch.setattr(outputs, "open", denied, raising=False)
    with pytest.raises(InputError, match="such as Excel, close it"):
        Outputs({"-o": "open.csv"})


@pytest.mark.parametrize("locked", ["a", "c", "d"])
def test_an_output_that_is_opened_during_the_work_leaves_all_as_they_were(monkeypatch, locked):
    for name in "acd":
        Path(name).write_text("old")
    replace = os.replace
    monkeypatch.setattr(
        os, "replace", lambda old, new: (denied if Path(new).name == locked else replace)(old, new)
    )
    with pytest.raises(OSError, match="such as Excel, close it"), Outputs({}) as files:
        for name in "abcd":
            files.write(name, lambda stream: stream.write(b"new"))
    assert {path.name: path.read_text() for path in Path().iterdir()} == dict.fromkeys("acd", "old")


def test_a_closed_pipe_is_no_failure_but_the_same_error_from_a_file_is():
    def invalid(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with Outputs({}) as files:
        files.write("-", invalid)
        files.write("other", lambda stream: stream.write(b"new"))
    assert Path("other").read_text() == "new"
    with pytest.raises(OSError, match="Cannot write 'other'"), Outputs({}) as files:
        files.write("other", invalid)


@pytest.fixture
def without_inodes(monkeypatch):
    """Every file has the device and the inode 0, as the null device has."""

    def zeroed(real):
        def status(*arguments, **keywords):
            found = real(*arguments, **keywords)
            return os.stat_result((found.st_mode, 0, 0, *found[3:]))

        return status

    without = SimpleNamespace(**vars(os) | {"stat": zeroed(os.stat), "fstat": zeroed(os.fstat)})
    monkeypatch.setattr(outputs, "os", without)


def test_a_drive_without_inodes_still_tells_inputs_from_outputs(without_inodes, monkeypatch):
    Path("data.csv").write_text("y\n1\n")
    Path("old.json").write_text("{}")
    Path("link.csv").symlink_to("data.csv")
    with open("data.csv") as redirected:
        monkeypatch.setattr(outputs.sys, "stdin", redirected)
        for source in ("data.csv", "./link.csv", "-"):
            Outputs({"-o": "old.json", "--plot": os.devnull, "--residuals": os.devnull}).protect(source)
            with pytest.raises(InputError, match="--residuals would overwrite an input"):
                Outputs({"-o": "old.json", "--residuals": "data.csv"}).protect(source)
    with pytest.raises(InputError, match="Give each its own file"):
        Outputs({"-o": "link.csv", "--residuals": "data.csv"})
