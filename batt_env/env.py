"""The single environment."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from batt_env.simulation.keywords import check_keywords
from batt_env.simulation.simulator import RENDER_MODES, Simulator
from batt_env.task import Task


def warn_of_unknown_options(options: Mapping[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    if unknown := [name for name in options or () if name not in ("observation", *known)]:
        warnings.warn(
            f"reset() ignores the unknown options {unknown}. The start state and every other setting are keywords "
            "of gym.make, such as start={'energy_kwh': 4.0}",
            stacklevel=3,
        )


def observations_to_resume(options: Mapping[str, Any] | None, count: int) -> np.ndarray | None:
    """One for each of so many environments, if reset() was given any."""
    if (given := (options or {}).get("observation")) is None:
        return None
    observations = np.atleast_2d(given)
    if observations.ndim != 2 or len(observations) not in (1, count) or observations.dtype.kind not in "fiu":
        raise ValueError(f"give one observation, or one for each environment; got {given!r:.80}")
    return np.broadcast_to(observations, (count, observations.shape[1]))


class BatteryEnv(gymnasium.Env[np.ndarray, Any]):
    """Run a battery beside a load and a solar array so that the bill is lowest.

    ## Action

    `Box(-1, 1, (1,))`: the share of the battery's rated power, positive to charge. It is clipped to
    the box and then to what keeps the stored energy and any connection within their limits. Only clipped
    power is billed.

    ## Observation

    float32; `observation_names` lists the entries. The power unit is the largest of the battery's
    ratings and the mean load and solar; the price unit is the largest energy price, or under a market
    the largest on a usual day.

    | name | meaning |
    |---|---|
    | time | steps taken / steps in an episode |
    | energy | stored energy / capacity |
    | load, solar | power during the coming step / power unit |
    | peak | running peak / power unit; `peak_0`, `peak_1`, ... for several demand charges |
    | memory_* | in its place, a billing rule's memory / power unit |
    | weather_* | the normalised weather state w; for a chain its level, memory and band, from -1 to 1 |
    | price | import price of the coming step / price unit |
    | on_peak | 1 if the coming step counts toward the demand charge; one for each charge |
    | export_price | only where it differs from the import price |
    | day_sin, day_cos | time of day |
    | week_sin, week_cos | time since the start, modulo a week; only in episodes longer than a day |
    | site_* | in a family, constants that tell the sites apart. A family has its own units |
    | market_price_* | under a market, its prices from now on / price unit. Unpublished ones repeat the day before |
    | tomorrow_published | under a market, 1 from the hour when tomorrow's prices are known |

    ## Step

    1. grid = load - solar + battery, in kW.
    2. Stored energy moves as `Battery` describes. On-peak, peak <- max(peak, grid).
    3. reward = -(price * grid * step_hours + the demand charge on the peak's rise + any wear).
    4. w <- A w + B v, or the chain moves. The weather never depends on the actions.

    The return is minus the bill. The last step is `terminated`; nothing is `truncated`. `info` has
    `battery_kw`, `grid_kw`, `load_kw` and `solar_kw` of the step, and `energy_kwh`, `peak_kw` (the
    highest running peak) and `bill` after it. With a connection or a market it also has the step's
    `curtailed_kw`, `over_limit_kw`, `import_price_per_kwh` and `export_price_per_kwh`.
    The `info` of reset() has the same keys: `energy_kwh` and `peak_kw` as the episode begins, and else zeros.

    `reset(options={"observation": observation})` goes on from that observation's state, in new weather.

    ## Arguments

    | name | meaning |
    |---|---|
    | scenario | a `Scenario`, a JSON file, or the name of a shipped one |
    | site | which site of a family, from 0; `batt_env.FAMILIES` lists the training and test sites |
    | battery, tariff, start, connection | an object to replace that part, or a dict of fields to change |
    | prices | under a market, real prices to replay: a file, or what `batt_env.io.read_prices` returns |
    | step_minutes | the same scenario on steps of 5 to 60 minutes |
    | days | episodes of so many days, with the demand prices scaled in proportion |
    | noise_scale | multiplies how far load, solar and a market's prices lie from their means; 0 to 10 |
    | demand_scale | multiplies every demand price, and keeps the tiers |
    | billing, lattice_kw | a rule from `batt_env.billing` in place of the demand charges, on a finite lattice |
    | discrete_actions | this odd number of evenly spaced powers, as `Discrete`; True means 21 |
    | hide_peak, hide_weather, hide_site | leave those entries out of the observation |
    | demand_at_end | the last reward takes the whole demand charge; `info["bill"]` is unchanged |
    | forecast_steps | append expected load, solar and price for this many steps ahead |
    | random_start | uniform stored energy and stationary weather at step 0 |
    | recorded | real readings instead of simulated weather: the "earlier" days to train on, or the "later" ones |
    | replay | the same as recorded="later" |
    | history | on recorded days, append a summary of the meter's past |
    | render_mode | "rgb_array" or "ansi" |
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}

    def __init__(self, **arguments: Any) -> None:
        check_keywords(arguments, BatteryEnv, also=("max_episode_steps", "disable_env_checker"))
        task = Task.of(**arguments).one_site()
        self.simulator = simulator = Simulator(1, task.scenario, task.options, arguments.get("render_mode"))
        self.metadata = dict(self.metadata)  # Gymnasium 1.1's SyncVectorEnv writes its autoreset mode into it
        self.scenario = simulator.scenario
        self.render_mode = simulator.render_mode
        self.observation_space = simulator.view.observation_space
        self.action_space = simulator.view.action_space
        self.observation_names = simulator.view.names
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        warn_of_unknown_options(options)
        simulator = self.simulator
        envs = np.zeros(1, int)
        given = observations_to_resume(options, 1)
        states = None if given is None else simulator.states_to_resume(given, envs)
        super().reset(seed=seed)
        self._running = True
        observations = simulator.reset(envs, [seed])
        if states:
            simulator.set_states(states)
            observations = simulator.observe()
        return observations[0], self.reset_info()

    def reset_info(self) -> dict[str, Any]:
        _, *entries = self.simulator.before_any_step().ravel().tolist()
        return dict(zip(self.simulator.info_names, entries, strict=True))

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        simulator = self.simulator
        if not self._running:
            cause = "the episode has ended" if simulator.started else "no episode has begun"
            raise ResetNeeded(f"{cause}: call reset() before step()")
        observations, outcome, ended = simulator.step(simulator.read_actions(action))
        self._running = not ended
        if simulator.settled_names:
            reward, *entries = outcome.ravel().tolist()
            return observations[0], reward, ended > 0, False, dict(zip(simulator.info_names, entries, strict=True))
        # Written out, which is faster than the zip.
        reward, battery_kw, grid_kw, load_kw, solar_kw, energy_kwh, peak_kw, bill = outcome.ravel().tolist()
        info = {
            "battery_kw": battery_kw,
            "grid_kw": grid_kw,
            "load_kw": load_kw,
            "solar_kw": solar_kw,
            "energy_kwh": energy_kwh,
            "peak_kw": peak_kw,
            "bill": bill,
        }
        return observations[0], reward, ended > 0, False, info

    def render(self) -> Any:
        return self.simulator.render(0)
