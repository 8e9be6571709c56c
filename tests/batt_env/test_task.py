import pickle

import gymnasium as gym
import pytest
from market_site import invented_prices, market_site
from recorded_site import fitted

from agents import ThresholdRule
from batt_env import FAMILIES
from batt_env.catalogue import CATALOGUE
from batt_env.task import Task
from dp_baseline import Benchmark, solve
from dp_baseline.episodes import Episodes

HOME = "BatteryDemandChargeHome-v0"


@pytest.mark.parametrize("listing", CATALOGUE, ids=lambda each: each.name)
def test_a_catalogue_row_is_its_registered_environment(listing):
    task = Task.parse(f"{listing.env_id}+hide_peak")
    assert (task.listing, task.scenario) == (listing, gym.make(listing.env_id).unwrapped.scenario)
    assert task.make_env().spec == gym.make(listing.env_id, hide_peak=True).spec


def test_a_mix_has_a_task_for_each_site_and_knows_which_are_for_tests():
    task = Task.of(HOME, site=[1, 2, 5], battery={"capacity_kwh": 1.0})
    assert [each.scenario.name for each in task.sites] == [f"sydney_homes_0{site}" for site in (1, 2, 5)]
    assert {each.scenario.battery.capacity_kwh for each in task.sites} == {1.0}
    assert task.test_sites == [2, 5]
    assert (task.at_sites("training").site_numbers, task.at_sites("training").test_sites) == (
        list(FAMILIES[HOME].training_sites),
        [],
    )


@pytest.mark.parametrize("purpose", ["training", "tuning", "dataset"])
def test_replayed_prices_are_for_scoring_alone(purpose):
    replayed = Task.of(market_site(1), prices=invented_prices(14))
    for source, keywords in ((market_site(1), {"prices": invented_prices(14)}), (replayed.scenario, {})):
        with pytest.raises(ValueError, match=f"replayed prices are held out for scoring, not for {purpose}"):
            Episodes(source, 2, 0, purpose, **keywords)


def test_what_is_stripped_cannot_be_reached_through_the_environment_or_its_spec(tmp_path):
    fitted().save(path := tmp_path / "site.json")
    env = Task.of(path, replay=True, history=True).without_held_out().make_env()
    assert env.unwrapped.simulator.options.recorded == "earlier"
    assert env.unwrapped.scenario.recording is env.spec.kwargs["scenario"].recording is None
    env = Task.of("plant_day_ahead", prices=invented_prices(40)).without_held_out().make_env()
    assert (env.unwrapped.scenario.market.replayed, "prices" in env.spec.kwargs) == (None, False)


def test_a_rule_for_replayed_prices_is_tuned_on_generated_ones():
    replayed = Task.of(market_site(1), prices=invented_prices(14)).scenario
    assert ThresholdRule.tuned(replayed).cheap == ThresholdRule.tuned(market_site(1)).cheap


def test_a_benchmark_that_was_given_its_optimum_can_be_sent_to_another_process():
    benchmark = Benchmark(site := market_site(1), 2, optimum=solve(site, "coarse"))
    assert pickle.loads(pickle.dumps(benchmark)).reference_bills == pytest.approx(benchmark.reference_bills)


def test_real_days_are_scored_without_solving(monkeypatch):
    monkeypatch.setattr("dp_baseline.solver.solve._solve_at", lambda *_: pytest.fail("it solves"))
    result = Benchmark(fitted(), replay=True).score(lambda observation: 0.0)
    assert (result.score, result.reference) == (0, "hindsight")


def test_a_task_keeps_its_site_when_none_is_given():
    task = Task.of("BatteryDemandChargeHome-v0", site=5)
    assert Task.of(task, site=None).scenario == Task.of(task, site=None, hide_peak=True).scenario == task.scenario
