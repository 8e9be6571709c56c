"""Reset, step and observe. A state may have any leading axes, so a batch needs no vmap."""

import math

from array_api_compat import array_namespace, device

from batt_env.functional.params import ConnectionParams, Params, TariffParams
from batt_env.functional.processes import RecordedParams, positive_part
from batt_env.functional.sites import Array, common, looked_up
from batt_env.lattice import Lattice
from batt_env.simulation.observation import States as State


def reset(params: Params, batch_shape: tuple[int, ...] = (), episode: Array | None = None) -> tuple[State, Array]:
    """The first state and its observation. Every simulated episode starts alike, so this takes no noise.

    On recorded days, and under a market, `episode` has whole numbers that choose each one's days or month of prices,
    as a seed of `env.reset` does. By default they count up from 0 through the batch.

    With the parameters of several sites, the batch's last axis has one copy for each, and by default is its only one.
    """
    xp = array_namespace(params.step_hours)
    batch_shape = batch_shape or params.sites_shape
    _refuse_other_sites(params, batch_shape)
    step = xp.zeros(batch_shape, dtype=params.observation.kept.dtype, device=device(params.step_hours))
    energy_kwh = xp.broadcast_to(params.start.energy_kwh, batch_shape)
    peaks_kw, weather = (xp.broadcast_to(each, (*batch_shape, each.shape[-1])) for each in params.start[1:])
    if source := params.episodes:
        if episode is None:
            episode = xp.reshape(xp.arange(math.prod(batch_shape), device=device(step)), batch_shape)
        weather = source.first_weather(weather, (step + episode) % source.episode_count)
    elif episode is not None:
        raise ValueError("episode chooses among recorded days or months of prices; the weather is chosen by its noise")
    state = state_at(params, step, energy_kwh, peaks_kw, weather)
    return state, observe(params, state)


def step(
    params: Params, state: State, action: Array, noise: Array
) -> tuple[State, Array, Array, Array, dict[str, Array]]:
    """The next state, its observation, the reward, `terminated`, and the step's `battery_kw` and `grid_kw`.

    `action` is the share of the rated power, or under `discrete_actions` an index, with or without a last axis of one.
    `noise` has a last axis of `params.noise_size` standard normal numbers. An episode that has ended stays as it is,
    with rewards of zero.
    """
    xp = array_namespace(state.energy_kwh)
    batch_shape = tuple(state.energy_kwh.shape)
    if tuple(action.shape) not in (batch_shape, (*batch_shape, 1)):
        raise ValueError(f"the action must have shape {(*batch_shape, 1)}, got {tuple(action.shape)}")
    if tuple(noise.shape) != (*batch_shape, params.noise_size):
        raise ValueError(f"the noise must have shape {(*batch_shape, params.noise_size)}, got {tuple(noise.shape)}")
    _refuse_other_sites(params, batch_shape)
    running = state.step < params.steps
    now = state.step % params.steps

    battery_kw, energy_kwh = _dispatch(params, state, _shares(params, xp.reshape(action, batch_shape)))
    prices_per_kwh = prices_at(params, state)
    grid_kw = after_curtailing(params.connection, prices_per_kwh, state.solar_kw, state.net_load_kw + battery_kw)
    peaks_kw, demand_cost = (_follow_rule if params.rule else _raise_peaks)(params, now, state.peaks_kw, grid_kw)
    wear_cost = params.battery.wear_cost_per_kwh * params.step_hours * positive_part(-battery_kw)
    cost = energy_cost(prices_per_kwh, params.step_hours, grid_kw) + demand_cost + wear_cost

    weather = (params.episodes or params.process).moved(now, state.weather, noise)
    moved = state_at(params, state.step + 1, energy_kwh, peaks_kw, weather)
    after = choose(running, moved, state)
    reward, battery_kw, grid_kw = (
        xp.where(running, each, xp.zeros_like(each)) for each in (-cost, battery_kw, grid_kw)
    )
    info = {"battery_kw": battery_kw, "grid_kw": grid_kw}
    return after, observe(params, after), reward, after.step == params.steps, info


