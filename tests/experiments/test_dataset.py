import numpy as np
import pytest
from scipy import stats
from sites import play

from batt_env.task import Task
from dp_baseline import solve
from dp_baseline.episodes import Episodes
from experiments.cli import main

minari = pytest.importorskip("minari")
ENV = "BatteryDemandChargeSolarOnly-v0"


def assert_replays_in_its_own_env(dataset):
    env, episode = dataset.recover_environment(), dataset[3]
    (metadata,), actions = dataset.storage.get_episode_metadata([3]), iter(episode.actions)
    replayed = play(env, lambda observation: next(actions), int(metadata["seed"]))
    np.testing.assert_array_equal(replayed["observations"], episode.observations)
    np.testing.assert_array_equal(replayed["rewards"], episode.rewards)
    assert episode.terminations.tolist() == [False] * 47 + [True]
    assert int(metadata["seed"]) not in Episodes(ENV, 200_000, 0, "scoring").seeds


def test_minari_loads_the_datasets_and_their_reference_scores(tmp_path, monkeypatch, capsys):
    command = ["dataset", "--env", ENV, "--episodes", "100", "--out", str(tmp_path)]
    assert main(command) == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert len(minari.list_local_datasets()) == 4
    scores = {}
    for name in ("optimal", "noisy", "rule", "random"):
        dataset = minari.load_dataset(f"battbench/{ENV}/{name}-v0")
        scores[name] = minari.get_normalized_score(dataset, np.array([each.rewards.sum() for each in dataset])).mean()
        assert_replays_in_its_own_env(dataset)
    assert scores["optimal"] == pytest.approx(1, abs=0.08)
    assert scores["optimal"] > max(scores["noisy"], scores["rule"])
    assert min(scores["noisy"], scores["rule"]) > 0.5 > 0 > scores["random"]
    assert main(command) == 2
    assert "exists" in capsys.readouterr().err


def test_a_dataset_holds_the_tasks_own_observations_and_actions(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert (
        main(["dataset", "--env", f"{ENV}+hide_peak+discrete_actions=9", "--episodes", "5", "--policies", "optimal"])
        == 0
    )
    dataset = minari.load_dataset(*minari.list_local_datasets())
    assert (dataset.action_space.n, dataset.observation_space.shape) == (9, (9,))
    assert_replays_in_its_own_env(dataset)


@pytest.mark.parametrize("flags", [["--out", "sets"], []])
def test_the_folder_may_be_relative(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", "unused" if flags else "sets")
    assert main(["dataset", "--env", ENV, "--episodes", "5", "--policies", "random", *flags]) == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    assert_replays_in_its_own_env(minari.load_dataset(f"battbench/{ENV}/random-v0"))


def loaded(tmp_path, monkeypatch, *flags):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    assert main(["dataset", "--episodes", "6", *flags]) == 0
    return {name.rpartition("/")[2]: minari.load_dataset(name) for name in minari.list_local_datasets()}


def test_a_users_policy_is_logged_with_its_densities(tmp_path, monkeypatch):
    (tmp_path / "charger.py").write_text("def make():\n    return lambda seen: 0.9")
    found = loaded(tmp_path, monkeypatch, "--env", ENV, "--policy", "charger.py:make", "--noise", "0.25")
    assert list(found) == ["charger_make-v0"]
    dataset = found["charger_make-v0"]
    assert_replays_in_its_own_env(dataset)
    actions, infos = dataset[0].actions[:, 0], dataset[0].infos
    expected = np.where(actions == 1, stats.norm.sf(1, 0.9, 0.25), stats.norm.pdf(actions, 0.9, 0.25))
    np.testing.assert_allclose(infos["action_probability"], [*expected, np.nan], rtol=1e-5)
    assert infos["is_mass"].tolist() == [*(actions == 1), False]
    assert dataset.storage.metadata["battbench"]["noise"] == 0.25


@pytest.mark.parametrize(("flags", "distinct"), [([], 18), (["--shared-weather"], 6)])
def test_datasets_share_no_weather_unless_asked(flags, distinct, tmp_path, monkeypatch):
    loaded(tmp_path, monkeypatch, "--env", ENV, "--policies", "random", "noisy", *flags)
    found = loaded(tmp_path, monkeypatch, "--env", ENV, "--policies", "random", "--version", "1", *flags)
    assert len({each.observations[:, 5].tobytes() for dataset in found.values() for each in dataset}) == distinct


def test_the_discrete_optimal_dataset_is_the_best_with_those_actions(tmp_path, monkeypatch):
    found = loaded(tmp_path, monkeypatch, "--env", f"{ENV}+discrete_actions=5", "--policies", "optimal")
    episode = found["optimal-v0"][0]
    np.testing.assert_array_equal(episode.actions, solve(ENV, discrete_actions=5).predict(episode.observations[:-1])[0])


def test_noise_that_would_change_nothing_is_refused(tmp_path, capsys):
    assert main(["dataset", "--policies", "optimal", "--noise", "0.3", "--out", str(tmp_path)]) == 2
    assert "change neither" in capsys.readouterr().err


@pytest.mark.parametrize("options", ["", "+hide_site+discrete_actions=5+demand_at_end"])
def test_a_dataset_of_several_sites_has_each_ones_optimal_actions_and_values(options, tmp_path, monkeypatch):
    task = Task.parse(f"BatteryDemandChargeGenerated-v0{options}")
    flags = ("--env", task.name, "--sites", "3", "--policies", "random")
    (dataset,) = loaded(tmp_path, monkeypatch, *flags).values()
    assert [each.infos["site"][0] for each in dataset] == [0] * 6 + [1] * 6 + [2] * 6
    seeds = [int(each["seed"]) for each in dataset.storage.get_episode_metadata(range(18))]
    assert len(set(seeds)) == 18
    episode, actions = dataset[13], iter(dataset[13].actions)
    replayed = play(Task.of(task, site=2).make_env(), lambda _: next(actions), seeds[13])
    np.testing.assert_array_equal(replayed["observations"], episode.observations)
    key = solve(task, site=2)
    np.testing.assert_allclose(episode.infos["optimal_value"], key.value(episode.observations), atol=1e-5)
    by_label = key.q_value(episode.observations[:-1], episode.infos["optimal_action"][:-1])
    np.testing.assert_allclose(by_label, episode.infos["optimal_value"][:-1], atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sites", "3"], "needs the id of a family"),
        (["--env", "BatteryDemandChargeHome-v0", "--sites", "15"], "from 1 to 14"),
        (["--env", "BatteryDemandChargeGenerated-v0", "--sites", "9000", "--episodes", "100"], "up to 10,000,000"),
    ],
)
def test_sites_that_do_not_fit_are_refused(flags, cause, tmp_path, capsys):
    assert main(["dataset", "--out", str(tmp_path), *flags]) == 2
    assert cause in capsys.readouterr().err
