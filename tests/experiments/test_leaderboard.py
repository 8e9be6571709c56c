import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from market_site import market_site
from real_time_site import spot_site
from scipy import stats
from sites import random_scenario

from agents import MPC, aids
from agents.budgets import warm_up_steps
from agents.recipes import LONG, PLAIN_DAY, PLAIN_LONG
from agents.roster import BASELINES, LEARNERS, agents_on_board
from batt_env.catalogue import TABLES
from batt_env.scenario import Recording
from batt_env.task import Task
from dp_baseline import score, solve
from experiments import leaderboard, protocol, sweep
from experiments.cli import main
from experiments.evaluation.board import columns_of, entries_for
from experiments.evaluation.evaluate import Entrant
from experiments.evaluation.rows import recipe_hash, rows_of
from experiments.pictures.standings import score_against_steps
from experiments.report.entry_file import EntryFile
from experiments.report.published import published_rows
from experiments.report.standings import PUBLISHED, Entry, Part, Standings
from experiments.study.jobs.training import Training
from experiments.tune.record import Record

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def published():
    return Standings.load(ROOT / "docs/leaderboard.json")


def test_the_page_shows_the_data_file(published):
    page = (ROOT / "docs/leaderboard.md").read_text()
    for table in published.as_markdown().split("\n\n"):
        assert table.strip() in page


def test_the_readme_repeats_the_data_file(published):
    scores = {
        (each.policy, each.track or "", each.column): f"{each.score:.3f}"
        for part in published.parts.values()
        for each in part.entries
    }
    table = re.search(r"^\| policy \| track \| day .*?\n\n", (ROOT / "README.md").read_text(), re.DOTALL | re.MULTILINE)
    (_, _, *columns), _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table[0].strip().split("\n")
    )
    assert rows
    for policy, track, *cells in rows:
        assert cells == [scores.get((policy, track, column), "") for column in columns]


def test_the_data_file_is_of_todays_recipes_with_five_seeds(published):
    for name, part in published.parts.items():
        learners = [each for each in part.entries if each.steps]
        recipes = [row.runs[0].recipe for row in rows_of(name)]
        recipes += [LONG["jax_recorded"]] * (name in TABLES["families"])
        found, wanted = {each.recipe_hash for each in learners}, set(map(recipe_hash, recipes))
        assert found <= wanted if name in protocol.BUDGET_PARTS else found == wanted  # a budget's cell may be empty
        for each in learners:
            assert len(each.by_seed) >= 5
            assert each.score == pytest.approx(stats.trim_mean(each.by_seed, 0.25), abs=2e-5)


@pytest.mark.parametrize("name", protocol.TASKS)
def test_no_trained_row_is_below_its_own_action_aid_alone(published, name):
    entries = published.parts[name].entries
    scores = {(each.policy, each.column): each.score for each in entries if each.track == "aided"}
    actions = {row.policy: row.runs[0].recipe.action for row in rows_of(name) if row.runs[0].recipe.action != "power"}
    actions["jax_recorded"] = "history"
    aid_names = {"draw": "aim_at_draw", "rule": "steer_rule", "history": "steer_rule on history"}
    leads = [
        own - scores[f"{aid_names[actions[policy]]} alone", column]
        for (policy, column), own in scores.items()
        if policy in actions
    ]
    assert min(leads) > 0


@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("searches/*.json")), ids=lambda path: path.stem)
def test_a_tuned_recipe_is_the_winner_of_its_published_search(path):
    record = Record.load(path)
    is_month = record.env == protocol.TASKS["month"]
    recipe = (PLAIN_LONG if is_month else PLAIN_DAY)[record.learner.removesuffix("_plain")]
    assert (len(record.trials), record.episodes) == (24, 200 if is_month else 2000)
    assert replace(recipe, **record.trials[record.best].settings) == recipe


