"""Write one table over several tasks, with your entries beside the published rows."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated

from tyro.conf import arg

from batt_env.common.files import write_text
from experiments import protocol
from experiments.report.across_tasks import tasks_table
from experiments.report.console import console, prepare_folder
from experiments.report.entry_file import EntryFile
from experiments.report.table_formats import as_latex, as_markdown, as_terminal_table

_TASKS_HELP = f"The columns: any of {', '.join(protocol.TASKS)}. By default those of the entries, or else all."


@dataclass(frozen=True)
class Settings:
    """Write one table over several tasks, as Markdown and LaTeX, with your entries beside the published rows.

    Example: battbench table --entries entries/*.json
    """

    entries: tuple[Path, ...] = ()
    """Files of battbench entry. Those of one name, track and options share a row."""
    tasks: Annotated[tuple[str, ...], arg(help=_TASKS_HELP)] = ()
    budget: int | None = None
    """Show each published learner's longest run of at most so many steps, in place of its usual one."""
    out: Path = Path("entries")
    """The folder for table.md and table.tex."""


def run(settings: Settings) -> int:
    entries = [EntryFile.load(path) for path in settings.entries]
    if settings.budget is not None and settings.budget < 1:
        raise ValueError(f"--budget must be positive, got {settings.budget}")
    headers, groups = tasks_table(_tasks(settings, entries), entries, settings.budget)
    cells = list(chain(*groups))
    prepare_folder(settings.out)
    write_text(settings.out / "table.md", as_markdown(headers, cells))
    write_text(settings.out / "table.tex", as_latex(headers, *groups))
    terminal = console()
    terminal.print("", as_terminal_table(headers, cells))
    terminal.print(f"Brackets hold the 95% interval. Wrote {settings.out / 'table'}.md and .tex", soft_wrap=True)
    return 0


def _tasks(settings: Settings, entries: list[EntryFile]) -> list[str]:
    entered = {each.task for each in entries}
    if unknown := {*settings.tasks, *entered} - set(protocol.TASKS):
        raise ValueError(f"there is no task {min(unknown)!r}; the tasks are {', '.join(protocol.TASKS)}")
    if not settings.tasks:
        return [name for name in protocol.TASKS if name in entered or not entered]
    if left_out := entered - set(settings.tasks):
        raise ValueError(f"an entry is for {min(left_out)}, which --tasks leaves out")
    return list(dict.fromkeys(settings.tasks))
