"""An ordered map over independent tasks: in this process, in several, or on a Dask cluster.

Work whose length is unknown starts here, and moves to other processes if its pace says that they will pay.
"""

import atexit
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import import_module
from itertools import zip_longest
from numbers import Integral
from typing import TYPE_CHECKING, TypeVar

from skewfit.cautions import Caution, overheard, tell
from skewfit.errors import InputError, quoted
from skewfit.numerics.arrays import blocks
from skewfit.version import __version__

if TYPE_CHECKING:
    from concurrent.futures import Future
    from multiprocessing.connection import Connection

    from distributed import Client
    from joblib.externals.loky import ProcessPoolExecutor
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

# So many chunks give an even load and a smooth progress bar, and are few enough to cost nothing.
_CHUNKS = 200
# Workers take most of a second to start. The pace is judged this often, and the rest must outlast two starts.
_LOOK_SECONDS, _WORTH_SECONDS = 1.0, 2.0
_IDLE_SECONDS = 300  # for which workers wait for another map
# A scheduler that is there answers at once, but a new worker may wait in a queue.
_CONNECT_SECONDS = 10
_RESTART_SECONDS = 300
# Dask warns of a task with more than 10 MB of arguments, so larger ones are sent in pieces of this size.
_PIECE_BYTES = 4_000_000
_LOST_WORKER = "A worker process failed, for want of memory or of a module that it can import. Lower --jobs."

# Held for as long as some thread has lowered the number of BLAS's threads.
_blas_limited = threading.RLock()
_THREAD_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OPENBLAS", "OMP", "MKL", "BLIS")]
_is_in_task = ContextVar("is_in_task", default=False)


@dataclass(frozen=True)
class Workers:
    """Tasks run in `jobs` processes, or on a `scheduler`'s cluster. With -1, long work takes every core."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1 and self.jobs != -1:
            raise InputError(f"--jobs cannot be {self.jobs}. Give 1 or more, or -1 for one process a core.")

    @classmethod
    def of(cls, jobs: object, scheduler: object) -> "Workers":
        """Return the workers for the two options, of which at most one may be given."""
        if jobs is not None and scheduler is not None:
            raise InputError("--jobs and --scheduler cannot be used together. Choose one.")
        if not isinstance(jobs, Integral | None) or not isinstance(scheduler, str | None):
            raise InputError("jobs takes a whole number, and scheduler an address such as tcp://host:8786.")
        return cls(1 if jobs is None else int(jobs), scheduler)

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        progress: Callable[[int], object] | None = None,
    ) -> list[Result]:
        """Return `[function(task) for task in tasks]`, bit for bit the same wherever it runs.

        `function` must be a module's function or a `partial` of one, and each task must carry its own
        seed. `progress` receives the number of tasks just finished. The first task to raise, in the order
        given, ends the map with its exception. A map within a task stays in that task's process.
        """
        listed = list(tasks)
        chunks = [listed[some] for some in blocks(len(listed), len(listed) // _CHUNKS)]
        # Pickling makes strided arrays contiguous, which can change the order of a sum. So the work is
        # pickled even when it stays in this process.
        work = pickle.dumps(function)
        parcels = (pickle.dumps(chunk) for chunk in chunks)
        if _is_in_task.get() or (self.scheduler is None and (self.jobs == 1 or len(chunks) < 2)):
            own = pickle.loads(work)
            outcomes = (_run_chunk(own, parcel) for parcel in parcels)
        elif self.scheduler is not None:
            outcomes = _on_cluster(work, parcels, self.scheduler)
        else:
            outcomes = _in_processes(work, list(parcels), self.jobs)

        results: list[Result] = []
        with closing(outcomes):
            for finished, cautions in map(pickle.loads, outcomes):
                for caution in cautions:
                    tell(caution)
                if isinstance(finished, Exception):
                    raise finished
                results += finished
                if progress:
                    progress(len(finished))
        return results


HERE = Workers()  # this process alone


def counting(progress: Callable[[int], object] | None, sizes: Iterable[int]) -> Callable[[int], object]:
    """Return a `progress` for `map`, where each task is so many of the steps that `progress` counts."""
    waiting = iter(sizes)
    return lambda tasks: progress and progress(sum(next(waiting) for _ in range(tasks)))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run a block with BLAS on one thread, since splitting a sum among several changes its rounding.

    Their number belongs to the whole process, so it is lowered by one thread at a time, and then put back.
    """
    # The shell starts every BLAS with one thread, which then only threadpoolctl can have changed.
    if set(map(os.environ.get, _THREAD_VARIABLES)) != {"1"} or "threadpoolctl" in sys.modules:
        pools = _thread_pools("scipy.linalg" in sys.modules)
        with _blas_limited:
            if any(pool.num_threads > 1 for pool in pools.lib_controllers):
                with pools.limit(limits=1):
                    yield
                return
    yield


