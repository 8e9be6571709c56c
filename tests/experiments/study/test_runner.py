import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, process
from types import SimpleNamespace

import pytest
from fickle_jobs import ON_LOOPBACK, fickle

from experiments.study.jobs import runner, workers

CAUSES = {
    "dies": "trying failed: its process died, as in a crash or for lack of memory",
    "exits": "trying failed: it called sys.exit(0)",
    "raises": "trying failed: Unpicklable: this and that",
}
MIXED = [fickle(order) for order in ("first", "dies", "raises", "spawns", "exits", "last")]


def written(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_however_a_job_ends_it_stops_no_other(tmp_path):
    assert runner.run_missing(MIXED, tmp_path, 2, None) == CAUSES
    assert written(tmp_path) == {name: name for name in ("first", "spawns", "last")}


def test_the_same_holds_in_this_process(tmp_path):
    failures = runner.run_missing([fickle("exits"), fickle("raises"), fickle("last")], tmp_path, 1, None)
    assert failures == {name: CAUSES[name] for name in ("exits", "raises")}
    assert written(tmp_path) == {"last": "last"}


def test_a_crash_in_the_only_job_left_does_not_end_the_command(tmp_path):
    (tmp_path / "first").write_text("first")
    assert list(runner.run_missing(MIXED[:2], tmp_path, 2, None)) == ["dies"]
    assert list(runner.run_missing(MIXED[1:2], tmp_path, 2, None, may_crash=True)) == ["dies"]


def test_more_workers_than_windows_allows_in_a_pool_are_taken(tmp_path, monkeypatch):
    """Python's own check of a pool's size runs, but threads stand in for the processes."""

    def pool(count, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(process, "sys", SimpleNamespace(platform="win32"))
            process.ProcessPoolExecutor(count, *arguments).shutdown()
        return ThreadPoolExecutor(count)

    with pytest.raises(ValueError, match="<= 61"):
        pool(62)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    assert runner.run_missing([fickle(f"job{number}") for number in range(70)], tmp_path, 70, None) == {}
    assert len(written(tmp_path)) == 70


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    said = []
    with distributed.LocalCluster(n_workers=0, processes=False, **ON_LOOPBACK) as cluster:

        def listen(text):
            said.append(text)
            cluster.scale(1)

        monkeypatch.setattr(runner, "console", lambda: SimpleNamespace(print=listen))
        monkeypatch.setattr(runner, "_CLUSTER_CHECK_SECONDS", 0.1)
        assert runner.run_missing([fickle("echo")], tmp_path, 1, cluster.scheduler_address) == {}
    assert said == ["The scheduler has no workers, and 1 run to do. Ctrl-C stops."]
    assert written(tmp_path) == {"echo": "echo"}


@pytest.mark.long
def test_on_a_clusters_daemons_too_no_job_stops_another(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **ON_LOOPBACK) as cluster:
        assert runner.run_missing(MIXED, tmp_path, 1, cluster.scheduler_address) == CAUSES
    assert written(tmp_path) == {name: name for name in ("first", "spawns", "last")}


@pytest.mark.long
def test_a_lost_scheduler_is_named_and_the_finished_runs_are_kept(tmp_path):
    pytest.importorskip("distributed")
    script = f"""
import sys, time, distributed
sys.path = {sys.path!r}
cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **{ON_LOOPBACK!r})
print(cluster.scheduler_address, flush=True)
time.sleep(120)
"""
    runs, began = tmp_path / "runs", tmp_path / "began"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as cluster:

        def end_it():
            while cluster.poll() is None and not (began.exists() and (runs / "first").exists()):
                time.sleep(0.02)
            cluster.kill()

        threading.Thread(target=end_it, daemon=True).start()
        address, jobs = cluster.stdout.readline().strip(), [fickle("first"), fickle(f"waits {began}")]
        try:
            with pytest.raises(OSError, match=f"the scheduler at {address} was lost"):
                runner.run_missing(jobs, runs, 1, address)
        finally:
            cluster.kill()
    assert written(runs) == {"first": "first"}
