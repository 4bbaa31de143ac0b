"""Why a Dask cluster failed. Dask's own exceptions seldom say, so the scheduler is asked."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kermack.errors import ComputationError, InputError, KermackError, environment_failure

ADDRESS_FORM = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
ASKING = 3.0  # seconds


@contextmanager
def without_client_tracebacks() -> Iterator[None]:
    """Drop the errors that Dask's client logs when it loses its scheduler, since ours say the same in words."""

    def is_kept(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR and not record.exc_info

    with ExitStack() as undo:
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(is_kept)
            undo.callback(logger.removeFilter, is_kept)
        yield


def connection_failure(address: str, trouble: Exception) -> KermackError:
    """The error for a client that could not be connected to `address`."""
    versions = {} if isinstance(trouble, OSError | ValueError) else _dask_versions(address, {})
    if not versions:
        return InputError(f"no Dask scheduler answers at `{address[:80]}`: {trouble!s:.200}", cure=ADDRESS_FORM)
    return _mismatch(versions) or InputError(f"the Dask scheduler at `{address[:80]}` refused: {trouble!s:.200}")


def job_failure(address: str, connection_args: Mapping[str, Any], trouble: Exception) -> KermackError:
    """The error for a job that ended in `trouble`, on the cluster of the scheduler at `address`."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    versions = _dask_versions(address, connection_args)
    if mismatch := _mismatch(versions):
        return mismatch
    is_cut_off = isinstance(trouble, CommClosedError) or "connection-lost" in str(getattr(trouble, "reason", ""))
    if is_cut_off or not versions:
        cause = f"the connection to the Dask scheduler at `{address}` was lost before the runs were done"
        return ComputationError(cause, cure="See that the scheduler is running, and run this again.")
    if isinstance(trouble, CancelledError):
        return ComputationError("the cluster cancelled the runs, as it does when it is restarted")
    if isinstance(trouble, KilledWorker):
        cure = "Their logs say why. Most often they need more memory."
        return ComputationError("several workers died on the same part of the runs", cure=cure)
    if isinstance(trouble, OSError | MemoryError):
        return ComputationError(f"the cluster could not go on: {environment_failure(trouble)}")
    cure = "The scheduler and every worker need the same Kermack and Python as this machine."
    return ComputationError(f"the cluster failed: {trouble!r:.300}", cure=cure)


def _mismatch(versions: Mapping[str, str]) -> InputError | None:
    from distributed import __version__ as ours

    for who, theirs in versions.items():
        if theirs != ours:
            cure = f"Install one version on every machine, as with: python -m pip install distributed=={ours}"
            return InputError(f"{who} has version {theirs} of Dask, and this machine has {ours}", cure=cure)
    return None


def _dask_versions(address: str, connection_args: Mapping[str, Any]) -> dict[str, str]:
    """The version of Dask on the scheduler and on each worker that answers; empty if the scheduler does not.

    It asks without a client, since a client of another version may be unable to connect.
    """
    from distributed.core import rpc

    versions: dict[str, str] = {}

    async def ask() -> None:
        async with rpc(address, connection_args=dict(connection_args)) as scheduler:
            versions["the scheduler"] = (await scheduler.versions())["packages"]["distributed"]
            for worker, reply in (await scheduler.broadcast(msg={"op": "versions"}, on_error="ignore")).items():
                versions[f"the worker at {worker}"] = reply["packages"]["distributed"]

    with ThreadPoolExecutor(1) as pool, suppress(Exception):  # a thread, as a notebook's own has an event loop
        pool.submit(asyncio.run, asyncio.wait_for(ask(), ASKING)).result()
    return versions
