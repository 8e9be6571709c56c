"""The settings that a search may try for our own learners."""

from collections.abc import Callable
from typing import Any, NamedTuple

from agents.recipes import PQN_KEYWORDS, SBX_KEYWORDS

Trial = Any  # Optuna's

_PPO_STEPS_PER_UPDATE = 48 * 1024


class Space(NamedTuple):
    """`suggest` turns a trial into settings. `first` has the first trial's suggestions, if they are not to be drawn."""

    suggest: Callable[[Trial], dict[str, Any]]
    first: dict[str, Any]


def _scale(trial: Trial, name: str, low: float, high: float) -> float:
    """Two digits are enough, and let a recipe repeat the very trial."""
    return float(f"{trial.suggest_float(name, low, high, log=True):.2g}")


def _discount(trial: Trial, name: str, least_gap: float, most_gap: float) -> float:
    return round(1 - _scale(trial, f"1 - {name}", least_gap, most_gap), 6)


def _jax_ppo(trial: Trial) -> dict[str, Any]:
    """Every update has the same number of steps: a day in many environments, or a month in few."""
    n_steps = trial.suggest_categorical("n_steps", [48, 192, 1536])
    first_deviation = _scale(trial, "first deviation", 0.03, 0.5)
    return {
        "steps": 25_000_000,
        "num_envs": _PPO_STEPS_PER_UPDATE // n_steps,
        "learning_rate": _scale(trial, "learning_rate", 5e-4, 1e-2),
        "gamma": _discount(trial, "gamma", 0.002, 0.1),
        "keywords": {
            "n_steps": n_steps,
            "batch_size": 6144,
            "n_epochs": 1,
            "gae_lambda": _discount(trial, "gae_lambda", 0.02, 0.5),
            "deviations": [first_deviation, _scale(trial, "last deviation", 0.01, 0.1)],
        },
    }


def _sac(trial: Trial) -> dict[str, Any]:
    """Ten thousand updates, which take about twice as long as one of PPO's trials."""
    return {
        "steps": 2_400_000,
        "num_envs": 240,
        "learning_rate": _scale(trial, "learning_rate", 1e-3, 1.5e-2),
        "gamma": _discount(trial, "gamma", 0.001, 0.03),
        "keywords": {
            "buffer_size": 2_400_000,
            "batch_size": 256,
            "learning_starts": 11_520,
            "train_freq": 1,
            "gradient_steps": 1,
            "n_steps": trial.suggest_categorical("n_steps", [1, 3]),
            "tau": _scale(trial, "tau", 0.003, 0.06),
            **_entropy(trial, least_weight=0.05, lowest_target=-3.0),
        },
    }


def _entropy(trial: Trial, least_weight: float, lowest_target: float) -> dict[str, Any]:
    return {
        "ent_coef": f"auto_{_scale(trial, 'first entropy weight', least_weight, 2.0)}",
        "target_entropy": round(trial.suggest_float("target_entropy", lowest_target, 0.5), 1),
    }


def _sbx(trial: Trial, **own_keywords: Any) -> dict[str, Any]:
    """The recipes' steps and environments give ten thousand updates, as SAC has."""
    return {
        "learning_rate": _scale(trial, "learning_rate", 5e-4, 1.5e-2),
        "gamma": _discount(trial, "gamma", 0.001, 0.05),
        "keywords": {
            **SBX_KEYWORDS,
            "n_steps": trial.suggest_categorical("n_steps", [1, 3, 8]),
            **_entropy(trial, least_weight=0.01, lowest_target=-4.0),
            **own_keywords,
        },
    }


def _tqc(trial: Trial) -> dict[str, Any]:
    dropped = trial.suggest_categorical("quantiles dropped", [0, 1, 2])
    return _sbx(trial, tau=_scale(trial, "tau", 0.003, 0.1), top_quantiles_to_drop_per_net=dropped)


def _crossq(trial: Trial) -> dict[str, Any]:
    return _sbx(trial, policy_delay=trial.suggest_categorical("policy_delay", [1, 3]))


def _linear_cma(trial: Trial) -> dict[str, Any]:
    return {
        "num_envs": trial.suggest_categorical("episodes for each candidate", [1, 2, 4]),
        "learning_rate": _scale(trial, "learning_rate", 0.3, 1.0),
        "keywords": {
            "candidates": trial.suggest_categorical("candidates", [8, 12, 16, 32]),
            "first_deviation": _scale(trial, "first deviation", 0.01, 0.3),
        },
    }


def _pqn(trial: Trial) -> dict[str, Any]:
    return {
        "learning_rate": _scale(trial, "learning_rate", 7e-4, 1e-2),
        "gamma": _discount(trial, "gamma", 0.002, 0.1),
        "discrete_actions": trial.suggest_categorical("actions", [11, 21, 41]),
        "keywords": {
            **PQN_KEYWORDS,
            "q_lambda": _discount(trial, "q_lambda", 0.03, 0.9),
            "last_epsilon": _scale(trial, "last_epsilon", 0.003, 0.15),
            "exploration_fraction": _scale(trial, "exploration_fraction", 0.1, 0.8),
        },
    }


# PPO and SAC begin at their settings on the day, with γ = 0.98, and SBX's learners at SAC's.
_SHARED_FIRST = {"1 - gamma": 0.02}
_SOFT_FIRST = _SHARED_FIRST | {"n_steps": 1, "learning_rate": 3e-3, "first entropy weight": 0.1, "target_entropy": -2.5}
SPACES = {
    "jax_ppo_plain": Space(
        _jax_ppo,
        _SHARED_FIRST
        | {"n_steps": 48, "learning_rate": 4e-3, "1 - gae_lambda": 0.1}
        | {"first deviation": 0.12, "last deviation": 0.025},
    ),
    "sac_plain": Space(_sac, _SOFT_FIRST | {"tau": 0.02}),
    "tqc": Space(_tqc, _SOFT_FIRST | {"tau": 0.02, "quantiles dropped": 2}),
    "crossq": Space(_crossq, _SOFT_FIRST | {"policy_delay": 3}),
    "linear_cma": Space(_linear_cma, {}),
    "pqn": Space(_pqn, {}),
}
