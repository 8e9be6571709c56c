from types import SimpleNamespace

import pytest

from experiments.study import runner


class Echo:
    activity = "echoing"
    carry_out = staticmethod(str.encode)
    name = order = file_name = "echo"

    @staticmethod
    def load(path):
        return path.read_bytes()


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    on_loopback = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    said = []
    with distributed.LocalCluster(n_workers=0, processes=False, **on_loopback) as cluster:

        def listen(text):
            said.append(text)
            cluster.scale(1)

        monkeypatch.setattr(runner, "console", lambda: SimpleNamespace(print=listen))
        monkeypatch.setattr(runner, "_CLUSTER_CHECK_SECONDS", 0.1)
        assert runner.run_missing([Echo()], tmp_path, 1, cluster.scheduler_address) == {}
    assert said == ["The scheduler has no workers, and 1 run to do. Ctrl-C stops."]
    assert (tmp_path / "echo").read_bytes() == b"echo"
