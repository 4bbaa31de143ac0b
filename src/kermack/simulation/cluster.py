"""Batches of runs on a Dask cluster. Only the model travels, so each worker compiles for its own processor."""

import math
import pickle
import queue
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES
from kermack.errors import ComputationError, InputError, KermackError, require
from kermack.simulation.cluster_failures import ADDRESS_FORM, connection_failure, job_failure, without_client_tracebacks
from kermack.simulation.threads import slices

S = TypeVar("S")
P = TypeVar("P")
R = TypeVar("R")

CONNECTING = 10.0  # seconds
WITHOUT_WORKERS = 120.0  # seconds for which a cluster may be empty, as when it is scaling up
_LOOK_EVERY = 1.0  # seconds
_IN_FLIGHT = 3  # parts for each thread of the cluster
_NUMBERS_IN_A_PART = 2**21


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client for an address or a cluster, closed afterwards. A client that is passed in stays open."""
    distributed = require("distributed", "distributed", "running on a cluster")
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise InputError(f"this Dask client is {scheduler.status}", cure="Pass one that is connected.")
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    # Given no address, Dask would take one from its settings or start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"a scheduler is an address or a Dask client, not {scheduler!r:.60}", cure=ADDRESS_FORM)
    with without_client_tracebacks():
        try:
            client = distributed.Client(address.strip(), timeout=CONNECTING, set_as_default=False)
        except Exception as trouble:
            raise connection_failure(address.strip(), trouble) from None
        with client:
            yield client


def map_over_runs(
    scheduler: Any,
    task: Callable[[S, dict[str, Floats]], R],
    shared: S,
    varied: Mapping[str, Floats],
    numbers_each: int,
) -> Iterator[tuple[slice, R]]:
    """Each part of a batch with `task(shared, its columns)`, in the order in which they finish.

    A run takes `numbers_each` numbers. The parts are small enough to send, and many enough to keep every worker busy.
    """
    runs = len(next(iter(varied.values())))
    with connected(scheduler) as client:
        with _explained(client):
            size = min(_NUMBERS_IN_A_PART // numbers_each, runs // (8 * max(_threads(client), 2)), 65_536)
        parts = slices(runs, max(1, size // LANES) * LANES)
        yield from map_on_cluster(client, task, shared, parts, lambda part: {n: x[part] for n, x in varied.items()})


def map_on_cluster(
    client: Any, task: Callable[[S, P], R], shared: S, parts: Iterable[slice], payload: Callable[[slice], P]
) -> Iterator[tuple[slice, R]]:
    """Each part with `task(shared, payload(part))`, as they finish. Dask repeats what a lost worker held."""
    pending: dict[Any, slice] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting, empty_since = iter(parts), None
    with _explained(client), ExitStack() as cleanup:
        cleanup.callback(lambda: [future.release() for future in pending])
        # As a task and not scattered, since the scheduler can make a task's result again.
        packed = client.submit(bytes, pickle.dumps(shared), pure=False)
        while True:
            threads = _threads(client)
            empty_since = None if threads else empty_since or time.monotonic()
            if empty_since and time.monotonic() - empty_since > WITHOUT_WORKERS:
                cure = "Start one with `dask worker ADDRESS`. It needs the same version of Dask as the scheduler."
                raise ComputationError(f"the cluster has had no workers for {WITHOUT_WORKERS:g} seconds", cure=cure)
            for part in islice(waiting, max(0, _IN_FLIGHT * max(threads, 1) - len(pending))):
                future = client.submit(_work, _version(), task, packed, _Sealed(payload(part)), pure=False)
                pending[future] = part
                future.add_done_callback(finished.put)
            if not pending:
                return
            try:
                future = finished.get(timeout=_LOOK_EVERY)
                result = future.result(30 * _LOOK_EVERY)
            except queue.Empty:
                continue
            except TimeoutError:  # its worker was lost just now, and another is doing it again
                future.add_done_callback(finished.put)
                continue
            future.release()
            yield pending.pop(future), result


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    """Turn what Dask raises into an error that gives the cause."""
    address = getattr(client.scheduler, "address", "")  # a client that has closed forgets it
    try:
        yield
    except KermackError:
        raise
    except Exception as trouble:
        raise job_failure(address, client.connection_args, trouble) from trouble


class _Sealed:
    """A wrapper that keeps Dask from looking for tasks inside a part."""

    def __init__(self, part: Any) -> None:
        self.part = part


def _threads(client: Any) -> int:
    return sum(client.nthreads().values())


def _version() -> str:
    return sys.modules["kermack"].__version__


def _work(version: str, task: Callable[[Any, Any], Any], packed: bytes, sealed: _Sealed) -> Any:
    """One task, as a worker runs it."""
    if version != _version():
        raise InputError(f"a worker has Kermack {_version()}, and this is {version}", cure="Install the same.")
    return task(_unpacked(packed), sealed.part)


_unpacked = lru_cache(maxsize=2)(pickle.loads)


def on_disk(shape: tuple[int, ...], dtype: DTypeLike = float) -> NDArray[Any]:
    """An array in a temporary file, which goes when the array does. It can be larger than memory."""
    size, folder = math.prod(shape) * np.dtype(dtype).itemsize, tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        cure = "Keep summaries only, or point TMPDIR at a larger disk."
        raise InputError(f"the results need {size / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} free", cure=cure)
    if not size:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(prefix="kermack-") as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
