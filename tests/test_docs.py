import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from sites import bills_in_a_plain_loop

import batt_env
from experiments.cli import main
from experiments.pictures import __main__ as pictures

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OPTIONAL = ("jax", "stable_baselines3", "torch", "torchrl", "d3rlpy", "minari", "pvlib", "skrl", "tianshou", "ray")
D3RLPY_CHECK = """
import dp_baseline, torch
benchmark = dp_baseline.Benchmark(episodes=3)
by_d3rlpy = benchmark.score(lambda observation: cloned.predict(observation[None])[0])
assert abs(benchmark.score(torch.jit.load("policy.pt")).bill - by_d3rlpy.bill) < 1e-5
"""
# Each library's own way of acting, in a plain loop or its own collector, must run up the bills that were scored.
IN_A_PLAIN_LOOP = f"""
import numpy as np
{inspect.getsource(bills_in_a_plain_loop)}
seeds = dp_baseline.Benchmark(episodes=20).episodes.seeds[:3]
bills = bills_in_a_plain_loop(gym.make("BatteryDemandCharge-v0"), act, seeds)
np.testing.assert_allclose(result.episode_bills[:3], bills, atol=1e-4)
assert not result.notes
"""
SKRL_CHECK = """
def act(observation):
    seen = agent.checkpoint_modules["observation_preprocessor"](torch.as_tensor(observation[None]))
    return models["policy"].compute({"observations": seen})[0].detach().numpy()[0]
"""
TIANSHOU_CHECK = """
frozen = VectorEnvNormObs(DummyVectorEnv([lambda: gym.make("BatteryDemandCharge-v0")]), update_obs_rms=False)
frozen.set_obs_rms(envs.get_obs_rms())
own = Collector(ppo, frozen)
own.reset(gym_reset_kwargs={"seed": dp_baseline.Benchmark(episodes=20).episodes.seeds[0]})
assert abs(own.collect(n_episode=1).returns[0] + result.episode_bills[0]) < 1e-4 and not result.notes
actor.deterministic_eval = False
assert "samples its actions" in dp_baseline.score(policy, episodes=3).notes[0]
"""
RLLIB_CHECK = """
import numpy as np, ray
(episode,) = runner.sample(num_episodes=1, explore=False)
np.testing.assert_allclose(policy(np.array(episode.get_observations()[:-1])), episode.get_actions(), atol=1e-5)
assert not ray.is_initialized()
def act(observation):
    return policy(observation[None]).numpy()[0]
"""
TUTORIAL_CHECK = """
assert results["PPO"].score < results["rule"].score
assert final["PPO, less noise"].score_interval[0] > final["rule"].score_interval[1]
"""
CHECKS = {
    "d3rlpy": D3RLPY_CHECK,
    "skrl": SKRL_CHECK + IN_A_PLAIN_LOOP,
    "tianshou": TIANSHOU_CHECK,
    "ray": RLLIB_CHECK + IN_A_PLAIN_LOOP,
}


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def case(script, name):
    trains = re.search(r"torch|stable_baselines3|d3rlpy|agents\.rl", script)
    return pytest.param(script, id=name, marks=[pytest.mark.long] if trains else [])


def scripts():
    """A page's examples build on one another, but for the recipes, of which each stands alone."""
    for page in PAGES:
        if page.name == "own-agent.md":
            yield from (case(each, f"{page.name}-{k}") for k, each in enumerate(examples(page)))
        elif examples(page):
            yield case("\n".join(examples(page)) + TUTORIAL_CHECK * (page.name == "tutorial.md"), page.name)


@pytest.mark.parametrize("script", list(scripts()))
def test_python_examples_run(script, tmp_path, monkeypatch):
    imported = re.findall(r"^(?:from|import) (\w+)", script.replace("agents.rl", "stable_baselines3"), re.MULTILINE)
    if missing := [name for name in imported if name in OPTIONAL and not importlib.util.find_spec(name)]:
        pytest.skip(f"{missing[0]} is not installed")
    if "d3rlpy" in imported:
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
        assert main(["dataset", "--policies", "noisy", "--episodes", "5"]) == 0
    script += "".join(check for library, check in CHECKS.items() if library in imported)
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("env_id", batt_env.ENV_IDS)
def test_each_task_has_a_page_with_the_same_headings_and_its_true_observation(env_id):
    (text,) = (text for page in ROOT.glob("docs/tasks/*.md") if f'gym.make("{env_id}")' in (text := page.read_text()))
    headings = re.findall("^## (.*)", text, re.MULTILINE)
    assert headings == ["Description", "Action", "Observation", "Reward", "Episode", "Versions"]
    count, listed = re.search(r"## Observation\s+(\d+) (.*?)##", text, re.DOTALL).groups()
    names = gym.make(env_id).unwrapped.observation_names
    assert int(count) == len(names)
    if "the day's" not in listed:
        assert re.findall(r"`(\w+)`", listed) == [
            name for name in names if not name.startswith(("site_", "market_price_"))
        ]


def test_one_command_draws_every_picture_that_a_page_shows():
    shown = {Path(path).name for page in PAGES for path in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text())}
    by_the_tutorial = re.findall(r'savefig\("(.*?)"', (ROOT / "docs/tutorial.md").read_text())
    assert shown == {*(f"{name}.png" for name in pictures.FIGURES), *by_the_tutorial}
    assert shown == {path.name for path in ROOT.glob("docs/**/*.png")}


@pytest.mark.long
def test_the_pictures_can_be_drawn(tmp_path):
    names = ("one-day", "net-load", "running-peak", "hindsight", "score", "task-day", "task-month")
    pictures.main(tmp_path, names)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(names)
