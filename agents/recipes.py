"""Every setting of every trained agent. They were chosen on tuning episodes, which never score."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from batt_env import Scenario
from dp_baseline.scoring.tracks import TRACKS, Track

# Raise this when a change to the code alters what a recipe trains, so that sweeps do not reuse old runs.
TRAINING_VERSION = 2
LONGEST_DAY_HOURS = 48
ONE_DRAW_FOR_TWO_PEAKS = "aim_at_draw heeds no running peak where there are several demand charges; use steer_rule"

Scaling = Literal["model", "generic", "generic_rewards"]

_SWITCHED_AIDS = ("idle_cost", "shaping", "finer_clock", "stagger", "daily_restarts")


@dataclass(frozen=True)
class Recipe:
    """`network` and `keywords` go to the learner. The learning rate falls to zero: for `jax_es`, along a cosine.
    Only `crossq` holds it, as SBX does.

    These choose among `agents.aids`:

    | field | aid |
    |---|---|
    | `action` | "power" is the environment's own; "draw" is `aim_at_draw`, and "rule" is `steer_rule` |
    | `idle_cost` | `refund_idle_cost` |
    | `shaping`, with `peak_shaping`, `caution` and `tuned_floor` | `shape_reward` |
    | `finer_clock`, `stagger` | the same names |
    | `daily_restarts` | `daily_restarts` and `stagger` |
    | `scaling`, with `reward_scale` | "model" is `scale_reward`, and observations normalised as under an untuned rule |

    An `action` of "history" is `jax_recorded`'s alone: `steer_rule`, round a threshold from the meter's history.

    A `scaling` of "generic" normalises observations and rewards by what the learner itself meets; "generic_rewards"
    does so for the rewards alone. Only `jax_ppo` has `shared_weather`: groups of so many environments live the same
    weather, and each is judged against its group's mean, in which a cloudy day cancels.
    """

    steps: int
    num_envs: int
    learning_rate: float
    gamma: float = 1.0
    reward_scale: float = 1.0
    action: Literal["power", "draw", "rule", "history"] = "power"
    discrete_actions: int = 0
    peak_shaping: bool = True
    caution: float = 0.0
    daily_restarts: bool = False
    network: dict[str, Any] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    idle_cost: bool = True
    shaping: bool = True
    tuned_floor: bool = False
    finer_clock: bool = False
    stagger: bool = False
    shared_weather: int = 1
    scaling: Scaling = "model"

    def __post_init__(self) -> None:
        if self.action not in ("power", "draw", "rule", "history") or self.scaling not in get_args(Scaling):
            raise ValueError(f"a recipe has no action {self.action!r} with scaling {self.scaling!r}")

    def without_aids(self) -> "Recipe":
        off: dict[str, Any] = dict.fromkeys(_SWITCHED_AIDS, False)
        return replace(self, action="power", scaling="generic", shared_weather=1, **off)

    @property
    def track(self) -> Track:
        return "plain" if self == self.without_aids() else "aided"


_LAYERS = {"net_arch": [64, 64]}
_ON_POLICY = {"n_steps": 48, "batch_size": 512, "gae_lambda": 0.9, "n_epochs": 6}
_OFF_POLICY = {"batch_size": 256, "learning_starts": 6144, "train_freq": 1, "gradient_steps": 3, "tau": 0.02}

# The off-policy agents look only a few steps ahead and lean on the shaping: undiscounted, they never
# got past buying low and selling high.
DAY = {
    "ppo": Recipe(
        1_200_000, 128, 3e-3, network=_LAYERS | {"log_std_init": -1.0}, keywords=_ON_POLICY | {"batch_size": 1024}
    ),
    "sac": Recipe(
        128_000,
        32,
        3e-3,
        gamma=0.6,
        network=_LAYERS,
        keywords=_OFF_POLICY | {"ent_coef": "auto_0.1", "target_entropy": -2.5},
    ),
    "td3": Recipe(
        128_000,
        32,
        3e-3,
        gamma=0.6,
        network=_LAYERS,
        keywords=_OFF_POLICY | {"action_noise": 0.1, "target_policy_noise": 0.01},
    ),
    "dqn": Recipe(
        400_000,
        32,
        2e-3,
        gamma=0.7,
        discrete_actions=21,
        network={"net_arch": [128, 128]},
        keywords=_OFF_POLICY
        | {
            "gradient_steps": 1,
            "tau": 1.0,
            "target_update_interval": 3200,
            "exploration_fraction": 0.4,
            "exploration_final_eps": 0.01,
        },
    ),
    "recurrent_ppo": Recipe(
        300_000,
        64,
        3e-3,
        network={"net_arch": [64], "log_std_init": -1.0, "lstm_hidden_size": 32},
        keywords=_ON_POLICY | {"batch_size": 768},
    ),
    "bc": Recipe(200_000, 1, 5e-3, network=_LAYERS, keywords={"batch_size": 512, "rounds": 5, "updates": 20_000}),
}

# Episodes longer than two days. Only PPO and SAC were tuned on these.
LONG = {
    name: replace(recipe, action="draw", caution=2.0, daily_restarts=True, reward_scale=0.1)
    for name, recipe in DAY.items()
}
LONG["ppo"] = replace(
    LONG["ppo"],
    steps=2_400_000,
    learning_rate=2e-3,
    gamma=0.8,
    action="rule",
    network=_LAYERS | {"log_std_init": -1.6},
    # Normalising and clipping would drown the rare, large loss that sets the peak.
    keywords=_ON_POLICY
    | {"n_epochs": 3, "batch_size": 1024, "gae_lambda": 0.6, "normalize_advantage": False, "max_grad_norm": 100},
)
LONG["sac"] = replace(
    LONG["sac"],
    learning_rate=2e-3,
    gamma=0.3,
    keywords=_OFF_POLICY
    | {"ent_coef": "auto_0.003", "target_entropy": -3.0, "gradient_steps": 2, "learning_starts": 0, "batch_size": 512},
)

_RELU = _LAYERS | {"activation": "relu"}
_STEERED: dict[str, Any] = {"action": "rule", "finer_clock": True, "network": _RELU}

DAY["jax_ppo"] = Recipe(
    steps=10_000_000,
    num_envs=1024,
    learning_rate=4e-3,
    reward_scale=0.2,
    shared_weather=4,
    keywords={"n_steps": 48, "batch_size": 6144, "n_epochs": 1, "gae_lambda": 0.9, "deviations": [0.12, 0.025]},
    **_STEERED,
)
# Undiscounted, its critic learns slowly what a higher peak saves later. The tuned floor tells it from the start.
LONG["jax_ppo"] = replace(DAY["jax_ppo"], steps=25_000_000, reward_scale=0.02, tuned_floor=True, stagger=True)

# The bill's gradient is the same with any shaping.
DAY["jax_gradient"] = Recipe(
    steps=10_000_000, num_envs=128, learning_rate=7e-3, reward_scale=2.5, idle_cost=False, shaping=False, **_STEERED
)
LONG["jax_gradient"] = replace(DAY["jax_gradient"], steps=30_000_000, num_envs=32, learning_rate=4e-3)

# Chosen by training on half of a family's training sites, and replaying the other half's earlier days.
DAY["jax_recorded"] = LONG["jax_recorded"] = Recipe(
    steps=16_000_000,
    num_envs=16,
    learning_rate=3e-3,
    action="history",
    idle_cost=False,
    shaping=False,
    network=_RELU,
    keywords={"peak_widths": [0.04, 0.01], "steepest_slope": 2.0, "weight_decay": 0.2},
)

# It sees only whole episodes' returns, so it is plain on either track. With a first deviation of 0.1 it stalled:
# at 0.62 on the store, and 0.83 on two peaks. With 1.3 billion steps, one seed in fourteen stalled there at 0.94.
LONG["jax_es"] = Recipe(
    steps=2_000_000_000,
    num_envs=8,
    learning_rate=0.005,
    network={"net_arch": [17]},
    keywords={"pairs": 20, "deviations": [0.015, 0.003], "hidden_gain": 7.0},
).without_aids()
DAY["jax_es"] = replace(LONG["jax_es"], steps=100_000_000)
_ES_STEPS_WHERE_SLOW = 700_000_000  # on families and markets, so that a seed still takes under three minutes
# Three dozen published prices are three dozen more inputs, whose weights' noise adds up.
_ES_ON_PUBLISHED_PRICES = {"learning_rate": 0.003, "keywords": LONG["jax_es"].keywords | {"deviations": [0.008, 0.003]}}

# The next four have the winners of `battbench tune` on the day and on the month.
DAY["linear_cma"] = Recipe(
    steps=1_000_000,
    num_envs=4,
    learning_rate=0.68,
    network={"net_arch": []},
    keywords={"candidates": 16, "first_deviation": 0.097},
).without_aids()
LONG["linear_cma"] = replace(
    DAY["linear_cma"],
    steps=2_400_000,
    num_envs=2,
    learning_rate=1.0,
    keywords={"candidates": 8, "first_deviation": 0.022},
)

PQN_KEYWORDS = {"n_steps": 16, "batch_size": 256, "n_epochs": 4}
DAY["pqn"] = Recipe(
    steps=1_000_000,
    num_envs=64,
    learning_rate=0.004,
    gamma=0.9946,
    discrete_actions=11,
    network=_LAYERS | {"activation": "normalised_relu"},
    keywords=PQN_KEYWORDS | {"q_lambda": 0.956, "last_epsilon": 0.039, "exploration_fraction": 0.13},
).without_aids()
LONG["pqn"] = replace(
    DAY["pqn"],
    steps=2_400_000,
    learning_rate=0.001,
    gamma=0.988,
    discrete_actions=21,
    keywords=PQN_KEYWORDS | {"q_lambda": 0.75, "last_epsilon": 0.0051, "exploration_fraction": 0.3},
)

SBX_KEYWORDS = {
    "buffer_size": 2_400_000,
    "batch_size": 256,
    "learning_starts": 6000,
    "train_freq": 4,
    "gradient_steps": 4,
}
DAY["tqc"] = Recipe(
    steps=100_000,
    num_envs=10,
    learning_rate=0.015,
    gamma=0.9959,
    network=_RELU,
    keywords=SBX_KEYWORDS
    | {
        "n_steps": 1,
        "ent_coef": "auto_0.011",
        "target_entropy": -3.0,
        "tau": 0.012,
        "top_quantiles_to_drop_per_net": 2,
    },
).without_aids()
LONG["tqc"] = replace(
    DAY["tqc"],
    steps=2_400_000,
    num_envs=240,
    learning_rate=0.0023,
    gamma=0.9962,
    keywords=DAY["tqc"].keywords | {"ent_coef": "auto_0.3", "target_entropy": -1.0, "tau": 0.0069},
)
DAY["crossq"] = replace(
    DAY["tqc"],
    learning_rate=0.0011,
    gamma=0.998,
    keywords=SBX_KEYWORDS | {"n_steps": 1, "ent_coef": "auto_0.19", "target_entropy": -3.7, "policy_delay": 3},
)
LONG["crossq"] = replace(
    LONG["tqc"],
    learning_rate=0.00055,
    gamma=0.977,
    keywords=SBX_KEYWORDS | {"n_steps": 3, "ent_coef": "auto_1.3", "target_entropy": -0.2, "policy_delay": 3},
)

_ONLY_PLAIN = ("jax_es", "linear_cma", "pqn", "tqc", "crossq")

ALGORITHMS = tuple(DAY)

# The bare environment. Cloning is told the optimum's actions and the gradient needs the model, so neither is here.
PLAIN_DAY = {name: DAY[name].without_aids() for name in ("ppo", "sac", "jax_ppo", *_ONLY_PLAIN)}
PLAIN_DAY["sac"] = replace(PLAIN_DAY["sac"], gamma=0.98)  # with no shaping, a short horizon never sees charging pay
UNTUNED_LONG = {name: replace(PLAIN_DAY[name], steps=LONG[name].steps, gamma=0.98) for name in ("ppo", "jax_ppo")}
PLAIN_LONG = UNTUNED_LONG | {name: LONG[name] for name in _ONLY_PLAIN}
# The winners of `battbench tune` on the month.
PLAIN_LONG["jax_ppo"] = replace(
    PLAIN_DAY["jax_ppo"],
    steps=25_000_000,
    num_envs=256,
    learning_rate=0.0022,
    gamma=0.9915,
    keywords={"n_steps": 192, "batch_size": 6144, "n_epochs": 1, "gae_lambda": 0.946, "deviations": [0.39, 0.014]},
)
PLAIN_LONG["sac"] = replace(
    PLAIN_DAY["sac"],
    steps=2_400_000,
    num_envs=240,
    learning_rate=0.0027,
    gamma=0.998,
    keywords={
        "buffer_size": 2_400_000,
        "batch_size": 256,
        "learning_starts": 11_520,
        "train_freq": 1,
        "gradient_steps": 1,
        "n_steps": 3,
        "tau": 0.0048,
        "ent_coef": "auto_1.0",
        "target_entropy": -1.9,
    },
)


def is_long(scenario: Scenario) -> bool:
    return scenario.steps * scenario.step_hours > LONGEST_DAY_HOURS


def can_aim_at_draw(scenario: Scenario) -> bool:
    return len(scenario.tariff.demand_charges) < 2


def recipe_for(algorithm: str, scenario: Scenario, track: Track = "aided") -> Recipe:
    if algorithm not in ALGORITHMS:
        raise ValueError(f"unknown agent {algorithm!r}; the agents are {', '.join(ALGORITHMS)}")
    if track not in TRACKS:
        raise ValueError(f"unknown track {track!r}; the tracks are {' and '.join(TRACKS)}")
    if algorithm == "jax_es" and is_long(scenario) and (scenario.family or scenario.market):
        changes: dict[str, Any] = _ES_ON_PUBLISHED_PRICES if scenario.has_day_ahead_prices else {}
        return replace(LONG[algorithm], steps=_ES_STEPS_WHERE_SLOW, **changes)
    if track == "aided":
        recipe = (LONG if is_long(scenario) else DAY)[algorithm]
        if recipe.action == "draw" and not can_aim_at_draw(scenario):
            # The rule's several settings can be neither one discrete choice, nor cloned from a power.
            return replace(recipe, action="power" if recipe.discrete_actions or algorithm == "bc" else "rule")
        return recipe
    if algorithm not in PLAIN_DAY:
        raise ValueError(f"{algorithm} has no recipe on the plain track; these have: {', '.join(PLAIN_DAY)}")
    return (PLAIN_LONG if is_long(scenario) else PLAIN_DAY)[algorithm]
