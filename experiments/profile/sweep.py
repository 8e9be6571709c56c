"""The five dials of a profile, and their values."""

from collections.abc import Callable
from typing import Any, NamedTuple

from batt_env.task import Task

Keywords = dict[str, Any]


class Dial(NamedTuple):
    """`own` is a task's value before the dial is turned, and `keywords` turn it to another."""

    name: str
    label: str
    values: tuple[float, ...]
    quick_values: tuple[float, ...]
    own: Callable[[Task], float]
    keywords: Callable[[Task, float], Keywords]

    def tasks(self, task: Task, quick: bool) -> dict[float, Task]:
        """By value, the task's own among them."""
        own = self.own(task)
        values = sorted({own, *(self.quick_values if quick else self.values)})
        return {value: task if value == own else Task.of(task, **self.keywords(task, value)) for value in values}


def _by_keyword(name: str) -> tuple[Callable[[Task], float], Callable[[Task, float], Keywords]]:
    return lambda task: task.changes.get(name, 1), lambda _, value: {name: value}


def _resized_battery(task: Task, factor: float) -> Keywords:
    """It takes as many hours to fill, and starts as full."""
    battery, start = task.scenario.battery, task.scenario.start
    ratings = {name: factor * getattr(battery, name) for name in ("capacity_kwh", "max_charge_kw", "max_discharge_kw")}
    return {
        "battery": battery.model_dump() | ratings,
        "start": start.model_dump() | {"energy_kwh": factor * start.energy_kwh},
    }


DIALS = (
    Dial(
        "horizon",
        "days in an episode",
        (1, 2, 4, 8, 16),
        (1, 2, 4),
        lambda task: task.scenario.days,
        lambda _, days: {"days": days},
    ),
    Dial("noise", "noise, times the task's", (0, 0.5, 1, 2, 4), (0, 4), *_by_keyword("noise_scale")),
    Dial("demand", "demand price, times the task's", (0, 0.25, 1, 4, 16), (0, 16), *_by_keyword("demand_scale")),
    Dial(
        "delay",
        "demand charge is paid",
        (0, 1),
        (0, 1),
        lambda task: int(task.options.demand_at_end),
        lambda _, value: {"demand_at_end": bool(value)},
    ),
    Dial("battery", "battery, times the task's", (0.25, 0.5, 1, 2, 4), (0.25, 4), lambda _: 1, _resized_battery),
)


def value_in_words(dial_name: str, value: float) -> str:
    return ("as it rises", "at the end")[round(value)] if dial_name == "delay" else f"{value:g}"
