"""Every building block and operator against direct evaluation."""

import numpy as np
import pytest

from dp_baseline import separable as sep

STEPS = 5
T = np.arange(STEPS)


def cost(x, u, t):
    return x[0] * u[1] + (t + 1) * np.sin(x[1])


def other(x, u, t):
    return u[0] - 0.3 * t


def last(x):
    return x[0] - x[1]


def along(function, x, u):
    return np.array([function(x[t], u[t], t) for t in T])


def tangled(x, u):
    return (x[:-1, 0] * u[::-1, 1]).sum(axis=0) * x[-1, 1] + np.median(u[:, 0], axis=0)


BLOCKS = {
    "sum": (sep.total(cost, last), 1, lambda x, u: along(cost, x, u).sum() + last(x[-1])),
    "maximum": (sep.maximum(cost, last), 1, lambda x, u: max(*along(cost, x, u), last(x[-1]))),
    "window": (sep.maximum(other, window=range(2, 4)), 1, lambda x, u: along(other, x, u)[2:4].max()),
    "visits": (
        sep.count_visits(lambda x, u, t: x[0] > u[0], lambda x: x[1] > 0),
        1,
        lambda x, u: np.count_nonzero(x[:-1, 0] > u[:, 0]) + (x[-1, 1] > 0),
    ),
    "variance": (sep.variance(lambda x, t: x[0] + t), 2, lambda x, u: (STEPS + 1) * np.var(x[:, 0] + range(STEPS + 1))),
    "norms": (
        sep.mixed_p_norm([cost, other], [3, 1.5]),
        2,
        lambda x, u: np.linalg.norm(along(cost, x, u), 3) + np.linalg.norm(along(other, x, u), 1.5),
    ),
    "utility": (sep.utility_of_sum(np.tanh, other), 1, lambda x, u: np.tanh(along(other, x, u).sum())),
    "history": (sep.full_history(tangled, STEPS, 2, 2), 4 * STEPS, tangled),
}


def trajectories(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(STEPS + 1, 2, 6)), rng.normal(size=(STEPS, 2, 6))


def assert_evaluates_like(objective, direct, seed):
    x, u = trajectories(seed)
    expected = [direct(x[..., k], u[..., k]) for k in range(6)]
    np.testing.assert_allclose(objective(x, u), expected, atol=1e-9)
    assert objective(x[..., 0], u[..., 0]) == pytest.approx(expected[0])


@pytest.mark.parametrize("name", BLOCKS)
def test_each_block(name):
    objective, dimension, direct = BLOCKS[name]
    assert objective.dimension == dimension
    assert_evaluates_like(objective, direct, 0)


def random_expression(rng, depth):
    if not depth:
        objective, _, direct = BLOCKS[rng.choice(list(BLOCKS))]
        return objective, direct
    (a, f), (b, g), number = (
        random_expression(rng, depth - 1),
        random_expression(rng, rng.integers(depth)),
        rng.normal(),
    )
    return [
        (a + b, lambda x, u: f(x, u) + g(x, u)),
        (a - b, lambda x, u: f(x, u) - g(x, u)),
        (a * b, lambda x, u: f(x, u) * g(x, u)),
        (a.then(np.arctan), lambda x, u: np.arctan(f(x, u))),
        (np.float64(number) * a + 2, lambda x, u: number * f(x, u) + 2),
        (1 - a, lambda x, u: 1 - f(x, u)),
    ][rng.integers(6)]


@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_and_their_augmented_problems(seed):
    objective, direct = random_expression(np.random.default_rng(seed), 3)
    assert_evaluates_like(objective, direct, seed)
    problem = sep.Problem(lambda x, u, t: 0.5 * x + u, objective, [1, 2], STEPS, ([-1, -1], [1, 1]))
    augmented, inputs = sep.augment(problem), trajectories(seed)[1][..., :1]
    states, paid = [augmented.start], 0
    for t in range(STEPS):
        paid += augmented.objective.stage_cost(states[-1], inputs[t], t)
        states.append(augmented.move(states[-1], inputs[t], t, None))
    assert augmented.objective.extra_states == 0
    assert max(map(len, states)) <= 2 + objective.extra_states
    expected = direct(np.array([z[:2, 0] for z in states]), inputs[..., 0])
    assert (paid + augmented.objective.terminal_cost(states[-1]))[0] == pytest.approx(expected)


def test_dimensions_follow_the_papers_lemma_and_sums_need_no_state():
    sums, peak = sep.total(cost) + 3 * sep.total(other), sep.maximum(cost)
    assert [each.extra_states for each in (sums, sums + 2 * peak, sums * peak, sums.then(np.exp))] == [0, 1, 2, 1]
    assert (sums + peak).dimension == (sums + peak).then(np.exp).dimension == 2
    problem = sep.Problem(lambda x, u, t: x, sums, [0, 0], 2, ([0, 0], [1, 1]))
    assert len(sep.solve(problem, 3).axes(1)) == 2
