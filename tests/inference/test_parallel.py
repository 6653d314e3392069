import operator
import os
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import threadpoolctl

import skewfit
from skewfit import InputError
from skewfit.api.journal import Journal
from skewfit.cautions import Caution, tell
from skewfit.inference import parallel
from skewfit.inference.parallel import Workers

# Worker processes cannot import a test module, so the tasks are library functions.
STRIDED = np.random.default_rng(1).normal(size=(300, 80))[::3, ::2]
VECTORS = list(np.random.default_rng(2).normal(size=(40, 450)).T)


def local_cluster():
    return pytest.importorskip("distributed").LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture(params=["serial", "processes", "cluster"])
def workers(request):
    if request.param == "cluster":
        return Workers(scheduler=request.getfixturevalue("cluster").scheduler_address)
    return Workers(jobs=2 if request.param == "processes" else 1)


def test_results_come_in_order_and_agree_to_the_bit(workers):
    steps = []
    results = workers.map(partial(np.matmul, STRIDED), VECTORS, steps.append)
    np.testing.assert_allclose(results, np.array(VECTORS) @ STRIDED.T, atol=1e-12)
    np.testing.assert_array_equal(results, Workers().map(partial(np.matmul, STRIDED), VECTORS))
    assert sum(steps) == len(VECTORS) and len(steps) > 10


def test_the_first_failure_in_order_is_raised(workers, recwarn):
    with pytest.raises(ValueError, match="first"):
        workers.map(int, ["1", "first", "second", *"123456789"])
    assert not [warning for warning in recwarn if warning.category is UserWarning]


def test_no_tasks(workers):
    assert workers.map(abs, []) == []


def test_blas_gets_one_thread(workers):
    workers.map(np.linalg.norm, VECTORS[:4])
    with threadpoolctl.threadpool_limits(2):
        reports = workers.map(operator.call, [threadpoolctl.threadpool_info] * 4)
    assert {pool["num_threads"] for report in reports for pool in report} <= {1}


def test_a_worker_that_dies_is_reported():
    with pytest.raises(OSError, match="Lower --jobs"):
        Workers(jobs=2).map(os._exit, [1, 1])


def test_all_cores_and_impossible_jobs():
    assert Workers(jobs=-1).map(abs, [-1, -2]) == [1, 2]
    with pytest.raises(InputError, match="--jobs cannot be 0"):
        Workers(jobs=0)


@pytest.fixture
def impatient(monkeypatch):
    """Two cores, to which any work moves that is not over almost at once."""
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "_LOOK_SECONDS", 0.05)
    monkeypatch.setattr(parallel, "_WORTH_SECONDS", 0.0)


NAP = partial(time.sleep, 0.5)


def test_work_that_would_soon_end_stays_in_this_process(impatient, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_SECONDS", 1e3)
    assert Workers(jobs=-1).map(operator.call, [NAP, os.getpid, os.getpid]) == [None, *[os.getpid()] * 2]


def test_a_long_task_leaves_the_rest_to_other_processes(impatient):
    numbers = [partial(abs, -number) for number in range(30)]
    first, _, last, *rest = Workers(jobs=-1).map(operator.call, [os.getpid, NAP, os.getpid, *numbers])
    assert first == os.getpid() != last and rest == list(range(30))


def test_a_failure_here_ends_the_workers_too(impatient):
    failing = partial(subprocess.check_call, [sys.executable, "-c", "import time; time.sleep(0.5); exit(1)"])
    with pytest.raises(subprocess.CalledProcessError):
        Workers(jobs=-1).map(operator.call, [failing, partial(time.sleep, 1e4)])
    assert Workers(jobs=2).map(abs, [-1, -2]) == [1, 2]


def only_here(number):
    return number, os.getpid()


def test_work_that_other_processes_cannot_do_is_finished_here(impatient, monkeypatch):
    monkeypatch.setattr(only_here, "__module__", "__main__")
    monkeypatch.setattr(sys.modules["__main__"], "only_here", only_here, raising=False)
    tasks = [NAP, partial(only_here, 1), partial(only_here, 2)]
    assert Workers(jobs=-1).map(operator.call, tasks) == [None, (1, os.getpid()), (2, os.getpid())]


def test_without_semaphores_the_work_stays_here(monkeypatch):
    def refuse(size):
        raise OSError("Function not implemented")

    monkeypatch.setattr(parallel, "_pool", refuse)
    assert Workers(jobs=2).map(operator.call, [os.getpid] * 3) == [os.getpid()] * 3


def test_a_map_within_a_task_starts_no_processes():
    inner = partial(Workers(jobs=2).map, operator.call)
    assert Workers().map(inner, [[os.getpid] * 3]) == [[os.getpid()] * 3]


def test_a_tasks_warnings_reach_the_caller(workers):
    with Journal().recording() as journal:
        workers.map(tell, [Caution("inaccurate", "First."), Caution("ties", "Second.")])
    assert [(each.code, each) for each in journal.warnings] == [("inaccurate", "First."), ("ties", "Second.")]


def test_only_the_shell_takes_every_core_unasked(run, sample_data, impatient, monkeypatch, tmp_path):
    sizes, pool = [], parallel._pool
    monkeypatch.setattr(parallel, "_LOOK_SECONDS", 0.001)
    monkeypatch.setattr(parallel, "_pool", lambda size: sizes.append(size) or pool(size))
    (tmp_path / "one.yaml").write_text("jobs: 1")
    arguments = ["fit", sample_data / "glass.csv", "--draws", 0, "--bootstrap", 1200, "--seed", 1]
    skewfit.fit(sample_data / "glass.csv", draws=0, bootstrap=1200, seed=1)
    alone = {run(*arguments, *way).ok().stdout for way in (["--jobs", 1], ["--config", "one.yaml"])}
    assert not sizes
    assert {run(*arguments).ok().stdout} == alone and sizes == [2]


def test_without_dask_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"skewfit\[dask\]"):
        Workers(scheduler="unused").map(abs, [1])


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    # The port is ours, and nothing listens on it.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            Workers(scheduler=address).map(abs, [1])


