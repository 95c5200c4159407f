import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

import dyn_opf
from batch.hazards import PATIENCE, hazard, scenarios, wait_for, worker_at
from dyn_opf.cli import main

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def local_cluster(workers):
    # A scheduler serves HTTP even without its dashboard, so that gets a loopback address too.
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **private)


@pytest.fixture(scope="module")
def client():
    """One worker process, so that its death always hits the cases queued behind the one it runs."""
    # Dask's own retries would only cost more restarts, and hide whether ours work.
    settings = {"distributed.scheduler.allowed-failures": 0}
    with (
        dask.config.set(settings),
        local_cluster(1) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def jobs_run(client, function):
    """How many calls of `function` the workers' own logs show as completed."""

    def count(dask_worker):
        log = dask_worker.state.log
        return len({event[0] for event in log if str(event[0]).startswith(function) and event[1] == "put-in-memory"})

    return sum(client.run(count).values())


def test_the_command_solves_files_that_only_the_client_sees(client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # the worker stays in the folder that it was started in
    with open(dyn_opf.read_case("case5_pjm").source, "rb") as original:
        (tmp_path / "grid.m").write_bytes(original.read())
    assert client.submit(os.path.exists, "grid.m").result() is False
    before = jobs_run(client, "solve_case")
    assert main(["batch", "grid.m", "--output", "out", "--scheduler", client.scheduler.address]) == 0
    assert "17,551.89" in capsys.readouterr().out
    assert jobs_run(client, "solve_case") == before + 1


def test_bound_tightening_runs_on_the_cluster(client, capsys):
    """The gap is small enough that the root relaxation does not close it."""
    before = jobs_run(client, "run_job_elsewhere")
    assert main(["solve", "case5_pjm", "--gap", "1e-6", "--json", "--scheduler", client.scheduler.address]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == "optimal" and result["gap"] <= 1e-6
    assert result["objective"] == pytest.approx(17551.89, abs=0.01)
    assert jobs_run(client, "run_job_elsewhere") > before


@posix
def test_a_crash_costs_only_its_case(client):
    first, *others = scenarios(3)
    results = dyn_opf.solve_many([hazard(first, "segfault"), *others], executor=client.get_executor(), method="socp")
    assert [each.status for each in results] == ["unknown", "optimal", "optimal"]
    assert "Dask worker died" in results[0].error


@posix
def test_a_killed_worker_costs_nothing(client, tmp_path):
    first, second = scenarios(2)
    cases = [hazard(first, "hang once", tmp_path / "marker"), second]
    with ThreadPoolExecutor(1) as thread:
        batch = thread.submit(dyn_opf.solve_many, cases, executor=client.get_executor(), method="socp")
        os.kill(victim := worker_at(tmp_path / "marker"), signal.SIGKILL)
        assert [each.status for each in batch.result(PATIENCE)] == ["optimal"] * 2
    assert worker_at(tmp_path / "marker") != victim


def test_a_lost_scheduler_ends_the_batch():
    with (
        ThreadPoolExecutor(1) as thread,
        local_cluster(0) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=3, set_as_default=False) as client,
    ):
        batch = thread.submit(dyn_opf.solve_many, scenarios(2), executor=client.get_executor())
        wait_for(lambda: len(cluster.scheduler.tasks) == 2)
        cluster.close()
        assert ["lost its scheduler" in each.error for each in batch.result(PATIENCE)] == [True, True]
        # Sent while the client tries to reconnect, or after it has stopped trying.
        (late,) = thread.submit(dyn_opf.solve_many, scenarios(1), executor=client.get_executor()).result(PATIENCE)
    assert "lost its scheduler" in late.error or "closed" in late.error


def test_a_client_is_not_taken_for_an_executor(client):
    with pytest.raises(ValueError, match=r"client\.get_executor\(\)"):
        dyn_opf.solve_many(["case5_pjm"], executor=client)


def test_an_absent_scheduler_is_one_line(tmp_path, capsys):
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["batch", "case5_pjm", "--output", str(tmp_path), "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"dyn-opf: no Dask scheduler at {address}")