def test_a_familys_agents_train_on_its_training_sites_alone():
    for row in rows_of("plants"):
        keywords = json.loads(row.runs[0].job.order)["env_kwargs"]
        assert keywords == {"scenario": "BatteryDemandChargePlant-v0", "site": "training"}


def test_the_recorded_learner_trains_on_the_training_sites_earlier_days_alone(site_files):
    keywords = json.loads(rows_of("plants", replay=True)[-1].runs[0].job.order)["env_kwargs"]
    assert keywords == {
        "scenario": "BatteryDemandChargePlant-v0",
        "site": "training",
        "recorded": "earlier",
        "history": True,
    }


def test_a_hidden_site_is_hidden_in_training_and_in_scoring():
    (row,) = (each for each in rows_of("generated") if each.runs[0].agent == "recurrent_ppo")
    assert json.loads(row.runs[0].job.order)["env_kwargs"]["hide_site"]
    assert [each.file.options for each in published_rows("generated") if each.row.policy == row.policy] == [
        {"hide_site": True}
    ]


def test_generated_sites_have_no_months_to_replay():
    assert list(columns_of("generated", replay=True)) == ["generated"]


def baselines_at(scenarios, episodes, names=("rule", "mpc", "model optimum"), **options):
    """As if the scenarios were a family's sites."""
    sites = [Task.of(each, **options) for each in scenarios]
    task = replace(sites[0], changes={"site": range(len(sites))})
    vars(task)["sites"] = sites
    entrants = [Entrant.of_baseline(BASELINES[name]) for name in names]
    return entries_for("both", {"both": task}, entrants, episodes, 0, lambda *_: None)


def test_a_columns_score_is_the_mean_of_its_sites_scores():
    scenarios = [random_scenario(seed) for seed in (1, 2)]
    _, entry = baselines_at(scenarios, 12)
    (column,) = entry.columns
    assert column.score == pytest.approx(np.mean([score(MPC(each), each, 12).score for each in scenarios]), abs=1e-5)
    assert column.interval[0] < column.score < column.interval[1]


@pytest.mark.parametrize("make", [market_site, spot_site], ids=["months are the units", "luck is taken out"])
def test_under_a_market_a_row_has_the_score_and_interval_of_scoring_itself(make):
    (entry,) = baselines_at([make(1)], 40, ["mpc"])
    result = score(MPC(make(1)), make(1), 40)
    (column,) = entry.columns
    assert (column.score, *column.interval) == pytest.approx((result.score, *result.score_interval), abs=1e-5)


def test_sites_that_share_their_luck_do_not_narrow_the_interval():
    site = random_scenario(1)
    alone, twice = (baselines_at(sites, 30)[1].columns[0].interval for sites in ([site], [site, site]))
    assert twice == pytest.approx(alone, abs=1e-5)


def test_on_recorded_days_the_models_optimum_is_scored_against_hindsight():
    model = random_scenario(1)
    load_kw, solar_kw = np.random.default_rng(0).uniform(0, 3, (2, 10, model.steps)).tolist()
    days = [f"2020-01-{day}" for day in range(10, 20)]
    recorded = model.replace(recording=Recording(first_days=days, load_kw=load_kw, solar_kw=solar_kw))
    *_, entry = baselines_at([recorded], 10, replay=True)
    assert entry.name == "model optimum"
    assert entry.columns[0].score == pytest.approx(score(solve(model), recorded, replay=True).score, abs=1e-5)
    assert entry.columns[0].score < 1


def test_each_published_row_has_its_entry_file_and_each_file_its_row():
    places = [*((task, None) for task in protocol.TASKS), *protocol.BUDGET_PARTS.values()]
    rows = [each for place in places for each in published_rows(*place)]
    for each in rows:
        assert each.file.row(each.column).replace(policy=each.row.policy) == each.row.replace(
            seconds=None, recipe_hash=None
        )
    assert {each.file.file_name for each in rows} == {path.name for path in (PUBLISHED / "entries").iterdir()}


