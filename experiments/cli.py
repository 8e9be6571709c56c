"""The `battbench` command."""

import importlib
import importlib.util
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from experiments.report.failures import cause_of
from experiments.study.interrupts import reliable_ctrl_c

# Each module has a `Settings` dataclass and `run(settings)`, and is imported only when asked for.
COMMANDS = {
    "compare": "score several policies on one task, against the optimal one",
    "entry": "score your agent's training seeds, and show its place on the leaderboard",
    "table": "write one table over several tasks, with your entries beside the published rows",
    "suite": "score one policy at a family's test sites: those that it did not train on",
    "sweep": "compare on several tasks, agents and seeds, on local cores or a cluster",
    "tune": "search for a learner's best settings, yours or ours, on local cores or a cluster",
    "profile": "follow a learner's score along five dials, such as the horizon and the noise",
    "data": "download the real meter readings of the homes and plants, to train on and to replay",
    "dataset": "write Minari datasets for offline RL",
    "ope": "score importance sampling and fitted Q evaluation on the benchmark of off-policy evaluation",
    "fit": "make a task from your own meter readings and tariff (price list)",
    "sites": "make a task from each meter file in a folder, and replay its later days",
    "leaderboard": "train and score the leaderboard's own agents again, in resumable parts",
    "paper": "redraw the figures of Jones and Peet's paper on our data, and check its claims",
    "speed": "measure speed, as ratios to peers in the same run",
}
_TERMS = "A score is 0 for an idle battery and 1 for the optimal policy. docs/ideas.md explains it, and has a glossary."


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's name may hold what the terminal cannot show
    command, *flags = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command not in COMMANDS:
        asked = command in ("-h", "--help")
        lines = [] if asked else [f"battbench: unknown command {command!r}"]
        lines += ["usage: battbench COMMAND [--help]", *(f"  {name:13}{text}" for name, text in COMMANDS.items())]
        print("\n".join([*lines, _TERMS]), file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    try:
        with reliable_ctrl_c():
            run = _load(command, flags)
        with reliable_ctrl_c():  # anew, so that a press during the imports lets nothing begin
            return _without_exit(run)
    except (ValueError, OSError, ImportError) as error:
        print(f"battbench {command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"battbench {command}: interrupted", file=sys.stderr)
        return 130


def _without_exit(run: Callable[[], int]) -> int:
    try:
        return run()
    except SystemExit as error:
        raise ValueError(f"your code stopped the command: {cause_of(error)}") from error


def _load(command: str, flags: list[str]) -> Callable[[], int]:
    import tyro  # like all that is slow to import, only once Ctrl-C is looked after

    agents = getattr(importlib.util.find_spec("agents"), "origin", None)
    if agents and Path(agents).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        raise ImportError(f"{agents} hides battbench's own package agents; rename it, or keep it off Python's path")
    module = importlib.import_module(f"experiments.{command}")
    settings = tyro.cli(
        module.Settings, args=flags, prog=f"battbench {command}", config=(tyro.conf.FlagCreatePairsOff,)
    )
    return lambda: module.run(settings)


if __name__ == "__main__":
    sys.exit(main())