def test_another_version_on_the_cluster_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(parallel, "__version__", "0.0.0")
    with pytest.raises(InputError, match="same version"):
        Workers(scheduler=cluster.scheduler_address).map(abs, [1])


def test_a_run_survives_the_restart_of_its_only_worker(cluster):
    import distributed

    def restart_once(_):
        if not restarts:
            with distributed.Client(cluster, set_as_default=False) as client:
                restarts.append(client.restart_workers(list(client.nthreads())))

    restarts, delays = [], [0.05] * 60
    assert Workers(scheduler=cluster.scheduler_address).map(time.sleep, delays, restart_once) == [None] * 60
    assert list(restarts[0].values()) == ["OK"]


def test_a_lost_scheduler_is_explained():
    with local_cluster() as cluster, pytest.raises(OSError, match="Lost the Dask scheduler"):
        Workers(scheduler=cluster.scheduler_address).map(time.sleep, [0.1] * 100, lambda _: cluster.close())


def test_a_client_that_fails_to_close_loses_no_result(cluster, monkeypatch):
    import distributed

    def close_badly(client):
        close(client)
        raise AssertionError

    close = distributed.Client.close
    with monkeypatch.context() as patch:
        patch.setattr(distributed.Client, "close", close_badly)
        patch.setattr(distributed.Client, "__del__", close)
        assert Workers(scheduler=cluster.scheduler_address).map(abs, [-1]) == [1]


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(cluster, tmp_path):
    with pytest.raises(FileNotFoundError):
        Workers(scheduler=cluster.scheduler_address).map(os.stat, [tmp_path / "absent"])


def test_the_command_gives_one_message_for_a_lost_scheduler(sample_data):
    with local_cluster() as cluster:
        arguments = ["fit", sample_data / "glass.csv", "-q", "--bootstrap", "50000", "--seed", "1"]
        command = [sys.executable, "-m", "skewfit", *arguments, "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        while not cluster.scheduler.tasks and process.poll() is None:
            time.sleep(0.05)
        # The connection breaks without a farewell, as it does when the scheduler's machine goes down.
        for comm in list(cluster.scheduler.client_comms.values()):
            cluster.loop.add_callback(comm.abort)
    lines = process.communicate(timeout=120)[1].splitlines()
    assert len(lines) == 1 and lines[0].startswith("Error: Lost the Dask scheduler"), lines
    assert process.returncode == 1


def test_large_tasks_reach_a_cluster_without_a_warning(cluster, recwarn):
    large = np.arange(1_500_000.0)  # 12 MB
    assert Workers(scheduler=cluster.scheduler_address).map(partial(np.dot, large), [large == 7]) == [7]
    assert Workers(scheduler=cluster.scheduler_address).map(np.max, [large]) == [large[-1]]
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]