def test_no_published_interval_passes_the_optimum(published):
    assert max(each.interval[1] for part in published.parts.values() for each in part.entries) <= 1


def test_a_run_that_met_the_wrong_demand_charge_is_not_reused():
    def order(agent):
        return json.loads(Training(Task.parse(protocol.TASKS["month"], demand_at_end=True), agent, 0).job.order)

    assert ("collects_demand" in order("ppo"), "collects_demand" in order("ppo_plain")) == (True, False)


def test_a_rerun_of_some_agents_keeps_the_others_rows():
    def part(*rows):
        entries = [Entry(column=column, policy=policy, score=value, interval=(0, 1)) for column, policy, value in rows]
        return Part(episodes=1, versions={}, entries=entries)

    earlier = part(("a", "ppo", 0.1), ("a", "sac", 0.2), ("a, replayed", "ppo", 0.3), ("a, replayed", "sac", 0.4))
    merged = part(("a", "ppo", 0.5)).with_rows_of(earlier)
    assert merged == part(("a", "ppo", 0.5), ("a", "sac", 0.2), ("a, replayed", "sac", 0.4))


def test_an_aids_worth_is_against_the_same_agent_with_all_its_aids():
    scores = [("nothing", "ppo", 0.9), ("stagger", "ppo", 0.6), ("nothing", "sac", 0.7), ("aim_at_draw", "sac", 0.2)]
    entries = [Entry(column=aid, policy=agent, score=value, interval=(0, 1)) for aid, agent, value in scores]
    _, rows = Standings(parts={"aids": Part(episodes=1, versions={}, entries=entries)}).ablation_table()
    assert [row[-1] for row in rows] == ["", "0.300", "", "0.500"]


def test_a_stored_leaderboards_budgets_stand_beside_todays():
    def part(*rows):
        entries = [
            Entry(column=f"{steps} steps", policy=policy, track="plain", steps=steps, score=value, interval=(0, 1))
            for policy, steps, value in rows
        ]
        return Part(episodes=1, versions={}, entries=entries)

    parts = {"budgets": part(("ppo", 800_000, 0.3)), "month-100k": part(("ppo", 100_000, 0.1), ("pqn", 100_000, 0.2))}
    ((headers, rows),) = Standings(parts=parts).tables()
    assert headers == ["month", "track", "100,000 steps", "800,000 steps"]
    assert [[cell[:5] for cell in row] for row in rows] == [
        ["ppo", "plain", "0.100", "0.300"],
        ["pqn", "plain", "0.200", ""],
    ]


def test_a_learners_line_passes_through_each_of_its_budgets(published):
    (line,) = (each for each in score_against_steps().axes[1].lines if each.get_label() == "linear_cma")
    rows = [each for name in protocol.BUDGETS for each in published.parts[f"month-{name}"].entries]
    assert line.get_xydata().tolist() == [[each.steps, each.score] for each in rows if each.policy == "linear_cma"]


def test_the_rules_name_the_options_that_the_command_takes():
    sentence = re.search(r"An entry may use the (.*?)\.\s", (ROOT / "docs/rules.md").read_text(), re.DOTALL)[1]
    assert tuple(re.findall(r"`(\w+)`", sentence)) == protocol.OPEN_OPTIONS


def test_the_data_file_has_every_part(published):
    assert tuple(published.parts) == leaderboard.PARTS
    assert [headers[2:] for headers, _ in published.tables()[:4]] == [
        ["day", "month", "store", "two-peaks"],
        ["homes", "homes, replayed", "plants", "plants, replayed"],
        ["day-ahead", "spot"],
        ["generated", "top-three"],
    ]


def test_every_aid_is_left_out_of_some_recipe():
    def used(row):
        return {getattr(each, "func", each).__name__ for each in aids.wrappers_of(row.runs[0].recipe)}

    rows = rows_of("aids")
    whole = {row.policy: used(row) for row in rows if row.column == "nothing"}
    left_out = {row.column: whole[row.policy] ^ used(row) for row in rows}
    for aid in set(aids.__all__) - {"wrappers_of"}:
        assert left_out[aid] == {aid}


