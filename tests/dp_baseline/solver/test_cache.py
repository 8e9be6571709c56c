import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from sites import V0, play, random_scenario, wild_policy

from dp_baseline import Resolution, solve
from dp_baseline.solver import cache, solution
from dp_baseline.solver import solve as solver

SCENARIO = random_scenario(0, steps=30)
SMALL = Resolution(energy_nodes=65, peak_nodes=17, weather_nodes=(5,))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BATTBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def answers(scenario=SCENARIO, **kwargs):
    optimum = solve(scenario, SMALL, **kwargs)
    observations = play(gym.make(V0, scenario=scenario), wild_policy(0), 0)["observations"]
    return optimum.bill_bounds, optimum.value(observations).tolist()


def test_a_second_solve_comes_from_disk(folder, monkeypatch):
    first = answers()
    monkeypatch.delattr(solver, "run_pilot")
    monkeypatch.delattr(solution, "lower_bill")
    assert answers(SCENARIO.replace(name="renamed")) == first


def test_scenario_resolution_and_solver_version_each_get_their_own_entry(folder, monkeypatch):
    solve(SCENARIO, SMALL, cache=False)
    assert not folder.exists()
    solve(SCENARIO, SMALL)
    solve(SCENARIO.changed(start={"peak_kw": 0.123}), SMALL)
    solve(SCENARIO, SMALL.replace(peak_nodes=19))
    monkeypatch.setattr(cache, "solver_version", lambda: "next")
    solve(SCENARIO, SMALL)
    assert len(list(folder.iterdir())) == 4


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the cache unpickled a file",)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickled", "another's"])
def test_a_damaged_entry_does_no_harm(folder, damage):
    answers(random_scenario(1, steps=30))
    others = set(folder.iterdir())
    expected = answers()
    for path, other in zip(sorted(set(folder.iterdir()) - others), sorted(others), strict=True):
        content = bytearray(path.read_bytes())
        content[len(content) * 2 // 3] ^= 0x40
        path.write_bytes({"cut": content[:200], "flipped": content, "another's": other.read_bytes()}.get(damage, b""))
        if damage == "pickled":
            np.savez(path, name=np.array(Trap()))
    assert answers() == expected


def test_a_folder_that_cannot_be_written_does_no_harm(folder, monkeypatch):
    folder.write_text("a file, which stops even root")
    monkeypatch.setenv("BATTBENCH_CACHE", str(folder / "below"))
    assert answers() == answers(cache=False)


def test_the_oldest_entries_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("BATTBENCH_CACHE_MB", "0.4")
    folder.mkdir()
    (folder / "mine.npz").write_text("not the cache's")
    for seed in range(8):
        before = set(folder.iterdir())
        solve(random_scenario(seed, steps=30), SMALL)
        assert len(set(folder.iterdir()) - before) == 1
        assert sum(path.stat().st_size for path in folder.iterdir()) <= 0.4 * 2**20
    assert (folder / "mine.npz").exists()


def test_two_processes_share_the_folder(folder, tmp_path):
    SCENARIO.save(tmp_path / "site.json")
    script = f"from dp_baseline import *; print(solve({str(tmp_path / 'site.json')!r}, {SMALL!r}).bill_bounds)"
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert {run.communicate()[0].strip() for run in runs} == {str(answers(cache=False)[0])}
    assert answers() == answers(cache=False)
    assert len(list(folder.iterdir())) == 2
