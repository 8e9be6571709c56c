import numpy as np
import pytest
from sites import play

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
