"""Draw every picture of the manual again."""

import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import tyro
from matplotlib import rc_context
from matplotlib.figure import Figure

from batt_env.catalogue import CATALOGUE
from experiments.pictures import ideas, ppo_seeds, standings, tasks
from experiments.profile.picture import published_profiles
from experiments.report.console import prepare_folder, progress_bar, save_figure

_DOCS = Path(__file__).parents[2] / "docs"

FIGURES: dict[str, Callable[[], Figure]] = {
    "one-day": ideas.one_day,
    "net-load": ideas.net_load,
    "running-peak": ideas.running_peak,
    "hindsight": ideas.hindsight,
    "score": ideas.score,
    "standings": standings.overview,
    "budgets": standings.score_against_steps,
    "profiles": published_profiles,
    "ppo-seeds": ppo_seeds.regret_by_seed,
    **{f"task-{each.name}": partial(tasks.episode, each.env_id) for each in CATALOGUE},
}


def _run_tutorial(out: Path) -> None:
    """Its own code saves its pictures, so they are what a reader gets."""
    text = (_DOCS / "tutorial.md").read_text(encoding="utf-8")
    examples = re.findall(r"^```python\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)
    subprocess.run([sys.executable, "-c", "\n".join(examples)], cwd=out, check=True)


def main(out: Path = _DOCS / "pictures", only: tuple[str, ...] = (*FIGURES, "tutorial")) -> None:
    """Draw the manual's pictures. The tutorial's need the rl extra, and ppo-seeds the jax extra.

    Args:
        out: The folder for them.
        only: Which to draw.
    """
    if unknown := set(only) - {*FIGURES, "tutorial"}:
        sys.exit(f"there is no picture {min(unknown)!r}; there are {', '.join(FIGURES)} and tutorial")
    prepare_folder(out)
    for name in only:
        with progress_bar(name), rc_context({"axes.spines.top": False, "axes.spines.right": False}):
            if name == "tutorial":
                _run_tutorial(out)
            else:
                save_figure(FIGURES[name](), out / f"{name}.png")


if __name__ == "__main__":
    tyro.cli(main)
