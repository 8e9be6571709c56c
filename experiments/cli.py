"""The `battbench` command."""

import importlib
import sys
from collections.abc import Sequence

import tyro

# Each module has a `Settings` dataclass and `run(settings)`, and is imported only when asked for.
COMMANDS = {
    "compare": "solve, train, and score every policy on the same episodes",
    "fit": "fit a scenario to your own meter, weather and tariff files",
    "paper": "redraw the figures of Jones and Peet on our data, and measure their thesis",
    "sweep": "compare on several environments, agents and seeds, on local cores or a cluster",
    "dataset": "write Minari datasets for offline RL",
    "speed": "measure speed, as ratios to peers in the same run",
}


def main(arguments: Sequence[str] | None = None) -> int:
    command, *flags = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command not in COMMANDS:
        asked = command in ("-h", "--help")
        lines = [] if asked else [f"battbench: unknown command {command!r}"]
        lines += ["usage: battbench COMMAND [--help]", *(f"  {name:9}{text}" for name, text in COMMANDS.items())]
        print("\n".join(lines), file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    module = importlib.import_module(f"experiments.{command}")
    try:
        settings = tyro.cli(
            module.Settings, args=flags, prog=f"battbench {command}", config=(tyro.conf.FlagCreatePairsOff,)
        )
        return module.run(settings)
    except (ValueError, OSError, ImportError) as error:
        print(f"battbench {command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"battbench {command}: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
