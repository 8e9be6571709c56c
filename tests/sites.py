"""Random scenarios, and oracles that are independent of the product: a bill, an LP, Gymnasium's vector env."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode
from scipy.optimize import linprog

from batt_env import Battery, Chain, DemandCharge, Profile, Scenario, Start, Tariff, Tier, WeatherModel
from batt_env.vector_env import BatteryVectorEnv
from dp_baseline.planner import Planner

V0 = "BatteryDemandCharge-v0"


def random_scenario(seed, steps=12, charges=1, stochastic=True):
    """Real losses, export below import, tiers and a non-zero start, each in most draws."""
    rng = np.random.default_rng(seed)

    def usually(value, otherwise):
        return value if rng.random() < 0.75 else otherwise

    def charge(k):
        active = rng.random(steps) < usually(0.6, 1.0)
        active[-1 - k] = True
        starts_kw = [0, *np.sort(rng.uniform(0.3, 3, rng.integers(3)))]
        prices = np.cumsum(rng.uniform(0.05, 0.4, len(starts_kw)))
        tiers = [Tier(from_kw=kw, price_per_kw=price) for kw, price in zip(starts_kw, prices, strict=True)]
        return DemandCharge(name=f"charge {k}", active=active.tolist(), tiers=tiers)

    battery = Battery(
        capacity_kwh=rng.uniform(2, 8),
        max_charge_kw=rng.uniform(1, 4),
        max_discharge_kw=rng.uniform(1, 4),
        charge_efficiency=usually(rng.uniform(0.8, 1), 1.0),
        discharge_efficiency=usually(rng.uniform(0.8, 1), 1.0),
        self_discharge_per_hour=usually(rng.uniform(0, 0.05), 0.0),
    )
    prices = rng.uniform(0.03, 0.3, steps)
    noise = rng.uniform(0.3, 0.7) * stochastic
    return Scenario(
        step_hours=rng.choice([0.25, 0.5, 1.0]),
        battery=battery,
        tariff=Tariff(
            import_price_per_kwh=prices,
            export_price_per_kwh=prices * usually(rng.uniform(0, 1, steps), 1.0),
            demand_charges=[charge(k) for k in range(charges)],
        ),
        load=Profile(mean_kw=rng.uniform(0.5, 4, steps)),
        solar=Profile(mean_kw=rng.uniform(0, 3, steps), std_kw=rng.uniform(0, 1, steps), variable="solar", max_kw=4),
        weather=WeatherModel(variables=["solar"], A=[[rng.uniform(0.3, 0.9)]], B=[[noise]]),
        start=Start(
            energy_kwh=usually(rng.uniform(0, battery.capacity_kwh), 0.0),
            peak_kw=usually(rng.uniform(0, 1.5), 0.0),
            weather=[rng.normal()],
        ),
    )


def random_chain_scenario(seed, steps=4, per_day=2, shape=(2, 2, 2)):
    """`random_scenario`'s battery and tariff on a sparse chain with two kinds of day and two parts of each."""
    rng = np.random.default_rng([seed, 1])
    levels, memories, bands = shape

    def chances(*leading, count):
        weights = rng.random((*leading, count, count)) + 0.05
        weights *= weights >= np.sort(weights)[..., -min(count, 2), None]
        return (weights / weights.sum(axis=-1, keepdims=True)).tolist()

    chain = Chain(
        week=(0, 1, 0, 0, 0, 1, 1),
        load_kw=rng.uniform(0.5, 4, (2, per_day, levels, bands)).tolist(),
        solar_kw=rng.uniform(0, 2, (2, per_day, levels, bands)).tolist(),
        moves=chances(3, count=memories * bands),
        day_parts=((0, 1), (2, 0)),
        level_moves=chances(2, count=levels),
        first_level_moves=chances(count=levels),
        start=rng.integers(shape).tolist(),
    )
    gaussian = random_scenario(seed, steps)
    slowed = {name: getattr(gaussian.battery, name) * per_day / 24 for name in ("max_charge_kw", "max_discharge_kw")}
    battery = gaussian.battery.replace(self_discharge_per_hour=0.001 * (seed % 2), **slowed)
    start = gaussian.start.replace(weather=None)
    return Scenario(step_hours=24 / per_day, battery=battery, tariff=gaussian.tariff, chain=chain, start=start)


LAYOUTS = ("overlapping", "second within first", "first within second", "disjoint")