def test_the_shipped_tasks_tariffs_are_those_in_the_manual():
    tariffs = list(ROOT.glob("experiments/study/shipped/tariffs/*.toml"))
    assert len(tariffs) == 5
    for tariff in tariffs:
        assert tariff.read_text() == (ROOT / "docs" / tariff.name).read_text()


@pytest.mark.parametrize("part", protocol.BUDGET_PARTS)
def test_each_learner_on_the_board_has_runs_of_its_own_within_a_budget(part):
    task, budget = protocol.BUDGET_PARTS[part]
    runs = [row.runs[0] for row in rows_of(part)]
    absent = set(agents_on_board(task)) - {each.agent for each in runs} - set(protocol.TOO_SLOW.get(part, ()))
    assert absent == ({"jax_es"} if part == "month-100k" else set())
    for run in runs:
        warm_up = warm_up_steps(LEARNERS[run.algorithm], run.recipe, run.task.scenario.steps)
        assert 0.9 * budget < warm_up + run.recipe.steps <= budget


def test_the_wrong_meter_files_are_refused_before_training(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("optax")
    (tmp_path / "sites/plants").mkdir(parents=True)
    (tmp_path / "sites/plants/only.csv").touch()
    monkeypatch.setattr(leaderboard, "run_missing", lambda *_: pytest.fail("training began"))
    assert main(["leaderboard", "--parts", "plants", "--data", str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    assert "has 12 sites" in capsys.readouterr().err


@pytest.mark.long
def test_parts_add_up_and_resume(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("optax")
    random_scenario(1, steps=8).save(site := tmp_path / "site.json")
    monkeypatch.setitem(protocol.TASKS, "month", str(site))
    monkeypatch.setattr("experiments.evaluation.rows.rows_on_board", lambda _: [("ppo_plain", ""), ("ppo", "")])
    monkeypatch.setattr(protocol, "ABLATIONS", {"ppo": protocol.Ablation("ppo", {"shape_reward": {"shaping": False}})})
    for part in ("aids", "month"):
        assert main(["leaderboard", "--quick", "--workers", "1", "--parts", part, "--out", str(tmp_path)]) == 0
    assert "2 of 4 runs already" in capsys.readouterr().out
    standings = Standings.load(tmp_path / "quick.json")
    whole, without = standings.parts["aids"].entries
    *_, plain, aided = standings.parts["month"].entries
    assert whole.by_seed == aided.by_seed != without.by_seed
    assert without.worth[0] == pytest.approx(whole.score - without.score, abs=1e-4)
    assert (plain.track, aided.track) == ("plain", "aided")
    assert (tmp_path / "quick.md").read_text() == standings.as_markdown()
    assert main(["leaderboard", "--quick", "--parts", "month", "--agents", "ppo", "--out", str(tmp_path)]) == 0
    assert Standings.load(tmp_path / "quick.json") == standings

    monkeypatch.setattr(protocol, "TRAINING_SEEDS", 2)
    monkeypatch.setattr(protocol, "DAY_EPISODES", protocol.QUICK_DAYS)
    monkeypatch.setattr(protocol, "FEWEST_EPISODES", 1)
    checkpoints = [str(tmp_path / "runs" / each.job.file_name) for each in rows_of("month", quick=True)[0].runs]
    flags = ["--task", "month", "--track", "plain", "--steps", "12000", "--name", "ppo", "--out", str(tmp_path)]
    assert main(["entry", *flags, "--checkpoints", *checkpoints]) == 0
    ours = EntryFile.load(tmp_path / "quick entries/month-ppo-plain.json")
    assert EntryFile.load(tmp_path / "month-ppo-plain.json").columns == ours.columns


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--parts", "week"], "--parts takes"),
        (["--workers", "0"], "--workers"),
        (["--data", "nowhere"], "sites/"),
        (["--agents", "dqn"], "--agents takes"),
        (["--agents", "jax_recorded"], "needs --replay"),
    ],
)
def test_bad_flags_are_named(flags, cause, capsys):
    assert main(["leaderboard", *flags]) == 2
    assert cause in capsys.readouterr().err


def part_of(*policies):
    entries = [Entry(column="day", policy=policy, score=0.5, interval=(0, 1)) for policy in policies]
    return Part(episodes=1, versions={}, entries=entries)


@pytest.fixture
def untrained(tmp_path, monkeypatch):
    """The command's flags, with its training left out."""
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("optax")
    monkeypatch.setattr(leaderboard, "run_missing", lambda *_: {})
    return ["leaderboard", "--out", str(tmp_path)]


@pytest.mark.parametrize(
    ("other", "rows"),
    [
        (["--parts", "store"], {"day": ["ppo"], "store": ["other"]}),
        (["--parts", "day", "--agents", "sac"], {"day": ["other", "ppo"]}),
    ],
)
def test_what_another_command_wrote_meanwhile_is_kept(other, rows, untrained, tmp_path, monkeypatch):
    def while_another_runs(*_):
        monkeypatch.setattr(leaderboard, "_scored", lambda *_: part_of("other"))
        assert main([*untrained, *other]) == 0
        return part_of("ppo")

    monkeypatch.setattr(leaderboard, "_scored", while_another_runs)
    assert main([*untrained, "--parts", "day", "--agents", "ppo"]) == 0
    parts = Standings.load(tmp_path / "leaderboard.json").parts
    assert {name: [each.policy for each in part.entries] for name, part in parts.items()} == rows


def test_parts_that_are_written_at_one_moment_are_all_kept(tmp_path):
    path, names = tmp_path / "leaderboard.json", [f"part{number}" for number in range(16)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: leaderboard._add_part(path, name, part_of("ppo"), False), names))
    assert set(Standings.load(path).parts) == set(names)


def test_a_part_that_cannot_be_scored_costs_no_other(untrained, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(leaderboard, "_scored", lambda part, *_: part_of("ppo") if part == "store" else 1 / 0)
    assert main([*untrained, "--parts", "day", "store"]) == 1
    assert list(Standings.load(tmp_path / "leaderboard.json").parts) == ["store"]
    assert "FAILED day: ZeroDivisionError" in capsys.readouterr().out


@pytest.mark.parametrize("part", leaderboard.PARTS)
def test_a_part_without_rows_gives_no_rows(part):
    tables = [rows for _, rows in Standings(parts={part: part_of()}).tables()]
    assert tables == ([] if part in protocol.BUDGET_PARTS else [[]])


def test_no_two_learners_lines_look_alike():
    looks = {
        line.get_label(): (line.get_color(), line.get_marker())
        for axes in score_against_steps().axes
        for line in axes.lines
    }
    assert len(set(looks.values())) == len(looks)


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        '{"format_version": 3}',
        '{"format_version": 1, "parts": {"day": 3}}',
        r'{"format_version": 1, "parts": {"day": {"episodes": 1, "versions": {"a": "\ud800"}, "entries": []}}}',
    ],
)
def test_a_file_that_is_not_a_leaderboard_is_refused(text, tmp_path):
    (tmp_path / "leaderboard.json").write_text(text)
    with pytest.raises(ValueError, match="is not a leaderboard"):
        Standings.load(tmp_path / "leaderboard.json")


def test_the_protocols_sweep_goes_on_without_jax(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "optax", None)
    monkeypatch.setattr(sweep, "run_study", lambda plan, *_, **__: print(*plan[0][1]))
    main(["sweep", "--protocol"])
    assert capsys.readouterr().out.endswith('".[sbx]"\nppo_plain sac_plain linear_cma ppo sac\n')
