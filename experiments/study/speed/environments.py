"""The environments against CartPole."""

from collections.abc import Callable, Iterator

import gymnasium as gym

from experiments.study.speed.timing import Measure, best_seconds

V0 = "BatteryDemandCharge-v0"
VECTOR_ENVS = 4096


def _stepper(env_id: str, num_envs: int | None, steps: int) -> Callable[[], None]:
    env = gym.make_vec(env_id, num_envs) if num_envs else gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def step_through() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not num_envs and (terminated or truncated):
                env.reset()

    return step_through


def environments(repeats: int) -> Iterator[Measure]:
    for key, num_envs, steps, target in (("single", None, 9600, ">= 1.5"), ("vector", VECTOR_ENVS, 490, ">= 2")):
        ours, peer = best_seconds(repeats, *(_stepper(env_id, num_envs, steps) for env_id in (V0, "CartPole-v1")))
        name = f"{num_envs} envs" if num_envs else "one env"
        yield Measure(f"{key}_ratio", f"{name}: times CartPole-v1", peer / ours, target)
        yield Measure(
            f"{key}_million_steps_per_s", f"{name}: million steps a second", steps * (num_envs or 1) / ours / 1e6
        )