def with_two_charges(scenario, seed, layout):
    """The tiers of two random charges, on hours that lie so."""
    charges = random_scenario(seed, scenario.steps, charges=2).tariff.demand_charges
    first, second = (np.array(charge.active) for charge in charges)
    first[:3], second[:3] = (True, True, False), (False, True, True)
    hours = {
        "overlapping": (first, second),
        "second within first": (first | second, second),
        "first within second": (first, first | second),
        "disjoint": (first, ~first),
    }[layout]
    charges = [charge.replace(active=active.tolist()) for charge, active in zip(charges, hours, strict=True)]
    return scenario.changed(tariff={"demand_charges": charges})


def with_windows(scenario, seed, count):
    """So many random charges, each on one stretch of hours. Unlike `random_scenario`'s, they may end early."""
    rng, step = np.random.default_rng([seed, 2]), np.arange(scenario.steps)
    charges = []
    for charge in random_scenario(seed, scenario.steps, charges=count).tariff.demand_charges:
        first, end = np.sort(rng.choice(scenario.steps + 1, 2, replace=False))
        charges.append(charge.replace(active=((first <= step) & (step < end)).tolist()))
    return scenario.changed(tariff={"demand_charges": charges})


def chain_paths(scenario):
    """Every path as a node of `tree_optimum`, and each node's state: by hand, from the chain's own tables."""
    chain, nodes, states = scenario.chain, [], []
    per_day, bands = len(chain.load_kw[0]), len(chain.load_kw[0][0][0])
    frontier = [(None, 1.0, chain.start[0], chain.start[1] * bands + chain.start[2])]
    for step in range(scenario.steps):
        day, time = divmod(step, per_day)
        kind, parents, frontier = chain.week[day % 7], frontier, []
        nightly = chain.level_moves[kind] if day else chain.first_level_moves
        for parent, chance, level, pair in parents:
            load_kw, solar_kw = (table[kind][time][level][pair % bands] for table in (chain.load_kw, chain.solar_kw))
            nodes.append((parent, step, chance, load_kw - solar_kw))
            states.append((level, *divmod(pair, bands)))
            next_levels = enumerate(nightly[level]) if time == per_day - 1 else [(level, 1.0)]
            next_pairs = list(enumerate(chain.moves[chain.day_parts[kind][2 * time // per_day]][pair]))
            frontier += [(len(nodes) - 1, chance * p * q, a, b) for a, p in next_levels for b, q in next_pairs if p * q]
    return nodes, states


def tier_widths_kw(charge):
    return np.diff([tier.from_kw for tier in charge.tiers], append=np.inf)


def demand_cost(charge, peak_kw):
    tiers = zip(charge.tiers, tier_widths_kw(charge), strict=True)
    return sum(tier.price_per_kw * np.clip(peak_kw - tier.from_kw, 0, width) for tier, width in tiers)


def bill_from_grid_power(scenario, grid_kw):
    tariff, start_kw, grid_kw = scenario.tariff, scenario.start.peak_kw, np.asarray(grid_kw)
    bill = scenario.step_hours * (
        np.maximum(grid_kw, 0) @ tariff.import_price_per_kwh + np.minimum(grid_kw, 0) @ tariff.export_price_per_kwh
    )
    for charge in tariff.demand_charges:
        peak_kw = grid_kw[np.array(charge.active)].max(initial=start_kw)
        bill += demand_cost(charge, peak_kw) - demand_cost(charge, start_kw)
    if rule := scenario.billing:  # of the top peaks, with a stepped fee
        daily_kw = np.ceil(grid_kw.reshape(scenario.days, -1).max(axis=1) / scenario.lattice_kw) * scenario.lattice_kw
        bill += rule.fee.amounts[sum(np.sort(daily_kw)[-rule.count :].mean() > kw for kw in rule.fee.up_to_kw)]
    return bill


def at_prices_paid(scenario, episode):
    """Under a market, the fixed tariff that an episode's `info` reports."""
    paid = {name: episode[name] for name in ("import_price_per_kwh", "export_price_per_kwh") if scenario.market}
    return scenario.replace(market=None, tariff=scenario.tariff.replace(**paid))


def play(env, policy, seed=None):
    """One episode's observations, rewards and info entries, as arrays."""
    observations, rewards, infos, terminated = [env.reset(seed=seed)[0]], [], [], False
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(policy(observations[-1]))
        assert not truncated
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    entries = {name: np.array([info[name] for info in infos]) for name in infos[0]}
    return {"observations": np.array(observations), "rewards": np.array(rewards), **entries}


def returns_in_a_plain_loop(env_id, policy, count, gamma=1.0, start=None, first_action=None, **options):
    """Discounted returns of a batched policy, from the environment's own rewards."""
    envs = gym.make_vec(env_id, count, **options)
    observations, _ = envs.reset(seed=1000, options=None if start is None else {"observation": start})
    returns = np.zeros(count)
    for step in itertools.count():
        is_given = step == 0 and first_action is not None
        actions = np.full(count, first_action) if is_given else policy(observations)
        observations, rewards, terminated, _, _ = envs.step(actions)
        returns += gamma**step * rewards
        if terminated.all():
            break
    return returns


def assert_is_the_mean_of(samples, value, slack=0.0):
    assert abs(samples.mean() - value) <= 4 * samples.std() / len(samples) ** 0.5 + slack


def wild_policy(seed):
    """Runs of actions, many outside the box, that press the battery against both limits."""
    rng = np.random.default_rng(seed)
    actions = iter(np.repeat(rng.uniform(-1.6, 1.6, 2000), 5))
    return lambda observation: np.array([next(actions)], np.float32)


def idle_net_load_kw(scenario, seed=0):
    return play(gym.make(V0, scenario=scenario), lambda observation: [0.0], seed)["grid_kw"]


def tree_optimum(scenario, nodes, gamma=1.0, demand_at_end=False):
    """The least expected bill on a tree of (parent index or None, step, probability, net load) nodes.

    A node may end with its own import and export price. `gamma` discounts each step's cost.
    """
    battery, tariff, hours = scenario.battery, scenario.tariff, scenario.step_hours
    kept = (1 - battery.self_discharge_per_hour) ** hours
    costs, bounds, equal, at_most = [], [], [], []

    def variable(cost, high=None, low=0):
        costs.append(cost)
        bounds.append((low, high))
        return len(costs) - 1

    def fixed(value):
        return variable(0, value, value)

    start = fixed(scenario.start.energy_kwh), [fixed(scenario.start.peak_kw) for _ in tariff.demand_charges]
    after = []
    for parent, step, chance, net_kw, *prices in nodes:
        chance *= gamma**step
        buy, sell = prices or (tariff.import_price_per_kwh[step], tariff.export_price_per_kwh[step])
        energy_before, peaks_before = start if parent is None else after[parent]
        wear = chance * hours * battery.wear_cost_per_kwh
        charging, discharging = variable(0, battery.max_charge_kw), variable(wear, battery.max_discharge_kw)
        bought = variable(chance * hours * buy)
        sold = variable(-chance * hours * sell)
        energy, peaks = variable(0, battery.capacity_kwh), [variable(0) for _ in peaks_before]
        equal.append(({bought: 1, sold: -1, charging: -1, discharging: 1}, net_kw))
        gain, drain = kept * hours * battery.charge_efficiency, kept * hours / battery.discharge_efficiency
        equal.append(({energy: 1, energy_before: -kept, charging: -gain, discharging: drain}, 0))
        for charge, peak, peak_before in zip(tariff.demand_charges, peaks, peaks_before, strict=True):
            at_most.append(({peak_before: 1, peak: -1}, 0))
            if charge.active[step]:
                at_most.append(({bought: 1, sold: -1, peak: -1}, 0))
            # Summed by parts, the rises of the charge weigh each step's level by 1 - gamma, and the last one's by 1.
            if weight := 1 if step == scenario.steps - 1 else (1 - gamma) * (not demand_at_end):
                tiers = zip(charge.tiers, tier_widths_kw(charge), strict=True)
                shares = {variable(weight * chance * tier.price_per_kw, width): -1 for tier, width in tiers}
                equal.append(({peak: 1, **shares}, 0))
        after.append((energy, peaks))

    def dense(rows):
        matrix = np.zeros((len(rows), len(costs)))
        for row, (terms, _) in zip(matrix, rows, strict=True):
            row[list(terms)] = list(terms.values())
        return matrix, [limit for _, limit in rows]

    answer = linprog(costs, *dense(at_most), *dense(equal), bounds, options={"dual_feasibility_tolerance": 1e-10})
    assert answer.success
    paid = sum(demand_cost(charge, scenario.start.peak_kw) for charge in tariff.demand_charges)
    return answer.fun - paid * gamma ** ((scenario.steps - 1) * demand_at_end)


def path_optimum(scenario, net_load_kw):
    return tree_optimum(scenario, [(t - 1 if t else None, t, 1.0, net_kw) for t, net_kw in enumerate(net_load_kw)])


def assert_same(actual, expected):
    if isinstance(expected, dict):
        for name in expected:
            assert_same(actual[name], expected[name])
        assert not any(actual[name].any() for name in actual.keys() - expected.keys())
    elif isinstance(expected, tuple) or (expected is not None and expected.dtype == object):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(actual, expected, strict=True)


def assert_matches_single_envs(env_id, mode, steps, count=5, **kwargs):
    """Gymnasium's own SyncVectorEnv, round single envs, is the oracle."""
    native = gym.make_vec(env_id, count, autoreset_mode=mode, **kwargs)
    oracle = gym.make_vec(env_id, count, "sync", vector_kwargs={"autoreset_mode": mode}, **kwargs)
    assert isinstance(native, BatteryVectorEnv)
    assert_same(native.reset(seed=11), oracle.reset(seed=11))
    native.action_space.seed(0)
    for step in range(steps):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, oracle.step(actions))
        assert result[0] in native.observation_space
        mask = (result[2] | result[3]) & (mode is AutoresetMode.DISABLED) | (np.arange(count) == 1) & (step == 3)
        if mask.any():
            assert_same(*(envs.reset(options={"reset_mask": mask.copy()}) for envs in (native, oracle)))


def bills_in_a_plain_loop(env, policy, seeds):
    """Each seed's bill, as a user would find it with a Gymnasium env or a Stable-Baselines3 VecEnv of one."""
    bills = []
    for seed in seeds:
        over = False
        if isinstance(env, gym.Env):
            observation, _ = env.reset(seed=seed)
            while not over:
                observation, _, over, _, info = env.step(policy(observation))
        else:
            env.seed(seed)
            observations = env.reset()
            while not over:
                observations, _, (over,), (info,) = env.step(np.array([policy(observations[0])]))
        bills.append(info["bill"])
    return np.array(bills)


def spiky_meter(days, seed=0, start="2021-01-04"):
    """A half-hourly home with kettle-like spikes in the evening, which no Gaussian has."""
    times, rng = pd.date_range(start, periods=48 * days, freq="30min"), np.random.default_rng(seed)
    evening = (times.hour >= 16) & (times.hour < 20)
    spikes_kw = (rng.random(len(times)) < 0.04) * evening * rng.uniform(3, 6, len(times))
    load_kw = (0.6 + 0.5 * evening) * rng.lognormal(0, 0.1, days).repeat(48) + rng.uniform(0, 0.2, len(times))
    sun = np.maximum(np.cos((times.hour + times.minute / 60 - 12) * np.pi / 12).to_numpy().round(9), 0)
    return pd.DataFrame({"load_kw": load_kw + spikes_kw, "solar_kw": sun * rng.uniform(0.5, 2, days).repeat(48)}, times)


def pysam_charges(urdb, grid_kw):
    """Each month's energy charge and demand charge by NREL's PySAM, for a year of draws from a Monday."""
    utility_rate, tools = (pytest.importorskip(f"PySAM.{name}") for name in ("Utilityrate5", "UtilityRateTools"))
    grid_kw = np.asarray(grid_kw)
    model = utility_rate.new()
    model.ElectricityRates.assign(
        {**tools.URDBv8_to_ElectricityRates(json.loads(json.dumps(urdb))), "rate_escalation": [0]}
    )
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": (1000 - grid_kw).tolist(), "degradation": [0]})
    model.Load.load = [1000] * len(grid_kw)
    model.execute()
    outputs = model.Outputs.export()
    energy = np.subtract(outputs["year1_monthly_ec_charge_gross_with_system"], outputs["net_billing_credits_ym"][1])
    return energy, np.add(outputs["year1_monthly_dc_fixed_with_system"], outputs["year1_monthly_dc_tou_with_system"])


class Foresight(gym.Wrapper):
    """Plays the episode once beside the true one, and then follows the best plan."""

    def reset(self, *, seed=None, options=None):
        scenario, twin = self.unwrapped.scenario, gym.make(self.env.spec)
        twin.reset(seed=seed)
        net_kw = np.array([[twin.step([0.0])[4]["grid_kw"] for _ in range(scenario.steps)]])
        start = np.array([scenario.start.energy_kwh]), np.array([[scenario.start.peak_kw]])
        plan_kw = Planner(scenario).window(0, scenario.steps)(net_kw, *start)[0]
        self.plan = iter(scenario.battery.share_of_rating(plan_kw))
        return self.env.reset(seed=seed, options=options)

    def step(self, action):
        return self.env.step([next(self.plan)])
