"""Under our aids alone, no wrapper is stepped. A wrapper that does nothing makes scoring step them all the same."""

import gymnasium as gym
import numpy as np
import pytest

from agents import aids
from dp_baseline import Benchmark, PolicyError
from dp_baseline.scoring.players.bare import BarePlayer
from dp_baseline.scoring.players.wrapped import WrappedPlayer

GENERATED = "BatteryDemandChargeGenerated-v0"
STACKS = {
    "draw": (1, [aids.stagger, aids.daily_restarts, aids.shape_reward, aids.aim_at_draw]),
    "rule": (3, [aids.finer_clock, aids.refund_idle_cost, aids.scale_reward, aids.steer_rule, aids.finer_clock]),
}


def wavy(outputs, batched):
    def policy(seen):
        return np.sin(9 * seen[..., :outputs] + seen[..., -2:].sum(axis=-1, keepdims=True))

    policy.batched = batched
    return policy


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("options", [{}, {"hide_peak": True, "forecast_steps": 2, "random_start": True}])
@pytest.mark.parametrize("stack", STACKS)
def test_the_bills_are_those_of_the_real_wrappers(stack, options, batched):
    outputs, wrappers = STACKS[stack]
    policy = wavy(outputs, batched)
    quick, stepped = (Benchmark(GENERATED, 4, wrappers=wrappers + more, **options) for more in ([], [gym.Wrapper]))
    assert (type(quick.player(policy)), type(stepped.player(policy))) == (BarePlayer, WrappedPlayer)
    first, second = (each.score(policy, diagnose=False) for each in (quick, stepped))
    np.testing.assert_allclose(first.episode_bills, second.episode_bills, atol=1e-6)
    assert (first.track, first.notes) == (second.track, second.notes)


def test_an_action_of_the_wrong_shape_is_refused_and_real_wrappers_tell_their_progress():
    with pytest.raises(PolicyError, match=r"must have shape \(3,\)"):
        Benchmark(GENERATED, 4, wrappers=[aids.steer_rule]).score(wavy(1, True))
    calls = []
    Benchmark(GENERATED, 4, wrappers=[gym.Wrapper]).score(wavy(1, True), lambda *counts: calls.append(counts))
    assert calls == [(4 * step, 4 * 48) for step in range(49)]
