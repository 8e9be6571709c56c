import json
import re
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from sites import V0, bills_in_a_plain_loop

from agents.roster import agents_on_board
from dp_baseline import Benchmark
from experiments import protocol
from experiments.cli import main
from experiments.report.entry_file import EntryFile
from experiments.report.placing import Placing
from experiments.report.published import published_standings
from experiments.report.standings import PUBLISHED

MINE = """
from agents import MPC, aids

def load(gain, env):
    on_peak = env.unwrapped.observation_names.index("on_peak")
    def policy(seen):
        return 0.2 - seen[..., on_peak] * (0.2 + float(gain))
    policy.batched = True
    return policy

def grows(checkpoint, env):
    gain, steps = checkpoint.split("/")
    return load(float(gain) * int(steps) / 800_000, env)

def mpc(env):
    return MPC(env.unwrapped.scenario)

def aimed():
    return lambda seen: 0.0, [aids.aim_at_draw]

def forgets(path):
    return lambda seen: 0.0

def fails(path):
    return lambda seen: 1 / 0
"""
GAINS = ["0.2", "0.22", "0.25", "0.28", "0.4"]
DAY = ["--task", "day", "--track", "plain", "--steps", "1000"]
FIVE = ["--policy", "entrant.py:load", "--checkpoints", *GAINS]


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("entrant.py").write_text(MINE)
    yield
    sys.modules.pop("entrant", None)


@pytest.fixture
def few_episodes(monkeypatch):
    monkeypatch.setattr(protocol, "scoring_episodes", lambda *_, **__: 30)


def enter(*flags):
    assert main(["entry", *flags]) == 0
    return EntryFile.load(max(Path("entries").glob("*.json"), key=lambda path: path.stat().st_mtime_ns))


def tables_in(path):
    return [[line.split(" | ") for line in each.splitlines()[2:]] for each in path.read_text().split("\n\n")]


def plain_loop_savings(gains, benchmark):
    env = gym.make(V0)
    policies = [sys.modules["entrant"].load(gain, env) for gain in gains]
    seeds = benchmark.episodes.seeds
    return benchmark.idle_bills - np.array([bills_in_a_plain_loop(env, each, seeds) for each in policies])


def test_five_checkpoints_give_the_row_of_a_plain_loop(few_episodes):
    (column,) = enter(*DAY, *FIVE).columns
    benchmark = Benchmark(V0, 30)
    scores = plain_loop_savings(GAINS, benchmark).sum(axis=1) / (benchmark.idle_bills - benchmark.reference_bills).sum()
    np.testing.assert_allclose(column.by_seed, scores, atol=1e-5)
    assert column.score == pytest.approx(np.sort(scores)[1:4].mean(), abs=1e-5)


def test_the_entry_stands_in_its_place_and_its_name_stays_text():
    entry = enter(*DAY, *FIVE, "--name", "R&D | <b>50%")
    stem = Path("entries") / entry.file_name
    rows, _ = tables_in(stem.with_suffix(".md"))
    assert len(rows) == 1 + len(agents_on_board("day")) + 5
    assert [float(row[3]) for row in rows] == sorted((float(row[3]) for row in rows), reverse=True)
    assert rows[-1][:3] == [r"| R\&D \| \<b\>50% (entry)", "plain", "1,000"]
    assert r"R\&D \textbar{} \textless{}b\textgreater{}50\% (entry) & plain" in stem.with_suffix(".tex").read_text()
    assert stem.stat().st_size < 10_000


def test_an_entry_is_placed_among_the_longest_runs_within_its_budget(capsys):
    entry = enter(*DAY, *FIVE, "--steps", "80000")
    _, rows = tables_in((Path("entries") / entry.file_name).with_suffix(".md"))
    published = [each for each in published_standings().parts["day-100k"].entries if each.track == "plain"]
    rivals = {row[0][2:]: row for row in rows if row[1] == "plain" and "(entry)" not in row[0]}
    assert {name: row[3] for name, row in rivals.items()} == {each.policy: f"{each.score:.3f}" for each in published}
    assert not any("n/a" in row[-1] for row in rows)
    place = 1 + sum(each.score > entry.columns[0].score for each in published)
    assert f"within 100,000 steps: my agent takes place {place} of {len(published) + 1} " in capsys.readouterr().out


def test_where_a_task_has_no_budgets_the_place_says_that_they_are_unequal():
    entry = EntryFile.load(PUBLISHED / "entries/store-jax_ppo-plain.json").replace(steps=800_000)
    assert Placing([entry]).remarks[0].endswith("unequal: those rows took up to 2,000,000,000 steps.")


