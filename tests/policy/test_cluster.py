"""On a cluster of separate processes, results are those of threads to the last digit."""

import asyncio
import logging
import os
import signal
import socket
import threading

import numpy as np
import pytest
from clusters import cluster as cluster, local_client

import kermack as km
from kermack.simulation import cluster as layer, cluster_failures

FLU = km.load("flu-campaign")
VARY = {"doses": np.linspace(-10, 200_000, 1001), "beta": np.linspace(2e-5, 3e-5, 1001)}


def test_a_sweep_matches_threads_and_lies_on_disk(cluster):
    here, there = km.sweep(FLU, VARY), km.sweep(FLU, VARY, scheduler=cluster)
    assert here.to_pandas().equals(there.to_pandas()) and here.to_pandas(True).equals(there.to_pandas(True))
    assert here.warnings == there.warnings and len(here.warnings) >= 2
    assert isinstance(there["I"].base.base, np.memmap)


def test_the_command_takes_an_address(cluster, kermack):
    asked = ("sensitivity", "flu-campaign", "--base", "none", "--method", "prcc", "--runs", 300, "--json")
    assert kermack(*asked, "--scheduler", cluster.scheduler.address).json == kermack(*asked).json


def test_a_sweep_runs_again_on_the_cluster_for_an_outcome(cluster, kermack):
    words = "sweep", "sir", "--vary", "beta=0.5:1:20", "--outcome", "final(I + R)", "--summary", "--json"
    found = kermack(*words, "--scheduler", cluster.scheduler.address).json
    assert found["outcome"]["values"] == pytest.approx(np.add(found["final"]["I"], found["final"]["R"]))


def test_an_error_on_a_worker_arrives_as_itself(cluster):
    model = km.parse("A -> B : A\nstages A: n\nn = 2\nA(0) = 1")
    with pytest.raises(km.InputError, match="stages"):
        km.sweep(model, {"n": [0.5] * 20}, scheduler=cluster)


def test_a_worker_killed_midway_loses_nothing(cluster):
    workers, killed = list(cluster.run(os.getpid).values()), []
    assert len({*workers, os.getpid()}) == 3

    def kill_one(done, runs):
        if done > runs // 10 and not killed:
            os.kill(workers[0], getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(done)

    asked = (FLU, "return_ratio > 1", {"doses": (1, 20000), "beta": "5%"})
    there = km.search(*asked, base="none", runs=8000, scheduler=cluster, progress=kill_one)
    assert killed[0] < 4000
    assert there.to_pandas().equals(km.search(*asked, base="none", runs=8000).to_pandas())


def test_a_cluster_without_workers_is_given_up(monkeypatch):
    monkeypatch.setattr(layer, "WITHOUT_WORKERS", 0.01)
    monkeypatch.setattr(layer, "_LOOK_EVERY", 0.02)
    with local_client(workers=0) as empty, pytest.raises(km.ComputationError, match="no workers"):
        km.sweep(FLU, VARY, scheduler=empty)


def test_an_address_where_nobody_listens(monkeypatch):
    monkeypatch.setattr(layer, "CONNECTING", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(km.InputError, match="no Dask scheduler answers"):
            km.sweep(FLU, VARY, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_no_address(scheduler):
    with pytest.raises(km.InputError, match="an address or a Dask client"):
        km.sweep(FLU, VARY, scheduler=scheduler)


def test_results_too_large_for_the_disk_are_refused():
    with pytest.raises(km.InputError, match="TMPDIR"):
        layer.on_disk((10**9, 10**7))


@pytest.fixture
def lone_scheduler():
    """A scheduler without workers, in this process."""
    from distributed import Scheduler

    async def start():
        return await Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")

    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    scheduler = asyncio.run_coroutine_threadsafe(start(), loop).result()
    yield scheduler
    asyncio.run_coroutine_threadsafe(scheduler.close(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


def test_a_scheduler_of_another_version_is_named(lone_scheduler):
    def identity():  # as in a version that takes other arguments
        raise TypeError("identity() got an unexpected keyword argument")

    lone_scheduler.handlers |= {"identity": identity, "versions": lambda: {"packages": {"distributed": "2024.1.0"}}}
    with pytest.raises(km.InputError, match=r"the scheduler has version 2024\.1\.0 of Dask"):
        km.sweep(FLU, VARY, scheduler=lone_scheduler.address)


def test_a_lost_scheduler_is_told_without_tracebacks(lone_scheduler, monkeypatch):
    count, logged = layer._threads, []

    async def cut_off():
        lone_scheduler.stop()
        for comm in list(lone_scheduler._comms):
            comm.abort()

    def count_after_the_loss(client):
        asyncio.run_coroutine_threadsafe(cut_off(), lone_scheduler.loop.asyncio_loop).result()
        return count(client)

    monkeypatch.setattr(layer, "_threads", count_after_the_loss)
    monkeypatch.setattr(cluster_failures, "ASKING", 0.1)
    monkeypatch.setattr(logging.getLogger("distributed.client"), "callHandlers", logged.append)
    with pytest.raises(km.ComputationError, match=r"scheduler at .* was lost") as caught:
        km.sweep(FLU, VARY, scheduler=lone_scheduler.address)
    assert "same Kermack" not in str(caught.value) and not [record for record in logged if record.exc_info]
