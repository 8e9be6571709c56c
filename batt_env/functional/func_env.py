"""The pure functions behind Gymnasium's `FuncEnv`. Needs the jax extra."""

from typing import Any

try:
    import jax
except ImportError:
    raise ImportError('BatteryFuncEnv needs the jax extra; from the checkout: pip install ".[jax]"') from None
import jax.numpy as jnp
from gymnasium.experimental.functional import FuncEnv

from batt_env.functional.dynamics import State, flattened, observe, reset, step
from batt_env.functional.params import Params, make_params
from batt_env.functional.sites import Array
from batt_env.functional.spaces import make_spaces
from batt_env.scenario import ScenarioLike


class BatteryFuncEnv(FuncEnv):
    """Takes the arguments of `make_params`. Each method's `params` is by default this environment's own.

    The state is one flat array, as Gymnasium's `FunctionalJaxVectorEnv` needs: the step, the stored energy, load,
    solar, the running peaks and the weather.
    """

    def __init__(self, env: ScenarioLike = "BatteryDemandCharge-v0", *, dtype: Any = None, **env_kwargs: Any) -> None:
        self._params = make_params(env, jnp, dtype=dtype, **env_kwargs)
        if self._params.sites_shape:
            raise ValueError("Gymnasium gives all copies of a FuncEnv one site; for several, use make_params")
        self.observation_names, self.observation_space, self.action_space = make_spaces(env, **env_kwargs)
        super().__init__()

    def get_default_params(self, **kwargs: Any) -> Params:
        return self._params._replace(**kwargs)

    def initial(self, rng: Array, params: Params | None = None) -> Array:
        params = params or self._params
        episode = jax.random.randint(rng, (), 0, params.episode_count) if params.episode_count else None
        return flattened(reset(params, episode=episode)[0])

    def transition(self, state: Array, action: Array, rng: Array, params: Params | None = None) -> Array:
        params = params or self._params
        noise = jax.random.normal(rng, (params.noise_size,), state.dtype)
        return flattened(step(params, self._named(state), jnp.asarray(action), noise)[0])

    def observation(self, state: Array, rng: Array, params: Params | None = None) -> Array:
        return observe(params or self._params, self._named(state)).astype(jnp.float32)

    def reward(self, state: Array, action: Array, next_state: Array, rng: Array, params: Params | None = None) -> Array:
        return self._without_noise(state, action, params)[2]

    def terminal(self, state: Array, rng: Array, params: Params | None = None) -> Array:
        return self._named(state).step == (params or self._params).steps

    def transition_info(
        self, state: Array, action: Array, next_state: Array, params: Params | None = None
    ) -> dict[str, Array]:
        return self._without_noise(state, action, params)[4]

    def _without_noise(self, state: Array, action: Array, params: Params | None) -> tuple[Any, ...]:
        """A step's reward and power are settled before its noise."""
        params = params or self._params
        noise = jnp.zeros((*state.shape[:-1], params.noise_size))  # Gymnasium does not vmap transition_info
        return step(params, self._named(state), jnp.asarray(action), noise)

    def _named(self, state: Array) -> State:
        steps, energy_kwh, load_kw, solar_kw = (state[..., column] for column in range(4))
        peaks_kw, weather = jnp.split(state[..., 4:], [len(self._params.start.peaks_kw)], axis=-1)
        return State(steps.astype(int), energy_kwh, load_kw, solar_kw, peaks_kw, weather)
