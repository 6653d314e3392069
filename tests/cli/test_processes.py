"""What only a real process shows: imports, signals, pipes and the shell."""

import os
import resource
import signal
import subprocess
import sys
import time

import pytest

SKEWFIT = [sys.executable, "-m", "skewfit"]
SIMULATE = [*SKEWFIT, "simulate", "--alpha", "3", "--nu", "4", "--seed", "1"]


def python(code, **settings):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **settings)


def test_help_imports_no_numerical_library():
    code = """
import sys
from skewfit.cli import main
assert not any(main.run([*command, "--help"]) for command in [[], *([name] for name in main.COMMANDS)])
heavy = {"numpy", "scipy", "pandas", "pyarrow", "matplotlib", "formulaic", "joblib", "distributed"}
sys.exit(", ".join(heavy & set(sys.modules)) or 0)
"""
    done = python(code)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_comparison_of_one_response_needs_no_special_functions(sample_data):
    code = """
import sys
from skewfit.cli.main import run
sys.exit(run("compare glass.csv --bootstrap 3 --seed 1".split()) or "scipy.special" in sys.modules)
"""
    assert python(code, cwd=sample_data).returncode == 0


def test_a_small_fit_loads_only_what_it_uses(sample_data):
    code = """
import atexit, sys
from skewfit.cli.main import main
unused = {"threadpoolctl", "multiprocessing", "scipy", "matplotlib", "numpy.ma"}
unused |= {"skewfit.inference.hamiltonian"}
atexit.register(lambda: print(unused & set(sys.modules), file=sys.stderr))
sys.argv[1:] = ["fit", "glass.csv", "--quiet"]
main()
"""
    done = python(code, cwd=sample_data)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "set()")


def test_simulating_uses_one_blas_thread_and_no_slow_import(tmp_path):
    code = """
import atexit, sys, threadpoolctl
from skewfit.cli.main import main
atexit.register(lambda: print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()} - {1},
                              {"pandas", "matplotlib", "scipy.stats"} & set(sys.modules)))
sys.argv[1:] = "simulate --alpha 1,2 --nu 4 -n 40000 -o draws.csv".split()
main()
"""
    done = python(code, cwd=tmp_path, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
    assert (done.returncode, done.stdout) == (0, "set() set()\n")


@pytest.mark.parametrize(
    ("words", "offer"),
    [
        ("skewfit sim", "plain,simulate"),
        ("skewfit density --qua", "plain,--quantiles"),
        ("skewfit density m", "file,m"),
    ],
)
def test_shell_completion(words, offer):
    env = {"_SKEWFIT_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert subprocess.check_output(SKEWFIT, env=os.environ | env, text=True).split() == [offer]


def test_an_endless_simulation_streams_and_ends_quietly_on_a_closed_pipe():
    with subprocess.Popen(
        [*SIMULATE, "-n", "1e15"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.read(100_000).startswith(b"y\n")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_file_whole(tmp_path, number):
    target = tmp_path / "draws.csv"
    target.write_text("old")
    with subprocess.Popen(
        [*SIMULATE, "-n", "3e7", "-o", target],
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(path.stat().st_size for path in tmp_path.glob(".*")):
            time.sleep(0.01)
        process.send_signal(number)
        message = process.stderr.read()
    assert target.read_text() == "old"
    if number != signal.SIGKILL:
        assert (process.returncode, message) == (128 + number, f"Error: Stopped by {number.name}.\n")
        assert os.listdir(tmp_path) == ["draws.csv"]


@pytest.mark.parametrize("replicates", [1_000, 90_000], ids=["finished", "interrupted"])
def test_workers_end_without_a_word(sample_data, replicates):
    arguments = ["fit", sample_data / "glass.csv", "-q", "--draws", "0", "--seed", "1", "--jobs", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "skewfit", *arguments, "--bootstrap", str(replicates)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        if is_interrupted := replicates > 1_000:
            time.sleep(3)
            process.send_signal(signal.SIGINT)
        lines = process.stderr.read().splitlines()  # which waits for the workers too
    said = [line for line in lines if not line.startswith("Warning: ")]
    assert said == ["Error: Stopped by SIGINT."] * is_interrupted


def test_running_out_of_room_leaves_the_old_file_whole(tmp_path):
    target = tmp_path / "draws.csv"
    target.write_text("old")
    done = subprocess.run(
        [*SIMULATE, "-n", "1e5", "-o", target],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert done.returncode == 1 and done.stderr.startswith("Error: Cannot write")
    assert os.listdir(tmp_path) == ["draws.csv"] and target.read_text() == "old"


def test_unbuffered_output_that_is_cut_short_is_a_failure(tmp_path):
    with (tmp_path / "draws.csv").open("w") as stream:
        done = subprocess.run(
            [*SIMULATE, "-n", "32000"],
            stdout=stream,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        )
    assert done.returncode == 1 and b"Cannot write standard output" in done.stderr


def test_dev_stdout_appends_to_a_redirected_file(tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    with log.open("a") as stream:
        subprocess.run([*SIMULATE, "-n", "0", "-o", "/dev/stdout"], stdout=stream, check=True)
    assert log.read_text() == "before\ny\n"


def test_a_file_redirected_to_standard_input_is_an_input(tmp_path):
    model = tmp_path / "model.json"
    model.write_text('{"family": "normal"}')
    with model.open() as stream:
        done = subprocess.run([*SKEWFIT, "describe", "-", "-o", model], stdin=stream, capture_output=True)
    assert done.returncode == 2 and b"would overwrite an input" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_their_parent(number):
    code = """
import time
from skewfit.inference.parallel import Workers
Workers(2).map(time.sleep, [0, 60, 60], lambda done: print("working", flush=True))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        assert process.stdout.readline() == b"working\n"
        process.send_signal(number)
        try:
            # The workers share the pipes, which stay open until the last of them has gone.
            assert process.communicate(timeout=30)[0] == b""
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
