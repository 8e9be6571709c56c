"""The settings that a search may try for our own learners."""

from collections.abc import Callable
from typing import Any, NamedTuple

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
            "ent_coef": f"auto_{_scale(trial, 'first entropy weight', 0.05, 2.0)}",
            "target_entropy": round(trial.suggest_float("target_entropy", -3.0, 0.5), 1),
        },
    }


# Each begins at the day's settings, with γ = 0.98.
_SHARED_FIRST = {"1 - gamma": 0.02}
SPACES = {
    "jax_ppo_plain": Space(
        _jax_ppo,
        _SHARED_FIRST
        | {"n_steps": 48, "learning_rate": 4e-3, "1 - gae_lambda": 0.1}
        | {"first deviation": 0.12, "last deviation": 0.025},
    ),
    "sac_plain": Space(
        _sac,
        _SHARED_FIRST
        | {"n_steps": 1, "learning_rate": 3e-3, "tau": 0.02}
        | {"first entropy weight": 0.1, "target_entropy": -2.5},
    ),
}
