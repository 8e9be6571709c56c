import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OPTIONAL = ("jax", "stable_baselines3", "torch", "torchrl", "d3rlpy", "minari", "pvlib")
D3RLPY_CHECK = """
import dp_baseline, torch
benchmark = dp_baseline.Benchmark(episodes=3)
by_d3rlpy = benchmark.score(lambda observation: cloned.predict(observation[None])[0])
assert abs(benchmark.score(torch.jit.load("policy.pt")).bill - by_d3rlpy.bill) < 1e-5
"""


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
            yield case("\n".join(examples(page)), page.name)


@pytest.mark.parametrize("script", list(scripts()))
def test_python_examples_run(script, tmp_path, monkeypatch):
    imported = re.findall(r"^(?:from|import) (\w+)", script.replace("agents.rl", "stable_baselines3"), re.MULTILINE)
    if missing := [name for name in imported if name in OPTIONAL and not importlib.util.find_spec(name)]:
        pytest.skip(f"{missing[0]} is not installed")
    if "d3rlpy" in imported:
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
        assert main(["dataset", "--policies", "noisy", "--episodes", "5"]) == 0
        script += D3RLPY_CHECK
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_local_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