def _run_chunk(function: Callable[[Task], Result], parcel: bytes) -> bytes:
    """Return the pickled results and warnings of a pickled chunk of tasks.

    A failure is returned too, so that the one reported does not depend on which worker is quickest.
    """
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import_module("scipy.linalg")  # which a task may load, with a BLAS of its own
    tasks, cautions = pickle.loads(parcel), list[Caution]()
    context = Context()  # which has nothing of the caller's, as in another process
    context.run(overheard.set, cautions.append)
    context.run(_is_in_task.set, True)
    with one_blas_thread():
        try:
            return pickle.dumps(([context.run(function, task) for task in tasks], cautions))
        except Exception as error:
            return pickle.dumps((error, cautions))


def _run_in_worker(work: bytes, parcel: bytes) -> bytes:
    return _run_chunk(pickle.loads(work), parcel)


@cache
def _thread_pools(has_scipy: bool) -> "ThreadpoolController":
    """Return the libraries that are loaded. They are looked for again once SciPy has brought its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _end_with(lifeline: "Connection") -> None:
    """Make this worker exit once the process that it works for has closed its end of the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for that process to answer

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@lru_cache(maxsize=1)
def _pool(size: int) -> tuple["ProcessPoolExecutor", "Connection"]:
    """Return worker processes, and a pipe whose closing ends them, as it does however this process ends."""
    from multiprocessing import Pipe

    from joblib.externals.loky import ProcessPoolExecutor  # whose workers do not run the main script again

    theirs, ours = Pipe(duplex=False)
    env = dict.fromkeys([*_THREAD_VARIABLES, "VECLIB_MAXIMUM_THREADS"], "1")
    pool = ProcessPoolExecutor(size, timeout=_IDLE_SECONDS, initializer=_end_with, initargs=[theirs], env=env)
    return pool, ours


atexit.register(_pool.cache_clear)  # a pool that outlives its module prints a traceback


def _taken(take: Callable[[], bytes]) -> Iterator[bytes]:
    """Yield parcels from one end of a queue until it is empty. Another thread may take from the other."""
    with suppress(IndexError):
        while True:
            yield take()