def step_autoreset(
    params: Params, state: State, action: Array, noise: Array
) -> tuple[State, Array, Array, Array, dict[str, Array]]:
    """As `step`, but where an episode ends, the state and observation are already the next episode's first.

    The reward and `terminated` are still the ended one's, and its last observation is `final_obs` in the dict.
    """
    xp = array_namespace(state.energy_kwh)
    after, final_observation, reward, terminated, info = step(params, state, action, noise)
    following = params.episodes.following(state.weather) if params.episodes else None
    first, first_observation = reset(params, tuple(terminated.shape), following)
    observation = xp.where(terminated[..., None], first_observation, final_observation)
    return choose(terminated, first, after), observation, reward, terminated, info | {"final_obs": final_observation}


def observe(params: Params, state: State) -> Array:
    """What the environment shows in this state."""
    xp = array_namespace(state.energy_kwh)
    layout = params.observation
    shown = state._replace(peaks_kw=state.peaks_kw[..., :-1]) if params.rule else state
    scaled = flattened(shown)[..., : layout.units.shape[-1]] / layout.units
    full = xp.concat([scaled, looked_up(layout.external, 2, state.step)], axis=-1)
    if market := params.market:
        full = market.with_prices(full, state.step, state.weather, prices_at(params, state))
    # Not clip(), which under JAX would halve the gradient at an empty battery and at a peak of zero.
    full = xp.where(full < layout.low, layout.low, xp.where(full > layout.high, layout.high, full))
    seen = full if layout.kept.shape == layout.low.shape else full[..., common(layout.kept, 1)]
    if isinstance(params.process, RecordedParams):
        return xp.concat([seen, params.process.history(state.weather)], axis=-1)
    return seen


def flattened(state: State) -> Array:
    """The state along one last axis, in the order of its fields."""
    xp = array_namespace(state.energy_kwh)
    scalars = [xp.astype(state.step, state.energy_kwh.dtype), state.energy_kwh, state.load_kw, state.solar_kw]
    return xp.concat([xp.stack(scalars, axis=-1), state.peaks_kw, state.weather], axis=-1)


def state_at(params: Params, step: Array, energy_kwh: Array, peaks_kw: Array, weather: Array) -> State:
    power_kw = (params.episodes or params.process).power_kw(step % params.steps, weather)
    return State(step, energy_kwh, power_kw[..., 0], power_kw[..., 1], peaks_kw, weather)


def choose(condition: Array, if_true: State, if_false: State) -> State:
    xp = array_namespace(if_true.energy_kwh)
    return State(
        *(
            xp.where(condition if first.ndim == condition.ndim else condition[..., None], first, second)
            for first, second in zip(if_true, if_false, strict=True)
        )
    )


def prices_at(params: Params, state: State) -> tuple[Array, Array]:
    """For a kWh of import, and of export."""
    now = state.step % params.steps
    own = looked_up(params.tariff.import_price_per_kwh, 1, now), looked_up(params.tariff.export_price_per_kwh, 1, now)
    if params.market is None:
        return own
    added = params.market.added_per_kwh(state.step, state.weather)
    return own[0] + added[0], own[1] + added[1]


def after_curtailing(
    connection: ConnectionParams | None, prices_per_kwh: tuple[Array, Array], solar_kw: Array, grid_kw: Array
) -> Array:
    if connection is None:
        return grid_kw
    xp = array_namespace(grid_kw)
    unwanted_kw = xp.where(prices_per_kwh[1] < 0, -grid_kw, -grid_kw - connection.max_export_kw)
    return xp.where(connection.curtails_solar, grid_kw + xp.minimum(positive_part(unwanted_kw), solar_kw), grid_kw)


def energy_cost(prices_per_kwh: tuple[Array, Array], hours: Array, grid_kw: Array) -> Array:
    return array_namespace(grid_kw).where(grid_kw > 0, *prices_per_kwh) * grid_kw * hours


def rise_cost(tariff: TariffParams, from_kw: Array, to_kw: Array) -> Array:
    """What the demand charges add as the peaks (..., charges) rise."""
    xp = array_namespace(to_kw)
    before_kw, after_kw = (positive_part(each[..., None] - tariff.from_kw) for each in (from_kw, to_kw))
    return xp.sum(tariff.price_rise_per_kw * (after_kw - before_kw), axis=(-2, -1))


