"""What a comparison says of its rows, which come best first: notes, wins and figures."""

from collections.abc import Mapping, MutableMapping

from matplotlib.figure import Figure

from agents.roster import baselines
from dp_baseline import Benchmark, plots
from dp_baseline.scoring.result import ceiling_in_words
from dp_baseline.scoring.statistics import FEWEST_FOR_AN_INTERVAL
from experiments.evaluation.evaluate import Run
from experiments.report import figures
from experiments.report.failures import noting_failure
from experiments.report.results import Row, track_notes

_NO_RIVALS = ("hindsight", *(each.name for each in baselines("floor")))
_PLANNERS = tuple(each.name for each in baselines("optimum", "planner"))


def notes_on(rows: list[Row], benchmark: Benchmark) -> list[str]:
    references = [row for row in rows if row.name in ("hindsight", "optimum")]
    shared = list(dict.fromkeys(note for row in references for note in row.runs[0].notes))
    notes = list(shared)
    if any(row.is_bound for row in rows):
        notes.append("Hindsight knows each episode's weather in advance: a bound that no policy can reach.")
    if (units := benchmark.against.units).count < FEWEST_FOR_AN_INTERVAL:
        notes.append(f"There are no intervals, since they take at least {FEWEST_FOR_AN_INTERVAL} {units.name}.")
    notes += track_notes([row.track for row in rows])
    for row in rows:
        own = dict.fromkeys(note for run in row.runs for note in run.notes)
        notes += [f"{row.name}: {note}" for note in own if note not in (*shared, benchmark.handicap)]
    if benchmark.handicap:
        notes.append(f"{benchmark.handicap} Nor do the rule and MPC.")
    notes += dict.fromkeys(ceiling_in_words(run.ceiling) for row in rows for run in row.runs if run.ceiling is not None)
    return notes


def wins_of(rows: list[Row], benchmark: Benchmark) -> dict[str, dict[str, float]]:
    rivals = [row for row in rows if row.name not in _NO_RIVALS]
    return {
        a.name: {b.name: benchmark.probability_of_beating(a.runs, b.runs) for b in rivals if b is not a} for a in rivals
    }


def figures_of(
    rows: list[Row], benchmark: Benchmark, curves_are_exact: bool, runs: Mapping[str, Run], failures: MutableMapping
) -> dict[str, Figure]:
    """`runs` has each row's first policy. Learning curves are against the optimum if exact, and else hindsight."""
    scenario = benchmark.scenario
    rivals = [row for row in rows if row.name not in _NO_RIVALS]
    best_learner = next((row for row in rivals if row.name not in _PLANNERS), None)
    shown = [row for row in rivals if row is best_learner or row.name in _PLANNERS]
    scores = {row.label_with_track: (row.score, *row.interval) for row in rows}
    drawn = {
        "scores": figures.scores_figure(scores, benchmark.reference),
        "dispatch": figures.dispatch_figure(scenario, {row.name: row.runs[0].first_episode for row in shown}),
    }
    if curves := {row.name: row.curves for row in rows if row.curves is not None}:
        reference = "optimum" if curves_are_exact else "hindsight"
        drawn["learning"] = figures.learning_figure(curves, reference, scenario.currency)
    if benchmark.reference != "optimum":
        return drawn
    regrets = {row.name: row.mean("regret_by_step") for row in rivals if row.name != "optimum"}
    drawn["regret"] = plots.regret_by_time_of_day(scenario, regrets)
    if (name := best_learner.name if best_learner else "rule") in runs:
        policy, wrappers = runs[name]
        with noting_failure(failures, f"the policy map of {name}"):  # it may fail in states that it never reaches
            drawn["policy_map"] = plots.action_map(policy, benchmark.with_wrappers(wrappers), name=name)
    if "ppo" in runs:
        from agents.rl import TrainedAgent, critic_in_dollars

        agent, _ = runs["ppo"]
        with noting_failure(failures, "the plot of PPO's critic"):
            if isinstance(agent, TrainedAgent) and agent.estimates_value(scenario, benchmark.setting.demand_at_end):
                drawn["critic"] = plots.critic_against_optimum(critic_in_dollars(agent, scenario), agent, benchmark)
    return drawn
