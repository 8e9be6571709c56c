"""The reference under a market: the optimal policy of one who knows the month's prices, but not the load."""

import copy
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from batt_env import Scenario
from batt_env.common.frozen import Floats
from batt_env.processes.prices.months import MONTHS_PER_RUN
from batt_env.simulation.observation import Observer, States
from dp_baseline.episodes import Episodes, Month, Rollout
from dp_baseline.estimates import PolicyValue
from dp_baseline.setting import Setting
from dp_baseline.solver.cache import Cache
from dp_baseline.solver.episode_tables import EpisodeTables
from dp_baseline.solver.lower_bound import lower_bill
from dp_baseline.solver.luck import CLOSE, ROUGH, Guide, luck_in_bills
from dp_baseline.solver.market.grids import MonthGrids
from dp_baseline.solver.pilot import estimate_idle_bill
from dp_baseline.solver.resolution import Resolution
from dp_baseline.solver.solution import Solution, uncrossed


class MarketSolution(Solution):
    """Each month is solved when it is needed, and only the last one's tables are kept.

    An observation's published prices tell which of the scenario's months it is from. `bill_bounds` are means over the
    months that score.
    """

    batched = fully_informed = True
    plays_side_by_side = False  # each month has tables of its own

    def __init__(
        self,
        scenario: Scenario,
        resolution: Resolution,
        setting: Setting,
        cache: Cache,
        memory_bytes: float,
        threads: int,
    ) -> None:
        self.scenario = scenario
        self.setting = setting
        self.resolution = resolution
        self._cache = cache
        self._memory_bytes = memory_bytes
        self._threads = threads
        self._observer = Observer(scenario)
        months = scenario.process.months
        assert months
        self._months = months
        self._episodes = Episodes(scenario, MONTHS_PER_RUN, 0, "scoring")
        # Copies made by `on` share these.
        self._solved: dict[bytes, Solution] = {}
        self._results: dict[str, Floats] = {}
        self._prepare()

    def _prepare(self) -> None:
        """What all months share."""
        settings = self.resolution, self.setting, self._cache, self._memory_bytes, self._threads
        self._grids = MonthGrids(self.scenario, *settings)
        self.weather_grid = self._grids.weather

    def _solve(self, month: Scenario) -> Solution:
        tables = EpisodeTables(self._grids.of(month), self._memory_bytes, self._threads, self.resolution.policy_stride)
        unkept = Cache(month, self.resolution, self.setting, enabled=False)
        return Solution(tables, self.resolution, tables.solve(), unkept)

    def at_prices(self, market_per_kwh: Floats) -> Solution:
        """The solution for one month, given its market's price at each step."""
        key = np.asarray(market_per_kwh, float).tobytes()
        if key not in self._solved:
            self._solved.clear()  # frees its tables before the next are built
            self._solved[key] = self._solve(self.scenario.at_prices(market_per_kwh))
        return self._solved[key].speaking(self.setting.demand_at_end)

    def _kept(self, month: Month, detail: str, compute: Callable[[], ArrayLike]) -> Floats:
        """A small result of a month, which spares it being solved again."""
        part = hashlib.sha256(np.asarray(month.market_per_kwh).tobytes() + detail.encode()).hexdigest()[:24]
        if part not in self._results:
            if (entry := self._cache.load(part, ["result"])) is None:
                entry = {"result": np.asarray(compute())}
                self._cache.save(part, entry)
            self._results[part] = entry["result"]
        return self._results[part]

    def _played(self, month: Month) -> Floats:
        """The battery's power."""
        episodes = month.episodes

        def compute() -> Floats:
            solution = self.at_prices(month.market_per_kwh)
            self._kept(month, "upper", solution._upper_bill)  # while it is at hand
            return episodes.play(solution).battery_kw

        detail = f"{episodes.seeds} {episodes.options.fully_informed()}"
        if episodes.options.is_recorded:  # the scenario's fingerprint leaves those days out
            detail += hashlib.sha256(b"".join(each.tobytes() for each in episodes.play_idle().states)).hexdigest()
        return self._kept(month, detail, compute)

    def _upper(self, month: Month) -> float:
        if not self.is_proved:
            return self.at_prices(month.market_per_kwh)._upper_bill()
        return EpisodeTables(
            self._grids.of(month.episodes.scenario), 0, self._threads, self.resolution.policy_stride
        ).solve()

    def _lower(self, month: Month) -> float:
        return lower_bill(self._grids.for_lower_bound(month.episodes.scenario), self._threads)

    def _mean(self, name: str, compute: Callable[[Month], float]) -> float:
        """Over the episodes."""
        months = self._episodes.by_month()
        counts = [len(self._episodes.seeds[month.chosen]) for month in months]
        bills = [self._kept(month, name, functools.partial(compute, month)) for month in months]
        return float(np.average(bills, weights=counts))

    @functools.cached_property
    def bill_bounds(self) -> tuple[float, float]:
        return uncrossed(self._mean("lower", self._lower), self._mean("upper", self._upper))

    @functools.cached_property
    def measured_value(self) -> PolicyValue:
        raise ValueError("under day-ahead prices, each month has its own: use at_prices(...), or policy_value()")

    def _idle_bill(self) -> float:
        return self._mean("idle", lambda month: estimate_idle_bill(month.episodes.scenario, self.setting))

    def on(self, episodes: Episodes) -> Solution:
        twin = copy.copy(self)
        twin._episodes = episodes
        for name in ("bill_bounds", "relative_gap"):
            vars(twin).pop(name, None)
        return twin

    def play(self, episodes: Episodes) -> Rollout:
        battery_kw = np.empty((self.scenario.steps, len(episodes.seeds)))
        for month in episodes.by_month():
            battery_kw[:, month.chosen] = self._played(month)
        return episodes.play_plan(battery_kw)

    def luck(self, episodes: Episodes, rollouts: Sequence[Rollout], guide: Guide = ROUGH) -> Floats:
        luck = np.empty((len(rollouts), len(episodes.seeds)))
        for month in episodes.by_month():
            plays = [each.of_episodes(month.chosen) for each in rollouts]
            luck[:, month.chosen] = self._luck_in(month, plays, guide)
        return luck

    def _luck_in(self, month: Month, plays: Sequence[Rollout], guide: Guide) -> Floats:
        return luck_in_bills(self._grids.of(month.episodes.scenario), plays, self._threads, guide)

    def guides(self, battery_kw: Callable[[States], Floats] | None) -> list[Guide]:
        """Each is solved for every month, whose prices cause most of the spread anyway."""
        return [CLOSE]

    def by_month(self, episodes: Episodes) -> Iterator[tuple[Solution, slice]]:
        for month in episodes.by_month():
            self._played(month)  # while its tables are at hand
            yield self.at_prices(month.market_per_kwh), month.chosen

    def bill_to_come(self, states: States, battery_kw: Floats | None = None) -> Floats:
        raise ValueError("under day-ahead prices, a state's value depends on its month: use at_prices(...), or value()")

    def _rows_of(self, observations: np.ndarray, steps: np.ndarray) -> np.ndarray:
        window = self._observer.window
        assert window
        rows = np.full(len(steps), -1)
        while (unknown := np.flatnonzero(rows < 0)).size:
            first = unknown[0]
            found = window.rows_showing(observations[first], steps[first], self._months.table)
            if len(np.unique(self._months.table[found], axis=0)) != 1:
                raise ValueError(
                    f"the observation's prices fit {len(found)} of this scenario's months, and the optimum needs to "
                    "know which it is in. For replayed prices, solve the environment's own scenario"
                )
            rows[unknown[window.are_from(observations[unknown], steps[unknown], self._months.table[found[0]])]] = found[
                0
            ]
        return rows

    def _bill_seen(self, batch: Floats, battery_kw: Floats | None = None) -> Floats:
        states = self._observer.decode(batch)
        rows = self._rows_of(batch, states.step)
        bills = np.empty(len(rows))
        for row in np.unique(rows).tolist():
            chosen = rows == row
            own_kw = None if battery_kw is None else battery_kw[chosen]
            bills[chosen] = self.at_prices(self._months.by_step(row)).bill_to_come(states.take(chosen), own_kw)
        return bills

    def _power_seen_kw(self, batch: Floats) -> Floats:
        states = self._observer.decode(batch)
        row, *others = np.unique(self._rows_of(batch, states.step)).tolist()
        if others:
            raise ValueError(
                "the optimum acts in one month of prices at a time, since each takes seconds to solve. For many at "
                "once, use Benchmark.score, or agents.DayAheadDP"
            )
        return self.at_prices(self._months.by_step(row)).best_power_kw(states)
