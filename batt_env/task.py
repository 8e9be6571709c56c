"""Which problem this is, and what may be seen of it."""

import functools
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import gymnasium
import numpy as np

from batt_env.catalogue import ENV_IDS, LISTINGS, Listing, family_named, id_of, site_named
from batt_env.common.files import clipped
from batt_env.common.seed_ranges import Purpose
from batt_env.common.wording import as_sentence
from batt_env.dials import Dials
from batt_env.families import Family, is_several
from batt_env.finite import with_billing
from batt_env.resample import with_step
from batt_env.scenario import Scenario, ScenarioLike, load_scenario, shipped_scenarios
from batt_env.simulation.keywords import SCENARIO_KEYWORDS, check_keywords, suggestion
from batt_env.simulation.options import Options

MAX_STEPS_OF_ALL_SITES = 5_000_000  # their scenarios and tables take about 2 GB
_WORDS = ("earlier", "later", "training", "test")  # values that need no quotes on a command line


class UnknownEnvError(FileNotFoundError, ValueError):
    """Text that is neither an id nor a scenario file, and may have been meant as either."""


@dataclass(frozen=True)
class Task:
    """One site, several of a family, or a list of a user's scenarios, with the options that an agent meets there.

    `scenario` is the first site's, with every keyword applied and every file read. `changes` are the keywords that
    made it of the id's own.
    """

    name: str
    scenario: Scenario
    options: Options
    env_id: str = field(compare=False)
    changes: Mapping[str, Any] = field(compare=False)

    @classmethod
    def of(cls, env: "TaskLike" = ENV_IDS[0], /, **keywords: Any) -> "Task":
        """From an id, anything that names a scenario, a list of those, or a task; and `BatteryEnv`'s keywords."""
        check_keywords(keywords)
        keywords.pop("render_mode", None)
        source = keywords.pop("scenario") if "scenario" in keywords else _scenario_named(env)
        if isinstance(source, Task):
            return source._changed(keywords)
        changes = {name: value for name in SCENARIO_KEYWORDS if (value := keywords.pop(name, None)) is not None}
        options = Options(**keywords)
        if isinstance(changes.get("site"), np.ndarray):
            changes["site"] = changes["site"].tolist()
        if isinstance(source, list | tuple):
            changes.setdefault("site", range(len(source)))
        first_site = _site_numbers(family_named(source), changes.get("site"))[0]
        scenario = _finished(source, options, **changes | {"site": first_site})
        # Any id can make any scenario. A family's sites are numbered.
        env_id = id_of(source) or id_of(re.sub(r"_\d+$", "", scenario.name)) or ENV_IDS[0]
        changes |= {} if id_of(source) else {"scenario": source}
        return cls(scenario.name, scenario, options, env_id, changes)

    def _changed(self, keywords: dict[str, Any]) -> "Task":
        """A part of the scenario that is given as None stays as it is."""
        given = {name: value for name, value in keywords.items() if value is not None or name not in SCENARIO_KEYWORDS}
        return replace(Task.of(self.env_id, **self.keywords | given), name=self.name) if given else self

    @classmethod
    def parse(cls, text: str, **overrides: Any) -> "Task":
        """From a command's ID+option+option=value. An override of None changes nothing."""
        source, keywords = split_keywords(text)
        task = cls.of(source, **keywords | {name: value for name, value in overrides.items() if value is not None})
        return replace(task, name=Path(source).name + text.removeprefix(source))

    @property
    def folder_name(self) -> str:
        return clipped(re.sub(r"[^\w+=-]", "_", self.name.replace(".json", "")), 100)

    @property
    def listing(self) -> Listing | None:
        """Its row of the catalogue, unless the scenario is a user's."""
        return None if "scenario" in self.changes else LISTINGS[self.env_id]

    @property
    def family(self) -> Family | None:
        return family_named(self.listing and self.listing.scenario)

    @property
    def keywords(self) -> dict[str, Any]:
        """With `env_id`, they make this task again."""
        return {**self.changes, **self.options.model_dump(exclude_defaults=True)}

    def plain_keywords(self) -> dict[str, Any]:
        """For another process, which may have none of our files. Of several sites, only the names are sent."""
        if self.names_several_sites:
            return {"scenario": self.env_id, **self.keywords}
        return {"scenario": self.scenario.model_dump(mode="json"), **self.options.model_dump(exclude_defaults=True)}

    def make_env(self) -> gymnasium.Env:
        """As a user's own gym.make would give it, at the first site."""
        return gymnasium.make(self.env_id, **self.first_site.keywords)

    @property
    def site_numbers(self) -> list[Any]:
        return _site_numbers(self.family, self.changes.get("site"))

    @property
    def names_several_sites(self) -> bool:
        """Even if their list has only one."""
        return is_several(self.changes.get("site"))

    @property
    def first_site(self) -> Self:
        site = self.site_numbers[0]
        return self if site is None else replace(self, changes={**self.changes, "site": site})

    @functools.cached_property
    def sites(self) -> list["Task"]:
        """A task for each. Their files are read now."""
        if (count := len(self.site_numbers)) * self.scenario.steps > MAX_STEPS_OF_ALL_SITES:
            raise ValueError(
                f"{count:,} sites of {self.scenario.steps:,} steps are more than the limit of "
                f"{MAX_STEPS_OF_ALL_SITES:,} steps in all; give fewer sites"
            )
        return [self.first_site, *(Task.of(self, site=number) for number in self.site_numbers[1:])]

    def at_sites(self, site: Any) -> "Task":
        """At these sites of its family, such as "training". A task of no family stays as it is."""
        return Task.of(self, site=site) if self.family else self

    def sampled(self, count: int) -> "Task":
        """For what has room for so many sites. The training sites of a generated family are then its first ones."""
        if not self.family or self.changes.get("site") != "training":
            return self
        sample = self.family.training_sample(count)
        return self if len(sample) == len(self.site_numbers) else Task.of(self, site=sample)

    def one_site(self) -> Self:
        """For what cannot mix sites."""
        if self.names_several_sites:
            given = f"site={self.changes['site']!r:.60}" if self.listing else "a list of scenarios"
            raise ValueError(f"{given} names several sites, which gym.make_vec and make_params can mix; here, give one")
        return self

    @property
    def test_sites(self) -> list[int]:
        """Those of its sites that score a family's agents."""
        if self.family:
            held_out = set(self.family.test_sites)
            return [number for number in self.site_numbers if number in held_out]
        named = (site_named(each.scenario.name) for each in self.sites if each.scenario.family)
        return [number for family, number in filter(None, named) if number in family.test_sites]

    def without_held_out(self) -> Self:
        """All that may be trained or tuned on. It is simulated, unless the options need real readings."""
        scenario = self.scenario.without_held_out()
        options = self.options
        if options.replay:
            options = options.replace(replay=False, recorded="earlier" if options.history else None)
        changes = {name: value for name, value in self.changes.items() if name != "prices"}
        if self._is_a_list:
            scenarios = [each.scenario.without_held_out() for each in self.sites]
            changes = {"scenario": scenarios, "site": range(len(scenarios))}
        elif not self.listing:  # a user's file may hold the later days
            changes = {"scenario": scenario}
        return replace(self, scenario=scenario, options=options, changes=changes)

    @property
    def _is_a_list(self) -> bool:
        return self.names_several_sites and not self.listing

    def held_out_played(self) -> str | None:
        """What its episodes show that is kept for scoring."""
        if self.scenario.market and self.scenario.market.replayed:
            return "the replayed prices"
        return "the later days" if self.options.replay else None

    def for_purpose(self, purpose: Purpose) -> Self:
        """Only scoring may play what is held out, or be handed it."""
        if purpose == "scoring":
            return self
        if played := self.held_out_played():
            remedy = 'use recorded="earlier"' if self.options.replay else "leave out prices=, for generated ones"
            raise ValueError(f"{played} are held out for scoring, not for {purpose}; {remedy}")
        return self.without_held_out() if self.scenario.recording or self._is_a_list else self

    def describe(self, episodes: str) -> str:
        """Such as "200 held-out simulated episodes", from "200 {} episodes"."""
        kind = "held-out recorded" if self.options.replay else "fitted" if self.options.recorded else None
        are_prices_real = self.scenario.market and self.scenario.market.replayed
        return episodes.format(kind or "held-out simulated") + ", under real prices" * bool(are_prices_real)