def test_checkpoints_along_the_way_give_a_curve_and_an_entry_in_each_budget(few_episodes):
    checkpoints = [f"{gain}/{{steps}}" for gain in GAINS]
    flags = ["--steps", "800000", "--along", "50000", "90000", "400000", "--checkpoints", *checkpoints]
    entry = enter(*DAY, "--policy", "entrant.py:grows", *flags)
    tuning = Benchmark(V0, 208, purpose="tuning")
    best = (tuning.idle_bills - tuning.reference_bills).sum()
    for point, steps in enumerate([50_000, 90_000, 400_000, 800_000]):
        expected = plain_loop_savings([0.2 * steps / 800_000], tuning).sum() / best
        assert entry.curves[0][point] == (steps, pytest.approx(expected, abs=2e-5))
    files = {each.steps: each for each in map(EntryFile.load, Path("entries").glob("*.json"))}
    assert {steps: each.format_version for steps, each in files.items()} == {90_000: 1, 800_000: 2}
    assert files[90_000].policies[0] == "0.2/90000"
    assert files[90_000].columns[0].score != entry.columns[0].score
    assert Path("entries/day-my_agent-plain.png").stat().st_size > 10_000


def test_an_outsiders_mpc_is_the_published_row_to_the_digit():
    (column,) = enter("--task", V0, "--track", "aided", "--steps", "0", "--policy", "entrant.py:mpc").columns
    (published,) = EntryFile.load(PUBLISHED / "entries/day-mpc.json").columns
    assert (column.score, *column.interval) == pytest.approx((published.score, *published.interval), abs=2e-5)
    table = Path("entries/day-my_agent-aided.md").read_text()
    assert re.search(r"\| mpc \|.*\| [+-]0.000 \([+-]0.000 to [+-]0.000\)", table)
    assert re.search(r"\| rule \|.*\| \+0.051 \(", table)


def test_two_entries_are_compared_by_their_paired_difference(few_episodes):
    for gain in ("0.25", "0.26"):
        enter(*DAY[:4], "--steps", "0", "--policy", "entrant.py:load", "--checkpoints", gain, "--name", gain)
    paths = sorted(Path("entries").glob("*.json"))
    first, second = (EntryFile.load(path).columns[0] for path in paths)
    benchmark = Benchmark(V0, 30)
    savings = plain_loop_savings(["0.25", "0.26"], benchmark)
    best = benchmark.idle_bills - benchmark.reference_bills
    leads = savings[0] - savings[1]
    lead = leads.sum() / best.sum()
    margin = 1.96 * stats.sem(leads - lead * best) / best.mean()  # the delta method
    found, (low, high) = first.lead_over(second)
    assert (found, (high - low) / 2) == (pytest.approx(lead, abs=1e-5), pytest.approx(margin, rel=0.2))
    assert high - low < np.ptp(first.interval) / 3
    assert main(["entry", "--compare", *map(str, paths)]) == 0
    assert f"| {lead:+.3f} ({low:+.3f} to {high:+.3f}) |" in Path("entries/day-comparison.md").read_text()


def test_fresh_episodes_are_new_can_be_drawn_again_and_are_not_paired_with_the_usual(few_episodes, capsys):
    usual = enter(*DAY, *FIVE)
    fresh = enter(*DAY, *FIVE, "--fresh", "--compare", f"entries/{usual.file_name}")
    assert f"--seed {fresh.seed} draws again" in capsys.readouterr().out
    assert fresh.columns[0].idle_bill != usual.columns[0].idle_bill
    assert fresh.columns[0].lead_over(usual.columns[0]) is None
    assert enter(*DAY, *FIVE, "--seed", str(fresh.seed)) == fresh
    assert enter(*DAY, *FIVE, "--fresh").seed != fresh.seed
    assert EntryFile.load(Path("entries") / usual.file_name) == usual


ONE = [*DAY[:4], "--steps", "0", "--policy", "entrant.py:load", "--checkpoints", "0.2"]


def test_entries_that_differ_never_replace_each_other_and_a_rerun_replaces_its_own(few_episodes):
    wanted = [("PPO+", "day"), ("PPO++", "day"), ("PPO+", "day+hide_peak"), ("学" * 80, "day"), ("学" * 79, "day")]
    Path("entries").mkdir()
    Path("entries/day-PPO-plain-2.json").write_text('{"format_version": 9}')
    for name, task in (*wanted, wanted[1]):
        enter(*ONE, "--name", name, "--task", task)
    assert Path("entries/day-PPO-plain-2.json").read_text() == '{"format_version": 9}'
    entries = {table.stem: EntryFile.load(table.with_suffix(".json")) for table in Path("entries").glob("*.md")}
    assert sorted((each.name, "+".join([each.task, *each.options])) for each in entries.values()) == sorted(wanted)
    assert (entries["day-PPO-plain"].name, entries["day-PPO-plain-3"].name) == ("PPO+", "PPO++")