def _raise_peaks(params: Params, now: Array, before_kw: Array, grid_kw: Array) -> tuple[Array, Array]:
    """The running peaks after a step, and what its reward pays for them."""
    tariff = params.tariff
    is_raised = looked_up(tariff.on_peak, 2, now) & (grid_kw[..., None] > before_kw)
    peaks_kw = array_namespace(grid_kw).where(is_raised, grid_kw[..., None], before_kw)
    if params.demand_at_end is None:
        return peaks_kw, rise_cost(tariff, before_kw, peaks_kw)
    return peaks_kw, rise_cost(tariff, params.start.peaks_kw, peaks_kw) * (now == params.steps - 1)


def _follow_rule(params: Params, now: Array, memory: Array, grid_kw: Array) -> tuple[Array, Array]:
    """The same for a billing rule. A draw beyond its table, as a larger battery can make, costs NaN."""
    xp = array_namespace(grid_kw)
    rule = params.rule
    assert rule
    levels = Lattice.of(params.battery, params.step_hours, rule.lattice_kw).levels(grid_kw)
    is_known = levels < rule.following.shape[-1]
    before, level = (xp.astype(each, now.dtype) for each in (memory[..., -1], xp.where(is_known, levels, 0.0)))
    place = looked_up(rule.kinds, 1, now), before, level
    after = looked_up(rule.following, 3, *place)
    owed = looked_up(rule.owed, 1, after)
    due = owed - looked_up(rule.owed, 1, before) if params.demand_at_end is None else owed * (now == params.steps - 1)
    return looked_up(rule.memories, 2, after), xp.where(is_known, looked_up(rule.settled, 3, *place) + due, math.nan)


def _refuse_other_sites(params: Params, batch_shape: tuple[int, ...]) -> None:
    if params.sites_shape and tuple(batch_shape[-1:]) != params.sites_shape:
        (count,) = params.sites_shape
        raise ValueError(
            f"these are the parameters of {count} sites, so the batch's last axis must have {count} copies, as in "
            f"({count},) or (8, {count}); got {tuple(batch_shape)}"
        )


def _shares(params: Params, action: Array) -> Array:
    """Of the rated power. What is no index becomes NaN, since compiled code cannot raise."""
    if params.discrete_actions is None:
        return action
    xp = array_namespace(params.step_hours)
    index = xp.astype(action, params.step_hours.dtype)
    shares = 2 * index / xp.astype(params.discrete_actions - 1, index.dtype) - 1
    return xp.where((index == xp.round(index)) & (xp.abs(shares) <= 1), shares, math.nan * shares)


def _dispatch(params: Params, state: State, action: Array) -> tuple[Array, Array]:
    """The power that the battery takes, and its energy afterwards."""
    xp = array_namespace(action)
    battery = params.battery
    hours = params.step_hours
    retention = (1 - battery.self_discharge_per_hour) ** hours
    kwh_per_charge_kw = hours * battery.charge_efficiency
    kwh_per_discharge_kw = hours / battery.discharge_efficiency
    room_kwh = battery.capacity_kwh / retention - state.energy_kwh
    highest_kw = xp.minimum(room_kwh / kwh_per_charge_kw, battery.max_charge_kw)
    lowest_kw = -xp.minimum(state.energy_kwh / kwh_per_discharge_kw, battery.max_discharge_kw)
    if connection := params.connection:
        highest_kw = xp.minimum(highest_kw, positive_part(connection.max_import_kw - state.net_load_kw))
        lowest_kw = xp.maximum(lowest_kw, -positive_part(connection.max_export_kw + state.net_load_kw))
    asked_kw = action * xp.where(action > 0, battery.max_charge_kw, battery.max_discharge_kw)
    if params.rule:
        lattice = Lattice.of(battery, hours, params.rule.lattice_kw)
        rungs = lattice.rungs(state.energy_kwh)
        moves = lattice.move(rungs, asked_kw, lowest_kw, highest_kw)
        return lattice.power_kw(rungs, moves), (rungs + moves) * lattice.rung_kwh
    battery_kw = xp.maximum(xp.minimum(asked_kw, highest_kw), lowest_kw)
    gain_kwh = battery_kw * xp.where(battery_kw > 0, kwh_per_charge_kw, kwh_per_discharge_kw)
    return battery_kw, retention * (state.energy_kwh + gain_kwh)
