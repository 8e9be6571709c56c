import json
import os
import signal
import subprocess
import sys
import time

import pytest
from fickle_jobs import ON_LOOPBACK
from sites import random_scenario

from experiments.cli import main

pytest.importorskip("stable_baselines3")

pytestmark = pytest.mark.long
RUNS = 6


def flags(site, out, steps=6144):
    return (
        f"sweep --envs {site} {site}+hide_peak --train-seeds 3 --train-steps {steps} --episodes 10 --out {out}".split()
    )


def start(arguments):
    """Ctrl-C is switched on by hand, since a test run in the background inherits it switched off."""
    script = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
    script += "from experiments.cli import main; sys.exit(main())"
    return subprocess.Popen([sys.executable, "-c", script, *arguments], start_new_session=True)


def finished(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("runs/[!.]*.npz")}


def numbers(out):
    results = {path.parent.name: json.loads(path.read_text())["policies"] for path in out.glob("*/results.json")}
    return {task: {**policies["ppo"], "seconds": None} for task, policies in results.items()}


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "site.json"
    random_scenario(1, steps=6).save(path)
    return path


@pytest.fixture(scope="module")
def expected(site):
    assert main([*flags(site, site.parent / "serial"), "--workers", "1"]) == 0
    found = numbers(site.parent / "serial")
    assert [len(set(each["score_by_seed"])) for each in found.values()] == [3, 3]
    return found


def test_an_interrupted_sweep_resumes_without_losing_or_repeating_a_run(site, expected, tmp_path):
    psutil, kept = pytest.importorskip("psutil"), {}
    for stop, status in (
        (lambda pid: os.killpg(pid, signal.SIGINT), 130),
        (lambda pid: os.kill(pid, signal.SIGKILL), -9),
    ):
        sweep = start([*flags(site, tmp_path), "--workers", "2"])
        wait_until(lambda before=kept: len(finished(tmp_path)) > len(before))
        workers = psutil.Process(sweep.pid).children()
        stop(sweep.pid)
        assert sweep.wait() == status
        wait_until(lambda workers=workers: not any(each.is_running() and each.status() != "zombie" for each in workers))
        assert kept.items() < finished(tmp_path).items()
        kept = finished(tmp_path)
    assert len(kept) < RUNS
    assert main([*flags(site, tmp_path), "--workers", "1"]) == 0
    assert kept.items() < finished(tmp_path).items()
    assert numbers(tmp_path) == expected


def test_other_settings_do_not_mix_and_a_damaged_run_is_trained_again(site, expected):
    out = site.parent / "serial"
    before = finished(out)
    assert main([*flags(site, out, steps=6145), "--workers", "1"]) == 0
    assert len(finished(out)) == 2 * RUNS
    assert numbers(out) != expected
    (out / "runs" / before.popitem()[0]).write_bytes(b"cut short")
    assert main([*flags(site, out), "--workers", "1"]) == 0
    assert before.items() < finished(out).items()
    assert numbers(out) == expected


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(site, expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    (elsewhere := tmp_path / "workers").mkdir()
    with distributed.LocalCluster(n_workers=0, **ON_LOOPBACK) as cluster, distributed.Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, cwd=elsewhere) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            sweep = start([*flags(site, tmp_path), "--scheduler", cluster.scheduler_address])
            wait_until(lambda: finished(tmp_path) and all(client.processing().values()))
            workers[0].kill()
            assert sweep.wait(timeout=300) == 0
        finally:
            for worker in workers:
                worker.kill()
    assert numbers(tmp_path) == expected
    assert not list(elsewhere.rglob("*.npz"))
