"""The environment as pure functions over the array API: for JAX to jit, vmap and differentiate, or for torch.

Gymnasium's `FuncEnv` is in `batt_env.functional.func_env`, which alone imports JAX.
"""

from batt_env.functional.dynamics import State, observe, reset, step, step_autoreset
from batt_env.functional.params import Params, make_params
from batt_env.functional.seeded import seeded_noise
from batt_env.functional.spaces import Spaces, make_spaces

__all__ = [
    "Params",
    "Spaces",
    "State",
    "make_params",
    "make_spaces",
    "observe",
    "reset",
    "seeded_noise",
    "step",
    "step_autoreset",
]
