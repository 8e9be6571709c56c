import json
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from fickle_jobs import ON_LOOPBACK
from real_time_site import spot_site
from sites import random_scenario

from agents.recipes import PLAIN_DAY
from batt_env import FAMILIES
from batt_env.task import Task
from dp_baseline import score
from experiments.cli import main
from experiments.report.standings import PUBLISHED
from experiments.tune.record import Record, Trial
from experiments.tune.spaces import SPACES, Space
from experiments.tune.trials import trial_job

pytest.importorskip("optuna")
from experiments.tune.search import confirm, explore

MINE = """
import os, sys
import numpy
from sites import Foresight

AT_IMPORT = [os.environ.get(name) for name in ("PJRT_NPROC", "XLA_PYTHON_CLIENT_PREALLOCATE")]

def space(trial):
    return {"power": trial.suggest_float("power", 0, 1)}

def learn(env, seed, power):
    with open(__file__ + ".calls", "a") as calls:
        calls.write(".")
    on_peak = env.unwrapped.observation_names.index("on_peak")
    return lambda seen: -power if seen[on_peak] else 0.3

def diverges(env, seed, power):
    return learn(env, seed, power) if power < 0.6 else 1 / 0

def starts_badly(env, seed, power):
    return learn(env, seed, power) if seed not in range(1000, 1004) else sys.exit(0)

def fickle(env, seed, power):
    return learn(env, seed, power) if seed != 999 else 1 / 0

def crashes(env, seed, power):
    assert AT_IMPORT == ["1", "false"]
    return learn(env, seed, power) if seed not in (1001, 1004) else os._exit(1)

def exits(trial):
    sys.exit(0)

def samples(env, seed, power):
    rng = numpy.random.default_rng(seed)
    return lambda seen: rng.uniform(-power, power)

def reads_ahead(env, seed, power):
    return (lambda seen: 0.0), [Foresight]

def broken(env, seed):
    pass

def not_json(trial):
    return {"power": object()}

def rate(trial):
    return {"learning_rate": trial.suggest_float("rate", 1e-3, 1e-2), "num_envs": 64}
"""
HOME = "BatteryDemandChargeHome-v0"
SMALL = ["--env", "site.json", "--episodes", "10", "--trials", "10", "--workers", "1"]
OWN = [*SMALL, "--learner", "learner.py:learn", "--space", "learner.py:space"]


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("learner.py").write_text(MINE)
    random_scenario(1, steps=6).save("site.json")
    yield
    sys.modules.pop("learner", None)


def tune(*flags, out="tuning", status=0):
    assert main(["tune", *flags, "--out", out]) == status
    (path,) = Path(out).glob("*.json")
    return Record.load(path)


def calls():
    return len(Path("learner.py.calls").read_text())


def test_the_search_nears_the_top_of_a_parabola():
    space = Space(lambda trial: {"x": trial.suggest_float("x", -10, 10)}, {"x": -9.0})
    trials = explore(space, 40, lambda runs: [-((trial.settings["x"] - 3) ** 2) for trial, _ in runs], 4)
    misses = [abs(each.settings["x"] - 3) for each in trials]
    assert (len(trials), misses[0]) == (40, 12)
    assert min(misses) < 0.2
    assert sum(misses[-8:]) < sum(misses[:8])


def test_a_lucky_seed_does_not_win():
    trials = [Trial(number=number, settings={}, scores=[luck]) for number, luck in enumerate([0.99, 0.1, 0.8, 0.9])]
    usual = {0: 0.2, 2: 0.8, 3: None}
    confirmed, best = confirm(trials, lambda runs: [usual[trial.number] for trial, _ in runs])
    assert (best, [each.scores for each in confirmed]) == (2, [(0.99, 0.2, 0.2), (0.1,), (0.8, 0.8, 0.8), (0.9,)])


@pytest.mark.parametrize("make", [lambda: random_scenario(1, steps=6), spot_site], ids=["plain", "luck is taken out"])
def test_a_users_learner_is_scored_on_tuning_episodes(make):
    make().save("site.json")
    record = tune(*OWN, "--trials", "4")
    env = gym.make("BatteryDemandCharge-v0", scenario="site.json")
    for trial in record.trials[::3]:
        policy = sys.modules["learner"].learn(env, 0, **trial.settings)
        assert trial.scores[0] == pytest.approx(score(policy, "site.json", 10, purpose="tuning").score, abs=1e-5)
    assert record.trials[record.best].mean_score == max(each.mean_score for each in record.trials)


@pytest.mark.long
def test_a_family_is_tuned_on_all_its_training_sites(monkeypatch):
    monkeypatch.setitem(FAMILIES, HOME, FAMILIES[HOME]._replace(site_count=3))
    keywords = {"step_minutes": 60, "tariff": {"demand_price_per_kw": 0}}
    env = f'{HOME}+step_minutes=60+tariff={{"demand_price_per_kw":0}}'
    (trial,) = tune(*OWN, "--env", env, "--trials", "1").trials
    policy = sys.modules["learner"].learn(gym.make(HOME), 0, **trial.settings)
    by_site = [score(policy, HOME, 10, purpose="tuning", site=site, **keywords).score for site in (0, 1)]
    assert trial.scores[0] == pytest.approx(sum(by_site) / 2, abs=1e-5) != by_site[0]
    order = trial_job(Task.parse(env, site="training"), 10, "ppo", None, trial.replace(settings={}), 0).order
    assert json.loads(json.loads(order)["training"])["env_kwargs"]["site"] == "training"


