import json
import re
import sys
from dataclasses import asdict
from pathlib import Path

import gymnasium as gym
import pytest
from fickle_jobs import ON_LOOPBACK
from sites import V0

from agents import MPC
from agents.recipes import PLAIN_DAY
from batt_env.task import Task
from dp_baseline import Benchmark
from experiments import profile as command
from experiments.cli import main
from experiments.profile.record import Profile
from experiments.profile.sweep import DIALS
from experiments.report.standings import PUBLISHED

MINE = """
def learn(env, seed, power=0.2, steps=None):
    with open(__file__ + ".calls", "a") as calls:
        calls.write(f"{steps} ")
    on_peak = env.unwrapped.observation_names.index("on_peak")
    return lambda seen: -power - seed / 10 if seen[on_peak] else 0.3

def fails_when_late(env, seed):
    return 1 / 0 if env.spec.kwargs.get("demand_at_end") else learn(env, seed)
"""
SITE = "BatteryDemandChargeGenerated-v0+site=3"
SMALL = ["--env", SITE, "--quick", "--episodes", "4", "--seeds", "2", "--workers", "1", "--learner", "learner.py:learn"]


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    # Longer episodes take seconds to solve.
    monkeypatch.setattr(command, "DIALS", (DIALS[0]._replace(quick_values=(1,)), *DIALS[1:]))
    Path("learner.py").write_text(MINE)
    yield
    sys.modules.pop("learner", None)


def profile(*flags, status=0):
    assert main(["profile", *SMALL, *flags]) == status
    (path,) = Path("profiles").glob("*.json")
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    return Profile.load(path)


def budgets():
    return Path("learner.py.calls").read_text().split()


def test_each_point_is_the_score_at_that_setting_and_the_command_resumes():
    flags = ("--settings", '{"power": 0.3}', "--train-steps", "77")
    record = profile(*flags)
    assert budgets() == ["77"] * 8 * 2
    points = {(each.dial, each.value): each for each in record.points}
    battery = Task.parse(SITE).scenario.battery
    larger = {name: 4 * getattr(battery, name) for name in ("capacity_kwh", "max_charge_kw", "max_discharge_kw")}
    settings = {
        ("noise", 4): {"noise_scale": 4},
        ("demand", 16): {"demand_scale": 16},
        ("battery", 4): {"battery": larger},
    }
    for place, keywords in (settings | {("horizon", 1): {}}).items():
        benchmark = Benchmark(Task.parse(SITE), 4, **keywords)
        policies = [sys.modules["learner"].learn(benchmark.episodes.task.make_env(), seed, 0.3) for seed in range(2)]
        expected = [benchmark.score(each, diagnose=False).score for each in (*policies, MPC(benchmark.scenario))]
        assert [*points[place].scores, points[place].baselines["mpc"]] == pytest.approx(expected, abs=1e-5)
        assert points[place].is_unturned == (not keywords)
    Path("learner.py.calls").write_text("")
    next(Path("profiles/runs").glob("noise0-seed1*")).unlink()
    assert (profile(*flags), budgets()) == (record, ["77"])


def test_a_run_that_fails_stops_no_other(capsys):
    record = profile("--learner", "learner.py:fails_when_late", "--seeds", "1", status=1)
    assert [(each.dial, each.value) for each in record.points if not each.scores] == [("delay", 1)]
    assert "FAILED delay1-seed0" in capsys.readouterr().out


def test_a_dial_turns_one_thing_and_keeps_the_tasks_own_value_and_options():
    task = Task.parse(V0 + '+hide_peak+days=3+battery={"wear_cost_per_kwh":0.01}+start={"energy_kwh":8}')
    horizon, *_, battery = (dial.tasks(task, quick=True) for dial in DIALS)
    assert [each.scenario.days for each in horizon.values()] == [1, 2, 3, 4]
    small = gym.make(V0, **battery[0.25].keywords).unwrapped
    assert small.scenario == task.scenario.changed(
        battery={"capacity_kwh": 2, "max_charge_kw": 1, "max_discharge_kw": 1}, start={"energy_kwh": 2}
    )
    assert "peak" not in small.observation_names


def test_one_of_ours_keeps_the_tasks_own_recipe_at_every_horizon(monkeypatch):
    pytest.importorskip("stable_baselines3")
    orders = []

    def only_look(jobs, *_, **__):
        orders.extend(json.loads(job.order) for job in jobs)
        raise OSError

    monkeypatch.setattr(command, "DIALS", DIALS)
    monkeypatch.setattr(command, "run_missing", only_look)
    main(["profile", "--settings", '{"gamma": 0.9}'])
    recipes = [json.loads(each["training"])["recipe"] for each in orders if "training" in each]
    assert recipes == [asdict(PLAIN_DAY["ppo"]) | {"gamma": 0.9}] * 22 * 3


@pytest.mark.long
def test_one_of_ours_is_profiled_on_a_cluster(monkeypatch):
    pytest.importorskip("stable_baselines3")
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(command, "DIALS", DIALS[3:4])
    monkeypatch.setattr("experiments.profile.picture.DIALS", DIALS[3:4])
    monkeypatch.setattr(command, "BASELINES", ())
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **ON_LOOPBACK) as cluster:
        flags = ("--learner", "ppo_plain", "--train-steps", "100", "--seeds", "1")
        record = profile(*flags, "--scheduler", cluster.scheduler_address)
    assert [len(each.scores) for each in record.points] == [1, 1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--seeds", "0"], "--seeds must be from 1"),
        (["--episodes", "0"], "episodes must be a whole number"),
        (["--settings", "[1]"], "must be a JSON object"),
        (["--settings", '{"steps": 5}'], "give the budget as --train-steps"),
        (["--settings", '{"speed": 5}'], "no run could be finished.*speed"),
        (["--learner", "learner.py:fails_when_late", "--train-steps", "5"], "takes none"),
        (["--learner", "a3c"], "unknown agent"),
        (["--env", "BatteryDemandChargeHome-v0+site=training"], "at one site"),
        (["--env", str(Path(__file__).parents[1] / "stored/scenario_v1.json+replay")], "neither recorded days"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(flags, cause, capsys, monkeypatch):
    monkeypatch.setattr(command, "BASELINES", ())
    assert main(["profile", *SMALL, *flags]) == 2
    assert re.search(cause, capsys.readouterr().err)


def test_the_published_profiles_are_whole():
    profiles = [Profile.load(path) for path in sorted((PUBLISHED / "profiles").glob("*.json"))]
    assert [each.learner for each in profiles] == ["jax_es", "ppo_plain"]
    for each in profiles:
        assert [(point.dial, point.value) for point in each.points] == [(d.name, v) for d in DIALS for v in d.values]
        assert {(len(point.scores), *point.baselines) for point in each.points} == {(3, "rule", "mpc")}
