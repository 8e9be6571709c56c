"""One function for each aid, which wraps a single or a vector environment alike."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from gymnasium.vector import VectorEnv

from agents.aids import single, vector
from agents.aids.actions import Draw, Steering
from agents.aids.batches import Aims, Clock
from agents.aids.rewards import IdleCost, Potential
from agents.recipes import ONE_DRAW_FOR_TWO_PEAKS, Recipe, can_aim_at_draw
from dp_baseline.scoring.checks.aid_marks import marked


def _kind_of(env: Any) -> Any:
    return vector if isinstance(env, VectorEnv) else single


def _named(wrapper: Any, aid: str) -> Any:
    """Mark its spaces, which a saved model keeps."""
    for name in ("observation_space", "action_space"):
        wrapper.set_space(name, marked(wrapper.space(name), aid, is_needed_to_act=isinstance(wrapper, Aims | Clock)))
    return wrapper


def steer_rule(env: Any) -> Any:
    """The action becomes a threshold rule's settings: a threshold for each demand charge, a ration, and a fill.

    The battery moves toward the fill, from empty at -1 to full at 1. On-peak the draw stays within the threshold or
    the running peak, whichever is higher, as far as the ration allows: to hold it there, the battery discharges no
    faster than would empty it in one step, at -1, to eight hours, at 1. Without that, the worst days' peaks are set at
    an empty battery, where the bill has no gradient.

    A threshold of 0 is the idle battery's mean peak, less half of it or 0.75 of the battery's power, whichever is
    smaller; 1 adds 0.6 of that power. If export always pays less than import costs, nothing is exported that the
    battery could hold.
    """
    return _named(_kind_of(env).ActionAid(env, Steering.of), "steer_rule")


def aim_at_draw(env: Any) -> Any:
    """The action becomes a grid draw. Zero is the running peak, or half the idle battery's mean peak if that is higher.

    An action a asks for 1.2 * (0.15 a + 0.85 a^3) times the battery's power above that. With several demand
    charges it heeds none of their running peaks, so use `steer_rule`.
    """
    aid = _kind_of(env).ActionAid(env, Draw.of)
    if not can_aim_at_draw(env.unwrapped.scenario):
        warnings.warn(ONE_DRAW_FOR_TWO_PEAKS, stacklevel=2)
    return _named(aid, "aim_at_draw")


def finer_clock(env: Any) -> Any:
    """Append the sine and cosine of a clock that goes round in six hours."""
    return _named(_kind_of(env).FinerClock(env), "finer_clock")


def refund_idle_cost(env: Any) -> Any:
    """Add back to the reward what an idle battery would pay for energy, which no action changes."""
    return _named(_kind_of(env).RewardAid(env, IdleCost.of), "refund_idle_cost")


def shape_reward(env: Any, peaks: bool = True, caution: float = 0.0, tuned_floor: bool = False) -> Any:
    """Add to the reward the change in a potential, which leaves the undiscounted bill's optimal policy as it is.

    The potential is the stored energy's worth. With `peaks`, it is less the demand charge up to the flat draw that
    this energy could hold through the next on-peak hours, on a day `caution` deviations worse than the mean.

    Over many days the worst one sets the peak, so there that draw has a floor: half the idle battery's mean peak or,
    with `tuned_floor`, the mean peak of a rule whose thresholds are tuned on episodes that never score. It uses
    the true running peak even if the observation hides it.
    """
    if not math.isfinite(caution):
        raise ValueError(f"caution must be a finite number, got {caution}")
    aid = _kind_of(env).RewardAid(env, lambda scenario: Potential.of(scenario, peaks, caution, tuned_floor))
    return _named(aid, "shape_reward")


def scale_reward(env: Any, scale: float = 1.0) -> Any:
    """Pay `scale` for what a step at full power and the highest energy price costs, at each site alike.

    It goes outside the aids that add money to the reward.
    """
    if not 0 < scale < math.inf:
        raise ValueError(f"scale must be a positive number, got {scale}")
    return _named(_kind_of(env).ScaleReward(env, scale), "scale_reward")


def daily_restarts(env: Any) -> Any:
    """Truncate at midnight. The next episode goes on from there, with a running peak near half the idle battery's.

    Otherwise one exploring step ruins the month's peak, and the other thousand teach only what to do then.
    `info["bill"]` is then no month's bill. Under `demand_at_end`, each day's last reward takes that day's rise of the
    demand charge. Scoring turns it off.
    """
    return _named(_kind_of(env).DailyRestarts(env), "daily_restarts")


def stagger(env: Any) -> Any:
    """As training begins, an untuned rule plays each environment to another point of its episode.

    Otherwise a rollout of a long task sees only one part of it. Scoring turns it off.
    """
    return _named(_kind_of(env).Stagger(env), "stagger")


def wrappers_of(recipe: Recipe) -> list[Callable[[Any], Any]]:
    """The aids of one of our recipes, innermost first."""
    if recipe.action == "history":
        raise ValueError("jax_recorded's aids are built into its agents, and have no wrappers")
    shaping = partial(shape_reward, peaks=recipe.peak_shaping, caution=recipe.caution, tuned_floor=recipe.tuned_floor)
    chosen: list[tuple[bool, Callable[[Any], Any]]] = [
        (recipe.daily_restarts or recipe.stagger, stagger),
        (recipe.daily_restarts, daily_restarts),
        (recipe.idle_cost, refund_idle_cost),
        (recipe.shaping, shaping),
        (recipe.scaling == "model", partial(scale_reward, scale=recipe.reward_scale)),
        (recipe.action == "draw", aim_at_draw),
        (recipe.action == "rule", steer_rule),
        (recipe.finer_clock, finer_clock),
    ]
    return [wrapper for is_used, wrapper in chosen if is_used]
