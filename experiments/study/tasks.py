"""A task is an environment with options, written as ID+option+option=value."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import gymnasium

from batt_env import Scenario
from batt_env.common.files import clipped
from batt_env.common.seed_ranges import Purpose
from batt_env.ids import as_id, env_arguments, id_of
from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.options import Options
from batt_env.simulation.simulator import Simulator
from dp_baseline import Benchmark
from dp_baseline.episodes import Episodes


@dataclass(frozen=True)
class Task:
    name: str
    scenario: Scenario
    options: Options
    typed: tuple[str, Mapping[str, Any]] | None = field(default=None, compare=False)  # an id, and its keywords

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
                keywords[name] = value if value in ("earlier", "later") else json.loads(value or "true")
            except ValueError:
                raise ValueError(f"the value of {name} in {text!r} must be JSON, such as 21 or true") from None
        check_keywords(keywords)
        keywords |= {name: value for name, value in overrides.items() if value is not None}
        simulator = Simulator(1, **env_arguments(source, **keywords))
        env_id = as_id(source)
        typed = (env_id, keywords) if env_id and "scenario" not in keywords else None
        return cls("+".join([Path(source).name, *parts]), simulator.scenario, simulator.options, typed)

    @property
    def folder_name(self) -> str:
        return clipped(re.sub(r"[^\w+=-]", "_", self.name.replace(".json", "")), 100)

    def without_recording(self) -> Self:
        """The task for whatever must not see the held-out days: simulated, unless it needs real readings."""
        scenario = self.scenario.without_held_out()
        if not self.options.replay:
            return replace(
                self, scenario=scenario, typed=self.typed if scenario.market == self.scenario.market else None
            )
        options = self.options.replace(replay=False, recorded="earlier" if self.options.history else None)
        return replace(self, scenario=scenario, options=options, typed=None)

    def env_kwargs(self) -> dict[str, Any]:
        """Plain keywords that make this task from any id."""
        return {"scenario": self.scenario.model_dump(mode="json"), **self.options.model_dump(exclude_defaults=True)}

    def id_and_keywords(self) -> tuple[str, Mapping[str, Any]]:
        return self.typed or (id_of(self.scenario), self.env_kwargs())

    def make_env(self) -> gymnasium.Env:
        """What the user's own gym.make would give, but for any recorded days."""
        env_id, keywords = self.without_recording().id_and_keywords()
        return gymnasium.make(env_id, **keywords)

    def episodes(self, count: int, seed: int, purpose: Purpose) -> Episodes:
        env_id, keywords = self.id_and_keywords()
        return Episodes(env_id, count, seed, purpose, **keywords)

    def benchmark(self, episodes: int, seed: int, purpose: Purpose = "scoring") -> Benchmark:
        env_id, keywords = self.id_and_keywords()
        return Benchmark(env_id, episodes, seed, purpose=purpose, **keywords)