TaskLike = ScenarioLike | Sequence[ScenarioLike] | Task


def split_keywords(text: str) -> tuple[str, dict[str, Any]]:
    """`text` is an id or a scenario file, then any keywords of the environment with JSON values."""
    ends_file = text.rfind(".json") + len(".json") if ".json" in text else 0
    rest, *parts = text[ends_file:].split("+")
    keywords = {}
    for part in parts:
        name, _, value = part.partition("=")
        try:
            keywords[name] = value if value in _WORDS else json.loads(value or "true")
        except ValueError:
            raise ValueError(f"the value of {name} in {text!r} must be JSON, such as 21 or true") from None
    return text[:ends_file] + rest, keywords


def _scenario_named(env: TaskLike) -> TaskLike:
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv) or hasattr(env, "step_async"):
        raise TypeError("give the environment's id or scenario, its keywords and wrappers=, not the environment")
    if not isinstance(env, str):
        return env
    name = env.removeprefix("batt_env:")
    if name in LISTINGS:
        return LISTINGS[name].scenario
    shipped = shipped_scenarios()
    if not (env in shipped or env.endswith(".json") or os.path.exists(env)):
        raise UnknownEnvError(
            f"unknown environment {env!r}.{suggestion(name, [*ENV_IDS, *shipped])} "
            f"There is no scenario file of that name, and the ids are {', '.join(ENV_IDS)}"
        )
    return env


