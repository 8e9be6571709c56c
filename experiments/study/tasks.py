"""A task is an environment with options, written as ID+option+option=value."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from batt_env import Scenario
from batt_env.ids import env_arguments
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.options import Options
from batt_env.simulation.simulator import Simulator


@dataclass(frozen=True)
class Task:
    name: str
    scenario: Scenario
    options: Options

    @classmethod
    def parse(cls, text: str, **overrides: Any) -> Self:
        """`text` is an id or a scenario file, then any keywords of the environment with JSON values."""
        ends_file = text.rfind(".json") + len(".json") if ".json" in text else 0
        rest, *parts = text[ends_file:].split("+")
        source = text[:ends_file] + rest
        keywords = {}
        for part in parts:
            name, _, value = part.partition("=")
            try:
                keywords[name] = json.loads(value or "true")
            except ValueError:
                raise ValueError(f"the value of {name} in {text!r} must be JSON, such as 21 or true") from None
        check_keywords(keywords)
        simulator = Simulator(1, **env_arguments(source, **{**keywords, **overrides}))
        return cls("+".join([Path(source).name, *parts]), simulator.scenario, simulator.options)

    @property
    def folder_name(self) -> str:
        return re.sub(r"[^\w+=-]", "_", self.name.replace(".json", ""))[:100]

    def without_recording(self) -> Self:
        """The task on the fitted model alone, for whatever must not see the held-out days."""
        return replace(self, scenario=self.scenario.replace(recording=None), options=self.options.replace(replay=False))

    def env_kwargs(self) -> dict[str, Any]:
        """Plain keywords that make this task from any id."""
        return {"scenario": self.scenario.model_dump(mode="json"), **self.options.model_dump(exclude_defaults=True)}
