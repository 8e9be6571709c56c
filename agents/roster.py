"""Who competes. Every command takes its policies from these two tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from agents.aids.alone import AidAlone
from agents.baselines import Idle, Random
from agents.day_ahead_dp import DayAheadDP
from agents.extras import JAX_HINT, has_extra, hint
from agents.mpc import MPC
from agents.one_peak import OnePeakOptimum, has_several_top_peaks
from agents.peak_blind import PeakBlindOptimum, has_running_peaks
from agents.recipes import DAY, Recipe, Track
from agents.rule import SelfConsumption, ThresholdRule
from batt_env import Scenario
from batt_env.catalogue import BOARD, TABLES
from batt_env.functional.params import refuse_unplayable
from batt_env.task import Task
from dp_baseline import Benchmark, Solution
from dp_baseline.scoring.policies import Policy

PLAIN_SUFFIX = "_plain"
Role = Literal["floor", "optimum", "planner", "aid", "probe"]


class Site(NamedTuple):
    """Where a baseline is about to play. `seed` fixes any tuning episodes."""

    benchmark: Benchmark
    seed: int = 0

    @property
    def model(self) -> Scenario:
        return self.benchmark.episodes.task.without_held_out().scenario


class Baseline(NamedTuple):
    """A policy that does not learn. A command that chooses for itself takes it only where it `fits`.

    A floor shows where the scale begins, a planner is a rival, and an aid is where a learner under it starts. A probe
    shows what some knowledge is worth.
    """

    name: str
    role: Role
    make: Callable[[Site], Policy]
    fits: Callable[[Benchmark], bool] = lambda _: True
    needs_history: bool = False


def _is_optimum_the_reference(benchmark: Benchmark) -> bool:
    return benchmark.reference == "optimum"


def _is_optimum_a_rival(benchmark: Benchmark) -> bool:
    return benchmark.against.has_optimum and not _is_optimum_the_reference(benchmark)


def _has_published_prices(benchmark: Benchmark) -> bool:
    scenario = benchmark.scenario
    return benchmark.against.has_optimum and scenario.has_day_ahead_prices and not scenario.billing


def _remembers_several_peaks(benchmark: Benchmark) -> bool:
    return benchmark.against.has_optimum and has_several_top_peaks(benchmark.scenario)


def _sees_running_peaks(benchmark: Benchmark) -> bool:
    return _is_optimum_the_reference(benchmark) and has_running_peaks(benchmark.scenario)


def _peak_blind(at: Site) -> Policy:
    return PeakBlindOptimum(at.model, at.benchmark.require_optimum(), at.seed)


def _wastes_surplus(benchmark: Benchmark) -> bool:
    scenario = benchmark.scenario
    is_sold_cheaply = scenario.connection or not scenario.at_usual_prices().tariff.net_metered
    return bool(is_sold_cheaply and scenario.process.solar_ceiling_kw)


_BASELINES = (
    Baseline("optimum", "optimum", lambda at: at.benchmark.require_optimum(), _is_optimum_the_reference),
    Baseline("idle", "floor", lambda at: Idle(at.model)),
    Baseline("random", "floor", lambda at: Random(at.model, at.seed)),
    Baseline("self-consumption", "floor", lambda at: SelfConsumption(at.model), _wastes_surplus),
    Baseline("rule", "planner", lambda at: ThresholdRule.tuned(at.model, at.seed)),
    Baseline("mpc", "planner", lambda at: MPC.tuned(at.model, at.seed)),
    Baseline("model optimum", "planner", lambda at: at.benchmark.require_optimum(), _is_optimum_a_rival),
    Baseline("day-ahead dp", "planner", lambda at: DayAheadDP(at.model), _has_published_prices),
    Baseline("one-peak optimum", "planner", lambda at: OnePeakOptimum(at.model), _remembers_several_peaks),
    Baseline("peak-blind optimum", "probe", _peak_blind, _sees_running_peaks),
    Baseline("aim_at_draw alone", "aid", lambda at: AidAlone("draw", at.model)),
    Baseline("steer_rule alone", "aid", lambda at: AidAlone("rule", at.model)),
    Baseline("steer_rule on history alone", "aid", lambda at: AidAlone("history", at.model), needs_history=True),
)
BASELINES = {each.name: each for each in _BASELINES}


def baselines(*roles: Role) -> list[Baseline]:
    return [each for each in _BASELINES if each.role in roles]


def teacher(
    scenario: Scenario, optimum: Callable[[], Solution], resolution: str = "default", discrete_actions: int = 0
) -> DayAheadDP | Solution:
    """The best policy that knows no more than the observations show."""
    return DayAheadDP(scenario, resolution, discrete_actions) if scenario.has_day_ahead_prices else optimum()


class Library(NamedTuple):
    """`train` names a function of (agent, task, seed, report). The releases of `packages` decide its numbers.

    It may need an `extra` besides rl, and its `hint` says so.
    """

    train: str
    packages: tuple[str, ...]
    extra: str | None = None
    hint: str = ""

    @property
    def is_missing(self) -> bool:
        return self.extra is not None and not has_extra(self.extra)


SB3 = Library("agents.rl.training:reinforce", ("stable-baselines3", "sb3-contrib", "torch"))
CLONING = SB3._replace(train="agents.rl.cloning:clone")
JAX = Library("agents.rl.compiled.loop:learn", ("jax", "optax"), "jax", JAX_HINT)
CMA = Library("agents.rl.linear_cma:evolve", ("cma",))
SBX = Library("agents.rl.sbx:reinforce", ("sbx-rl", "flax", "jax", "optax"), "sbx", hint("tqc and crossq", "sbx"))
_PPO, _SAC, _DQN = (f"stable_baselines3:{name}" for name in ("PPO", "SAC", "DQN"))


@dataclass(frozen=True)
class Learner:
    """`code` names its class, and `agents.recipes` has its settings.

    `plain_on` and `aided_on` are the leaderboard's tasks where it has a row, each with any options after it. One that
    `reads_model` is aided by any recipe, and one that `needs_history` trains on recorded days alone. One from outside
    Stable-Baselines3 is `saved_as` the network of a class in it.
    """

    name: str
    library: Library
    code: str
    plain_on: Sequence[str] = ()
    aided_on: Sequence[str] = ()
    reads_model: bool = False
    needs_history: bool = False
    mixes_sites: bool = True
    differentiates: bool = False
    is_discrete: bool = False
    saved_as: str | None = None
    saves_q: bool = False  # in its training rewards, before any scaling

    def track(self, recipe: Recipe) -> Track:
        return "aided" if self.reads_model else recipe.track

    @property
    def plain_name(self) -> str:
        return self.name if self.track(DAY[self.name]) == "plain" else self.name + PLAIN_SUFFIX

    def refuse_unfit(self, task: Task) -> None:
        """Of the task that it would train on."""
        if len(task.site_numbers) > 1 and not self.mixes_sites:
            raise ValueError(f"{self.name} learns one site's optimum, so it takes no mix of sites")
        if self.differentiates and task.scenario.billing:
            raise ValueError(f"{self.name} follows the bill's gradient, which is zero on a lattice")
        if self.library is JAX:
            self._refuse_uncompilable(task)
        if self.library.is_missing:
            raise ImportError(self.library.hint)

    def _refuse_uncompilable(self, task: Task) -> None:
        options = task.options
        refuse_unplayable(task)
        if options.discrete_actions and not self.is_discrete:
            raise ValueError(f"{self.name} has a continuous action, so it takes no discrete_actions")
        if self.needs_history and (not options.history or options.hide_peak):
            raise ValueError(f'{self.name} needs recorded="earlier" and history=True, and must see the running peak')
        if options.recorded and not self.needs_history:
            raise ValueError(f"{self.name} trains on simulated episodes; on recorded days, use jax_recorded")


def _compiled(name: str, code: str, plain_on: Sequence[str], aided_on: Sequence[str] = (), **traits: Any) -> Learner:
    traits.setdefault("saved_as", _PPO)
    return Learner(name, JAX, f"agents.rl.compiled.{code}", plain_on, aided_on, **traits)


def _all_but(*left_out: str) -> list[str]:
    return [name for name in BOARD if name not in left_out]


_HIDDEN_SITE = "generated+hide_site"

# An aided learner is left off where it ended below its action aid alone: SAC on the month, the store and both
# families, and both PPOs on the plants.
_LEARNERS = (
    Learner("ppo", SB3, _PPO, ["day", "generated", _HIDDEN_SITE], ["day", "month", "store", "two-peaks", "homes"]),
    Learner("sac", SB3, _SAC, ["day", "month"], ["day", "two-peaks"]),
    Learner("td3", SB3, "stable_baselines3:TD3"),
    Learner("dqn", SB3, _DQN),
    Learner("recurrent_ppo", SB3, "sb3_contrib:RecurrentPPO", (), [_HIDDEN_SITE]),
    Learner("bc", CLONING, _PPO, reads_model=True, mixes_sites=False),
    _compiled("jax_ppo", "ppo:PPO", _all_but("day", *TABLES["markets"]), _all_but("plants")),
    _compiled(
        "jax_gradient", "gradient:BillGradient", (), _all_but("top-three"), reads_model=True, differentiates=True
    ),
    _compiled(
        "jax_recorded", "recorded:RecordedGradient", (), TABLES["families"], needs_history=True, differentiates=True
    ),
    _compiled("jax_es", "evolution:Evolution", _all_but(*TABLES["others"])),
    Learner("linear_cma", CMA, "cma:CMAEvolutionStrategy", ["day", "month", "top-three"], saved_as=_PPO),
    _compiled("pqn", "pqn:PQN", ["day", "month", *TABLES["others"]], is_discrete=True, saved_as=_DQN, saves_q=True),
    Learner("tqc", SBX, "sbx:TQC", ["day", "month"], saved_as=_SAC, saves_q=True),
    Learner("crossq", SBX, "sbx:CrossQ", ["day", "month"], saved_as=_SAC, saves_q=True),
)
LEARNERS = {each.name: each for each in _LEARNERS}


def learner_and_track(agent: str) -> tuple[Learner, Track]:
    """A command names an agent by its learner, as in ppo, or on the plain track as in ppo_plain."""
    name = agent.removesuffix(PLAIN_SUFFIX)
    if name not in LEARNERS:
        raise ValueError(f"unknown agent {name!r}; the agents are {', '.join(LEARNERS)}")
    return LEARNERS[name], "aided" if name == agent else "plain"


def rows_on_board(*task_names: str) -> list[tuple[str, str]]:
    """Each row's agent and options, such as +hide_site, on any of these tasks. The plain track comes first."""
    plain = [(each.plain_name, place) for each in _LEARNERS for place in each.plain_on]
    aided = [(each.name, place) for each in _LEARNERS for place in each.aided_on]
    rows = ((agent, *place.partition("+")) for agent, place in plain + aided)
    return [(agent, plus + options) for agent, task, plus, options in rows if task in task_names]


def agents_on_board(*task_names: str) -> list[str]:
    return list(dict.fromkeys(agent for agent, _ in rows_on_board(*task_names)))
