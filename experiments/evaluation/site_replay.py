"""One site's replay of its later days under every policy, as plain data that any worker can take."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import agents
from agents import ThresholdRule
from agents.roster import BASELINES, Baseline, Site
from batt_env import Scenario
from batt_env.fit import SiteFit
from batt_env.fit.hold_out import recording_of, whole_episodes
from batt_env.task import Task
from dp_baseline import Benchmark, Resolution, Solution, solve
from dp_baseline.episodes import Episodes
from dp_baseline.progress import Progress
from dp_baseline.scoring.policies import Policy
from dp_baseline.solver.cache import solver_version
from experiments.evaluation.evaluate import Entrant, evaluate
from experiments.report.standings import Stored
from experiments.study.jobs.runner import Job, short_hash

# A replay needs the policy but not tight bounds, and the policy needs fine peaks but few energies.
_POLICY_GRID = {"energy_nodes": 33, "peak_nodes": 65, "policy_stride": 2}


@functools.cache
def _code_version() -> str:
    sources = [Path(__file__), *sorted(Path(agents.__file__).parent.glob("*.py"))]
    return hashlib.sha256(solver_version().encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()


def _model_optimum(at: Site) -> Solution:
    return solve(at.model, Resolution.preset(at.model).replace(**_POLICY_GRID), cache=False, threads=1)


class Outcome(Stored):
    """Each policy's share of hindsight's savings."""

    what = "a finished replay"
    format_version: Literal[2] = 2
    scores: dict[str, float]


def carry_out(order: str, progress: Progress | None = None) -> bytes:
    """A row is named by its policy, and by what that was made from."""
    job = json.loads(order)
    if job["code"] != _code_version():
        raise RuntimeError("this worker has another version of battbench than the command that sent the job")
    sites = {model: Scenario(**job[model]) for model in ("chain", "gaussian")}
    rows: dict[str, tuple[str, Callable[[Site], Policy]]] = {
        "dp, chain": ("chain", _model_optimum),
        "dp, gaussian": ("gaussian", _model_optimum),
        "mpc, chain": ("chain", BASELINES["mpc"].make),
        "mpc, gaussian": ("gaussian", BASELINES["mpc"].make),
        "rule, chain": ("chain", BASELINES["rule"].make),
        "self-consumption": ("chain", BASELINES["self-consumption"].make),
    }
    if fitted := job["earlier"]:  # the fitted days may hold no whole episode
        earlier = sites["chain"].replace(recording=fitted)
        record = Episodes(earlier, len(fitted["first_days"]), 0, "scoring", replay=True)
        rows["rule, record"] = ("chain", lambda _: ThresholdRule.tuned_on(record))
        rows["threshold, record"] = ("chain", lambda _: ThresholdRule.tuned_on(record, thresholds_only=True))
    benchmark_at = functools.partial(Benchmark, episodes=len(job["chain"]["recording"]["first_days"]))
    scores: dict[str, float] = {}
    for model, scenario in sites.items():
        own = (Baseline(name, "planner", make) for name, (made_on, make) in rows.items() if made_on == model)
        entrants = [Entrant.of_baseline(each) for each in own]
        tallies = evaluate(Task.of(scenario, replay=True), entrants, benchmark_at, progress)
        if not tallies[0].scored_site_count:
            raise ValueError("hindsight saves nothing, so there is no share of it")
        scores |= {entrant.name: tally.runs[0].score for entrant, tally in zip(entrants, tallies, strict=True)}
    return Outcome(scores={name: scores[name] for name in rows}).model_dump_json().encode()


def replay_job(name: str, chain: SiteFit, gaussian: SiteFit) -> Job:
    assert chain.dates is not None
    episodes = whole_episodes(chain.dates, chain.scenario.days)
    parts = {
        "chain": chain.scenario.replace(earlier=None),
        "gaussian": gaussian.scenario.replace(earlier=None),
        "earlier": recording_of(chain.dates, chain.load_kw, chain.solar_kw, episodes),
    }
    order = json.dumps({"code": _code_version(), **{key: part and part.model_dump() for key, part in parts.items()}})
    return Job(name, order, f"site-{short_hash(order)}.json", "replaying", carry_out, Outcome.load)
