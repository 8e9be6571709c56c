"""The `battbench` command."""

import importlib
import importlib.util
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from experiments.study.interrupts import reliable_ctrl_c

# Each module has a `Settings` dataclass and `run(settings)`, and is imported only when asked for.
COMMANDS = {
    "compare": "solve, train, and score every policy on the same episodes",
    "entry": "score your agent's training seeds, and show its place on the leaderboard",
    "fit": "fit a scenario to your own meter, weather and tariff files",
    "sites": "fit a folder of meter files on their earlier days, and replay the later ones",
    "suite": "score one policy across a family's test sites, each against its own optimum",
    "paper": "redraw the figures of Jones and Peet on our data, and measure their thesis",
    "sweep": "compare on several environments, agents and seeds, on local cores or a cluster",
    "leaderboard": "train and score the leaderboard's agents on both tracks, in resumable parts",
    "dataset": "write Minari datasets for offline RL",
    "speed": "measure speed, as ratios to peers in the same run",
}


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's name may hold what the terminal cannot show
    command, *flags = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command not in COMMANDS:
        asked = command in ("-h", "--help")
        lines = [] if asked else [f"battbench: unknown command {command!r}"]
        lines += ["usage: battbench COMMAND [--help]", *(f"  {name:13}{text}" for name, text in COMMANDS.items())]
        print("\n".join(lines), file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    try:
        with reliable_ctrl_c():
            run = _load(command, flags)
        with reliable_ctrl_c():  # anew, so that a press during the imports lets nothing begin
            return run()
    except (ValueError, OSError, ImportError) as error:
        print(f"battbench {command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"battbench {command}: interrupted", file=sys.stderr)
        return 130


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