def test_a_search_resumes_and_an_edit_to_the_learner_runs_it_again():
    first = tune(*OWN)
    assert calls() == 10 + 3 * 2
    lost, damaged = (next(Path("tuning/runs").glob(f"trial{number}-seed100*")) for number in (2, 9))
    lost.unlink()
    damaged.write_text("cut short")
    assert (tune(*OWN), calls()) == (first, 18)
    Path("learner.py").write_text(MINE + "\n")
    assert (tune(*OWN), calls()) == (first, 34)


def test_a_trial_that_fails_stops_no_other(capsys):
    record = tune(*OWN, "--learner", "learner.py:diverges", status=1)
    assert [bool(each.scores) for each in record.trials] == [each.settings["power"] < 0.6 for each in record.trials]
    assert "ZeroDivisionError" in capsys.readouterr().out


def test_a_search_goes_on_when_its_whole_first_batch_fails(capsys):
    record = tune(*OWN, "--learner", "learner.py:starts_badly", status=1)
    assert [bool(each.scores) for each in record.trials] == [False] * 4 + [True] * 6
    assert "FAILED trial0-seed1000: tuning failed: it called sys.exit(0)" in capsys.readouterr().out


def test_finalists_that_all_fail_one_seed_still_give_a_winner(capsys):
    record = tune(*OWN, "--learner", "learner.py:fickle", status=1)
    assert record.trials[record.best].scores == (max(each.scores[0] for each in record.trials),) * 2
    assert "Every finalist failed with some seed" in capsys.readouterr().out


@pytest.mark.long
def test_workers_share_the_machine_and_a_crash_costs_one_trial_even_if_it_runs_alone(monkeypatch):
    for name in ("PJRT_NPROC", "XLA_PYTHON_CLIENT_PREALLOCATE"):
        monkeypatch.delenv(name, raising=False)
    record = tune(*OWN, "--learner", "learner.py:crashes", "--trials", "5", "--workers", "2", status=1)
    assert [bool(each.scores) for each in record.trials] == [True, False, True, True, False]
    assert sys.modules["learner"].AT_IMPORT == ["1", "false"]


@pytest.mark.parametrize("learner", SPACES)
def test_the_installed_optuna_repeats_the_published_searches(learner):
    published = Record.load(PUBLISHED / f"searches/{learner}-BatteryDemandChargeMonth-v0.json").trials
    trials = explore(SPACES[learner], 24, lambda runs: [published[each.number].scores[0] for each, _ in runs], 4)
    assert [each.settings for each in trials] == [each.settings for each in published]


def test_an_optuna_that_searches_otherwise_is_refused(monkeypatch, capsys):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "4.9.0")
    assert main(["tune", *OWN]) == 2
    assert "Optuna 4.9.0 proposes other trials" in capsys.readouterr().err


def test_the_scorers_doubts_are_told_once(capsys):
    tune(*OWN, "--learner", "learner.py:samples", "--trials", "2")
    assert capsys.readouterr().out.count("samples its actions") == 1


def test_a_trial_that_reads_ahead_cannot_win(capsys):
    flags = ["--learner", "learner.py:reads_ahead", "--trials", "1", "--env", "BatteryDemandChargeSolarOnly-v0"]
    assert main(["tune", *OWN, *flags, "--episodes", "60"]) == 2
    assert "above the optimum" in capsys.readouterr().err


@pytest.mark.long
def test_workers_and_a_cluster_make_the_same_search():
    distributed = pytest.importorskip("distributed")
    flags = [*OWN, "--trials", "4"]
    alone = tune(*flags)
    assert tune(*flags, "--workers", "2", out="pool") == alone
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **ON_LOOPBACK) as cluster:
        assert tune(*flags, "--scheduler", cluster.scheduler_address, out="cluster") == alone


@pytest.mark.long
def test_one_of_our_learners_trains_by_the_changed_recipe():
    pytest.importorskip("stable_baselines3")
    from agents.rl import train

    flags = ["--learner", "ppo_plain", "--space", "learner.py:rate", "--trials", "1", "--train-steps", "3072"]
    (trial,) = tune(*SMALL, *flags).trials
    agent = train("ppo", "site.json", seed=1000, recipe=replace(PLAIN_DAY["ppo"], **trial.settings))
    assert trial.scores[0] == pytest.approx(score(agent, "site.json", 10, purpose="tuning").score, abs=1e-5)
    assert (trial.settings["steps"], len(set(trial.scores))) == (3072, 3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--learner", "learner.py:learn"], "needs a --space"),
        ([*OWN, "--learner", "learner.py:absent"], "--learner learner.py:absent: learner.py has no function"),
        ([*OWN, "--learner", "learner.py:broken"], "unexpected keyword argument 'power'"),
        ([*OWN, "--learner", "ppx"], "unknown agent 'ppx'"),
        ([*OWN, "--space", "learner.py:not_json"], "a dict of JSON values"),
        ([*OWN, "--space", "learner.py:exits"], "it called sys.exit(0)"),
        ([*OWN, "--trials", "0"], "--trials must be"),
        ([*OWN, "--episodes", "0"], "episodes must be"),
        ([*OWN, "--env", f"{HOME}+site=2"], "test sites [2] are held out"),
        ([*OWN, "--env", f"{HOME}+site=test"], "test sites [2, 5, 8, 11, 14, 17] are held out"),
        ([*OWN, "--train-steps", "9"], "sets its steps itself"),
        ([*OWN, "--env", f"{Path(__file__).parents[1]}/stored/scenario_v1.json+replay"], "held out for scoring"),
    ],
)
def test_bad_flags_are_named(flags, cause, capsys):
    assert main(["tune", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("tuning/*.json"))


@pytest.mark.parametrize("fields", [[], {"format_version": 2}, {"format_version": 1, "trials": []}])
def test_a_file_that_is_not_a_search_is_refused(fields):
    Path("search.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match="is not a search"):
        Record.load(Path("search.json"))
