"""Random scenarios, and oracles that are independent of the product: a bill, an LP, Gymnasium's vector env."""

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from scipy.optimize import linprog

from batt_env import Battery, DemandCharge, Profile, Scenario, Start, Tariff, Tier, WeatherModel
from batt_env.vector_env import BatteryVectorEnv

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
    return bill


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


def wild_policy(seed):
    """Runs of actions, many outside the box, that press the battery against both limits."""
    rng = np.random.default_rng(seed)
    actions = iter(np.repeat(rng.uniform(-1.6, 1.6, 2000), 5))
    return lambda observation: np.array([next(actions)], np.float32)


def idle_net_load_kw(scenario, seed=0):
    return play(gym.make(V0, scenario=scenario), lambda observation: [0.0], seed)["grid_kw"]


def tree_optimum(scenario, nodes):
    """The least expected bill on a tree of (parent index or None, step, probability, net load) nodes."""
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
    for parent, step, chance, net_kw in nodes:
        energy_before, peaks_before = start if parent is None else after[parent]
        charging, discharging = variable(0, battery.max_charge_kw), variable(0, battery.max_discharge_kw)
        bought = variable(chance * hours * tariff.import_price_per_kwh[step])
        sold = variable(-chance * hours * tariff.export_price_per_kwh[step])
        energy, peaks = variable(0, battery.capacity_kwh), [variable(0) for _ in peaks_before]
        equal.append(({bought: 1, sold: -1, charging: -1, discharging: 1}, net_kw))
        gain, drain = kept * hours * battery.charge_efficiency, kept * hours / battery.discharge_efficiency
        equal.append(({energy: 1, energy_before: -kept, charging: -gain, discharging: drain}, 0))
        for charge, peak, peak_before in zip(tariff.demand_charges, peaks, peaks_before, strict=True):
            at_most.append(({peak_before: 1, peak: -1}, 0))
            if charge.active[step]:
                at_most.append(({bought: 1, sold: -1, peak: -1}, 0))
            if step == scenario.steps - 1:
                tiers = zip(charge.tiers, tier_widths_kw(charge), strict=True)
                shares = {variable(chance * tier.price_per_kw, width): -1 for tier, width in tiers}
                equal.append(({peak: 1, **shares}, 0))
        after.append((energy, peaks))

    def dense(rows):
        matrix = np.zeros((len(rows), len(costs)))
        for row, (terms, _) in zip(matrix, rows, strict=True):
            row[list(terms)] = list(terms.values())
        return matrix, [limit for _, limit in rows]

    answer = linprog(costs, *dense(at_most), *dense(equal), bounds, options={"dual_feasibility_tolerance": 1e-10})
    assert answer.success
    return answer.fun - sum(demand_cost(charge, scenario.start.peak_kw) for charge in tariff.demand_charges)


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
