import json
import pickle
import subprocess
import sys

import gymnasium as gym
import pytest
from sites import V0, bills_in_a_plain_loop, random_scenario

from batt_env.task import Task
from dp_baseline.episodes import Episodes
from experiments.cli import main
from experiments.study.user_policy import find_factory

CLASS_POLICY = (
    "class Mine:\n    def __call__(self, observation):\n        return 0.0\n\ndef make():\n    return Mine()\n"
)


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def make(reference):
    return find_factory(reference).make(Task.parse(V0))[0]


def test_a_factory_may_return_wrappers(tmp_path):
    random_scenario(1).save("site.json")
    (tmp_path / "mine.py").write_text(
        "from gymnasium.wrappers import TransformAction\n"
        "def negate(env): return TransformAction(env, lambda action: -action, env.action_space)\n"
        "def make(): return lambda observation: observation[:1] - 0.5, [negate]\n"
    )
    assert main(["compare", "--scenario", "site.json", "--episodes", "5", "--agents", "--policy", "mine:make"]) == 0
    seeds = Episodes("site.json", 5, 0, "scoring").seeds
    bills = bills_in_a_plain_loop(gym.make(V0, scenario="site.json"), lambda observation: 0.5 - observation[:1], seeds)
    found = json.loads((tmp_path / "results/results.json").read_text())["policies"]["mine:make"]
    assert found["bill"] == pytest.approx(bills.mean())


@pytest.mark.parametrize(
    ("parameters", "gets_env"),
    [
        ("given", True),
        ("given, path='model.zip'", True),
        ("given='model.zip'", False),
        ("given='model.zip', **more", False),
        ("env=None", True),
        ("*, env", True),
    ],
)
def test_only_a_factory_that_asks_gets_the_env(parameters, gets_env, tmp_path):
    (tmp_path / "mine.py").write_text(f"def make({parameters}): return {'env' if 'env' in parameters else 'given'}")
    assert isinstance(make("mine:make"), gym.Env) == gets_env


@pytest.mark.parametrize("name", ["mine.py", "agents.py", "json.py", "my policy.v2.py"])
def test_classes_from_a_file_pickle_and_hide_no_other_module(name, tmp_path):
    (tmp_path / name).write_text(CLASS_POLICY)
    policy = make(f"{name}:make")
    assert type(pickle.loads(pickle.dumps(policy))) is type(policy)
    assert (type(policy).__module__ == "mine") == (name == "mine.py")
    assert sys.modules["json"] is json
    assert hasattr(sys.modules["agents"], "MPC")


def test_a_users_own_agents_module_is_named_as_a_clash(tmp_path):
    (tmp_path / "agents.py").write_text(CLASS_POLICY + "Random = Mine\n")
    (tmp_path / "fails.py").write_text("from agents import Mine as make")
    (tmp_path / "gets_ours.py").write_text("def make():\n    from agents import Random")
    with pytest.raises(ValueError, match=r"same name.*--policy agents\.py:make"):
        find_factory("agents:make")
    for module in ("fails", "gets_ours"):
        with pytest.raises(ValueError, match=r"your agents\.py has the same name.*Rename"):
            find_factory(f"{module}:make")
    run = subprocess.run([sys.executable, "-m", "experiments.cli", "compare"], capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "agents.py hides" in run.stderr


def test_training_workers_do_not_inherit_the_users_folder(tmp_path):
    (tmp_path / "agents.py").write_text(CLASS_POLICY)
    find_factory("agents.py:make")
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("BatteryDemandChargeMonth-v0", {}),
        ("BatteryDemandChargePlant-v0+site=4+hide_peak", {"site": 4, "hide_peak": True}),
    ],
)
def test_the_factory_gets_what_gym_make_would_give(text, keywords, tmp_path):
    (tmp_path / "mine.py").write_text("def make(env): return env")
    assert find_factory("mine:make").make(Task.parse(text))[0].spec == gym.make(text.split("+")[0], **keywords).spec