def test_an_entry_is_compared_with_its_namesake_under_other_options_but_not_with_itself(few_episodes, capsys):
    enter(*ONE)
    flags = [*ONE, "--compare", "entries/day-my_agent-plain.json"]
    assert enter(*flags, "--task", "day+hide_peak").options == {"hide_peak": True}
    assert main(["entry", *flags]) == 2
    assert "would replace" in capsys.readouterr().err


@pytest.mark.parametrize("task", ["../day", "/day", "..\\day", "C:day", "a/b", "", "day\n", "d" * 300])
def test_an_entrys_task_is_never_a_path(task, capsys):
    fields = json.loads((PUBLISHED / "entries/day-mpc.json").read_text())
    Path("theirs.json").write_text(json.dumps(fields | {"task": task}))
    assert main(["entry", "--compare", "theirs.json"]) == 2
    assert "theirs.json is not an entry that this release can read: task" in capsys.readouterr().err
    assert not list(Path().rglob("*comparison*"))


def test_a_function_that_ignores_its_checkpoint_is_noticed(few_episodes):
    assert "very same bills" in enter(*DAY, "--policy", "entrant.py:forgets", *FIVE[2:]).notes[0]


def test_an_impossible_entry_is_marked_and_takes_no_place(few_episodes, capsys):
    Path("entrant.py").write_text("from sites import Foresight\ndef make(): return lambda seen: 0.0, [Foresight]")
    assert main(["entry", *DAY[:4], "--steps", "0", "--policy", "entrant.py:make"]) == 1
    shown = capsys.readouterr().out
    assert ("above the optimum" in shown, "takes place" in shown) == (True, False)
    assert "my agent (entry, flagged)" in Path("entries/day-my_agent-plain.tex").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (FIVE, "needs --task and --track and --steps"),
        ([*DAY, *FIVE[:-1]], "5 to 100 --checkpoints"),
        ([*DAY, *FIVE, "0.2"], "0.2 is given twice"),
        ([*DAY, *FIVE, "--task", "mnth"], "Did you mean 'month'"),
        ([*DAY, *FIVE, "--task", "day+random_start"], "but not 'random_start'"),
        (
            [*DAY, *FIVE, "--task", "day+forecast_steps=4"],
            "forecast_steps shows it what the task's model expects. Give --track aided",
        ),
        ([*DAY, *FIVE, "--steps", "-1"], "negative"),
        ([*DAY, *FIVE, "--along", "10"], "must hold {steps}"),
        ([*DAY, *FIVE, "--along", "1001"], "from 0 to --steps"),
        ([*DAY, *FIVE, "--name", "a\nb"], "one line"),
        ([*DAY, *FIVE, "--fresh", "--seed", "3"], "either --fresh or --seed"),
        ([*DAY, *FIVE, "--data", "."], "no recorded months"),
        ([*DAY, *FIVE, "--compare", str(PUBLISHED / "entries/month-mpc.json")], "an entry for month"),
        ([*DAY, *FIVE, "--compare", str(PUBLISHED / "leaderboard.json")], "is not an entry"),
        ([*DAY, *FIVE, "--policy", "entrant.py:aimed"], "a parameter for one"),
        ([*DAY, *FIVE, "--policy", "entrant.py:fails"], "policy 1: the policy failed at step 0"),
        ([*DAY, "--steps", "0", "--policy", "entrant.py:aimed"], "uses the aid aim_at_draw. Give --track aided"),
        ([*DAY, "--steps", "0", "--policy", "entrant.py:mpc"], "scenario's model. Give --track aided"),
    ],
)
def test_what_breaks_the_rules_is_refused_with_its_cause(flags, cause, few_episodes, capsys):
    assert main(["entry", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path("entries").glob("*"))


@pytest.mark.parametrize("change", [{"score": 0.999}, {"savings": [[1.0]]}, {"interval": [0.1, 0.2]}])
def test_an_entry_whose_figures_disagree_is_refused(change):
    fields = json.loads((PUBLISHED / "entries/day-mpc.json").read_text())
    fields["columns"][0] |= change
    Path("edited.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match="is not an entry"):
        EntryFile.load(Path("edited.json"))