def _in_processes(work: bytes, parcels: list[bytes], jobs: int) -> Generator[bytes, None, None]:
    """Yield each parcel's outcome. For -1, a thread watches the pace, so a long task holds up no others."""
    waiting, ended = deque(parcels), threading.Event()
    futures: list[Future[bytes]] = []  # of the last parcels, in order
    lifeline = None

    def hand_over() -> None:
        nonlocal lifeline
        from joblib import cpu_count

        # More processes than cores gain nothing, and a slip such as --jobs 200 would exhaust the memory.
        if (size := cpu_count() if jobs == -1 else min(jobs, max(2, cpu_count()))) > 1:
            # Where no process may be started, as in a daemon or without semaphores, the work stays here.
            with suppress(AssertionError, OSError, RuntimeError):
                pool, lifeline = _pool(min(size, len(parcels)))
                rest = reversed(list(_taken(waiting.pop)))
                futures.extend([pool.submit(_run_in_worker, work, parcel) for parcel in rest])

    def watch() -> None:
        start = time.monotonic()
        while not ended.wait(_LOOK_SECONDS):
            if (time.monotonic() - start) * len(waiting) > _WORTH_SECONDS * (len(parcels) - len(waiting)):
                hand_over()
                return

    own, done, watcher = pickle.loads(work), 0, threading.Thread(target=watch if jobs == -1 else hand_over)
    watcher.start()
    try:
        for parcel in _taken(waiting.popleft) if jobs == -1 else ():
            yield _run_chunk(own, parcel)
            done += 1
        ended.set()
        watcher.join()
        for parcel, future in zip_longest(parcels[done:], futures):
            if future and not future.exception():
                yield future.result()
            elif future and jobs != -1:
                raise OSError(_LOST_WORKER) from future.exception()
            else:  # nobody asked for workers, so their failure must not be the command's
                yield _run_chunk(own, parcel)
    finally:
        ended.set()
        watcher.join()
        if lifeline and not (futures and all(each.done() and not each.exception() for each in futures)):
            _pool.cache_clear()
            lifeline.close()


def _sent(data: bytes, client: "Client") -> "Future":
    """Return a future of `data`, sent in tasks, which outlive a worker as scattered data would not."""
    starts = range(0, len(data), _PIECE_BYTES)
    pieces = [client.submit(bytes, data[start : start + _PIECE_BYTES], pure=False) for start in starts]
    return client.submit(bytes.join, b"", pieces, pure=False)


def _on_cluster(work: bytes, parcels: Iterable[bytes], address: str) -> Generator[bytes, None, None]:
    from concurrent.futures import CancelledError

    client = _connect(address)
    from distributed import KilledWorker

    try:
        shared = _sent(work, client)
        sent = (parcel if len(parcel) <= _PIECE_BYTES else _sent(parcel, client) for parcel in parcels)
        for future in [client.submit(_run_in_worker, shared, parcel, pure=False) for parcel in sent]:
            yield _awaited(future, client)
    except KilledWorker:
        raise OSError(
            f"Workers of the Dask cluster at {address!r} keep dying on one task, most likely for want of "
            "memory. Give them more, or use --jobs."
        ) from None
    except Exception as error:
        # What Dask raises depends on the moment at which the connection breaks.
        if client.status == "running" and not isinstance(error, CancelledError | OSError | RuntimeError):
            raise
        raise OSError(
            f"Lost the Dask scheduler at {address!r}, or all its workers, before the work was done. "
            "Check the cluster and run again, or use --jobs."
        ) from None
    finally:
        # A client that is trying to reconnect can fail to close, which must not hide why the run ended.
        with suppress(AssertionError, OSError):
            client.close()


def _awaited(future: "Future", client: "Client") -> bytes:
    """Return the future's result. A worker may restart, but one that is gone must not hang the run."""
    while True:
        try:
            return future.result(timeout=_CONNECT_SECONDS)
        except TimeoutError:
            client.wait_for_workers(1, timeout=_RESTART_SECONDS)


def _connect(address: str) -> "Client":
    """Return a client of the scheduler, once it has workers that all run this version of skewfit."""
    from pkgutil import resolve_name

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "skewfit[dask]", or use --jobs.'
        ) from None
    remedy = "Check the address, such as tcp://host:8786, or use --jobs."
    if not address.strip():
        # Dask would take an empty address as a request to start a cluster of its own.
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}. {remedy}") from None
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        versions = set(client.run(resolve_name, "skewfit:__version__").values())
    except (TimeoutError, ImportError):
        versions = set()
    if versions != {__version__}:
        client.close()
        others = quoted(sorted(versions))
        found = f"workers with skewfit {others}" if others else "no workers, or some without skewfit"
        raise InputError(
            f"The Dask cluster at {address!r} has {found}. "
            f"Start workers with the same version as here, {__version__}."
        )
    return client