def _site_numbers(family: Family | None, site: Any) -> list[Any]:
    """`load_scenario` refuses any that is no site."""
    if not is_several(site):
        return [site]
    if isinstance(site, range) and len(site) > MAX_STEPS_OF_ALL_SITES:
        raise ValueError(f"site= names {len(site):,} sites, far more than there are")
    if not (numbers := list(getattr(family, f"{site}_sites", [site]) if isinstance(site, str) else site)):
        raise ValueError("site=, or the list of scenarios, names no site")
    return numbers


def _finished(
    source: Any, options: Options, site: Any, prices: Any = None, step_minutes: int | None = None, **parts: Any
) -> Scenario:
    billing, lattice_kw = (parts.pop(name, None) for name in ("billing", "lattice_kw"))
    dials = Dials(**{name: parts.pop(name) for name in Dials.model_fields if name in parts})
    scenario = _listed(source, site) if isinstance(source, list | tuple) else load_scenario(source, site)
    scenario = scenario.changed(**parts, lattice_kw=lattice_kw if scenario.billing else None)  # they must fit together
    if options.hide_site and not (scenario.family and scenario.family.traits):
        raise ValueError("hide_site hides the constants that tell a family's sites apart, and this scenario has none")
    _refuse_unfit_for_real_data(scenario, options, dials, prices is not None)
    if step_minutes is not None:
        scenario = with_step(scenario, step_minutes)
    scenario = dials.turned(_with_readings(scenario, options) if options.is_recorded else scenario)
    scenario = dials.priced(with_billing(scenario, billing, lattice_kw))
    _ = scenario.rule_table  # one that is too large, or does not fit, is refused now
    return scenario if prices is None else _with_real_prices(scenario, prices)


def _listed(sources: Sequence[Any], site: Any) -> Scenario:
    if not isinstance(site, int) or not 0 <= site < len(sources):
        raise ValueError(
            f"site must be a place in the list of scenarios, from 0 to {len(sources) - 1}; got {site!r:.80}"
        )
    source: Any = _scenario_named(sources[site])
    return load_scenario(source)


def _refuse_unfit_for_real_data(scenario: Scenario, options: Options, dials: Dials, is_given_prices: bool) -> None:
    has_real_prices = is_given_prices or bool(scenario.market and scenario.market.replayed)
    if is_given_prices and not scenario.has_day_ahead_prices:
        raise ValueError("prices= replays day-ahead prices, and this scenario's tariff follows no market of those")
    if has_real_prices and options.is_recorded:
        raise ValueError("prices= replays other days than the recorded ones; fit the site to both files, with --prices")
    if dials.noise_scale != 1 and (has_real_prices or options.is_recorded):
        real = "recorded days" if options.is_recorded else "real prices"
        raise ValueError(f"noise_scale changes a model's noise, so it has no meaning on {real}")
    if options.replay and (dials.days or 0) > scenario.days:
        raise ValueError(f"the later days are kept as episodes of {scenario.days} days, so days= can only shorten them")


def _with_real_prices(scenario: Scenario, prices: Any) -> Scenario:
    """`prices` is a Series, or a file that `read_prices` can read unaided."""
    from batt_env.fit.prices.days import real_months  # pandas is slow to import

    assert scenario.market
    assert scenario.market.day_ahead
    months, doubts, notes = real_months(prices, scenario.days, scenario.market.day_ahead, scenario.currency)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    notes = list(dict.fromkeys([*scenario.notes, *map(as_sentence, [*doubts, *notes])]))
    return scenario.changed(market={"replayed": months}).replace(notes=notes)


def _with_readings(scenario: Scenario, options: Options) -> Scenario:
    """With the days that the options play. For the earlier ones it holds no later day, so nothing can show one."""
    if scenario.family and scenario.family.is_generated and not (scenario.earlier or scenario.recording):
        raise ValueError("a generated site has no recorded days")
    lacks_earlier = not scenario.earlier and (options.recorded or options.history)
    lacks_later = options.replay and not scenario.recording
    if (lacks_earlier or lacks_later) and scenario.family and (site := site_named(scenario.name)):
        from batt_env.fit.family_days import family_days  # pandas is slow to import

        kept = family_days(*site, scenario.step_minutes, with_later=lacks_later)
        scenario = scenario.replace(
            earlier=kept.earlier if lacks_earlier else scenario.earlier,
            recording=kept.recording if lacks_later else scenario.recording,
        )
    if options.replay and not scenario.recording:
        raise ValueError("this scenario has no recorded days to replay; fit it with --hold-out")
    if options.recorded and not scenario.earlier:
        raise ValueError("this scenario does not hold the days that it was fitted to; fit it with --keep-days")
    return scenario.without_held_out() if options.recorded and scenario.recording else scenario
