"""The bills that the package carries, and the regret that is worked out later."""

import copy
import dataclasses
import gc
import weakref

import numpy as np
import pytest
from sites import V0, random_scenario

from batt_env.catalogue import CATALOGUE
from batt_env.task import Task
from dp_baseline import Benchmark, progress, score, solve
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.references.known import PURPOSES, Known, known_of
from experiments.study.shipped.bills import standard_sites

GENERATED = "BatteryDemandChargeGenerated-v0"


def charger(observations):
    return 0.3 - 0.5 * (observations[:, 0] > 0.55)


charger.batched = True


@pytest.fixture
def solves(monkeypatch):
    """What has been asked of the solver."""
    from dp_baseline.solver import episode_tables, solution

    asked = []
    upper, lower = episode_tables.EpisodeTables.solve, solution.lower_bill
    monkeypatch.setenv("BATTBENCH_CACHE_MB", "0")
    monkeypatch.setattr(episode_tables.EpisodeTables, "solve", lambda *given: asked.append("upper") or upper(*given))
    monkeypatch.setattr(solution, "lower_bill", lambda *given: asked.append("lower") or lower(*given))
    return asked


def test_every_standard_episode_of_every_standard_site_is_carried():
    sites = standard_sites()
    assert len(sites) == 9 + 20 + 12 + 400
    for site in sites:
        for purpose in PURPOSES:
            known = known_of(Episodes(site, site.listing.episodes, 0, purpose))
            assert (len(known.bills), 0 <= known.gap < 0.05) == (site.listing.episodes, True)


@pytest.mark.parametrize("env_id", [each.env_id for each in CATALOGUE if each.name != "spot"])
def test_a_first_score_solves_nothing(env_id, solves):
    site = {"site": 9999} if env_id == GENERATED else {}
    result = score(charger, env_id, 24, **site)
    assert "bill" in str(result)
    assert (solves, result.score < 1) == ([], True)


@pytest.mark.parametrize(
    "keywords", [{"seed": 1}, {"count": 51}, {"purpose": "dataset"}, {"random_start": True}, {"demand_scale": 1.01}]
)
def test_no_other_episodes_get_those_bills(keywords):
    usual = {"count": 50, "seed": 0, "purpose": "scoring", "site": 3}
    assert known_of(Episodes(GENERATED, **usual, hide_peak=True, discrete_actions=3)).bills is not None
    known = known_of(Episodes(GENERATED, **usual | keywords))
    assert known.bills is None
    assert (known == Known()) == ("demand_scale" in keywords)


def test_regret_is_worked_out_when_read_and_the_lower_bound_only_for_its_error(solves):
    calls = []
    benchmark = Benchmark(GENERATED, 50, site=3)
    result = benchmark.score(charger, lambda *counts: calls.append(counts))
    calls.clear()
    assert solves == []
    assert (len(result.regret_by_step), solves, calls[-1]) == (48, ["upper"], (2400, 2400))
    first = benchmark.episodes.task.make_env().reset()[0]
    at_first = benchmark.optimum.value(first) - benchmark.optimum.q_value(first, 0.3)
    assert result.regret_by_step[0] == pytest.approx(at_first, abs=1e-6)
    assert result.regret_error > 0
    assert solves == ["upper", "lower"]
    assert benchmark.score(benchmark.optimum).score == 1
    solves.clear()
    Benchmark(GENERATED, 50, 1, site=3).score(charger)  # other episodes, but the gap is known
    assert solves == ["upper"]


def test_a_score_keeps_no_tables_alive_and_its_copies_hold_numbers():
    scenario = random_scenario(1)
    optimum = solve(scenario, "coarse")
    expected = Benchmark(scenario, 20, optimum=optimum).score(charger).regret_by_step
    results = [Benchmark(scenario, 20, optimum=optimum).score(charger) for _ in range(3)]
    alive = weakref.ref(optimum._tables)
    del optimum
    gc.collect()
    assert alive() is None
    np.testing.assert_allclose(results[0].regret_by_step, expected)
    np.testing.assert_allclose(vars(copy.deepcopy(results[1]))["regret_by_step"], expected)
    np.testing.assert_allclose(dataclasses.asdict(results[2])["regret_by_step"], expected)


def test_long_work_shows_a_bar_and_quick_work_none(monkeypatch, capsys):
    result = score(charger, V0, 10)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    _ = result.regret_by_step
    assert "regret by step" in capsys.readouterr().err


def assert_as_a_fresh_solve_gives(site, count):
    """Another machine's rounding can tip a choice between nearly equal actions."""
    optimum = solve(site)
    for purpose in PURPOSES:
        carried, fresh = (Benchmark(site, count, purpose=purpose, optimum=each) for each in (None, optimum))
        savings = (fresh.idle_bills - fresh.reference_bills).mean()
        assert np.abs(carried.reference_bills - fresh.reference_bills).mean() < 1e-4 * savings
        assert carried.score(charger, diagnose=False).score == pytest.approx(
            fresh.score(charger, diagnose=False).score, rel=1e-4
        )
    return carried, optimum


@pytest.mark.long
@pytest.mark.parametrize("name", [V0, "BatteryDemandChargeHome-v0+site=8", GENERATED + "+site=9900"])
def test_a_sample_of_the_bills_and_gaps_is_that_of_a_fresh_solve(name):
    carried, optimum = assert_as_a_fresh_solve_gives(Task.parse(name), 20)
    assert carried.against.gap == pytest.approx(optimum.relative_gap, rel=1e-3)


@pytest.mark.full_size
@pytest.mark.parametrize("name", ["Plant-v0+site=5", "TwoPeaks-v0", "DayAhead-v0", "Spot-v0"])
def test_so_is_a_sample_of_the_largest_tasks(name):
    assert_as_a_fresh_solve_gives(Task.parse("BatteryDemandCharge" + name), 3)
