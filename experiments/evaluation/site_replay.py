"""One site's replay of its later days under every policy, as plain data that any worker can take."""

import functools
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import agents
from agents import MPC, SelfConsumption, ThresholdRule
from batt_env import Scenario
from batt_env.common.files import read_bytes
from batt_env.fit import SiteFit
from batt_env.fit.hold_out import recording_of, whole_episodes
from dp_baseline import Resolution, Solution, solve
from dp_baseline.episodes import Episodes
from dp_baseline.progress import Progress
from dp_baseline.solver.cache import solver_version
from experiments.study.jobs.runner import Worker

FORMAT_VERSION = 1
CHAIN_POLICY = "dp, chain"
# A replay needs the policy but not tight bounds, and the policy needs fine peaks but few energies.
_POLICY_GRID = {"energy_nodes": 33, "peak_nodes": 65, "policy_stride": 2}
_MAX_FILE_MB = 16


@functools.cache
def _code_version() -> str:
    sources = [Path(__file__), *sorted(Path(agents.__file__).parent.glob("*.py"))]
    return hashlib.sha256(solver_version().encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()


def _policy_of(scenario: Scenario) -> Solution:
    return solve(scenario, Resolution.preset(scenario).replace(**_POLICY_GRID), cache=False, threads=1)


def _replaying(scenario: Scenario) -> Episodes:
    return Episodes(
        scenario, len(scenario.recording.first_days) if scenario.recording else 1, 0, "scoring", replay=True
    )


def carry_out(order: str, progress: Progress | None = None) -> bytes:
    """Each policy's total bill over the later days. Only the episodes that replay them are given those days."""
    job = json.loads(order)
    if job["code"] != _code_version():
        raise RuntimeError("this worker has another version of battbench than the command that sent the job")
    chain, gaussian = Scenario(**job["chain"]), Scenario(**job["gaussian"])
    entries: dict[str, tuple[Scenario, Callable[[Scenario], Any]]] = {
        CHAIN_POLICY: (chain, _policy_of),
        "dp, gaussian": (gaussian, _policy_of),
        "mpc, chain": (chain, MPC),
        "mpc, gaussian": (gaussian, MPC),
        "rule, chain": (chain, ThresholdRule.tuned),
        "self-consumption": (chain, SelfConsumption),
    }
    if job["earlier"]:  # the fitted days may hold no whole episode
        earlier = _replaying(chain.replace(recording=job["earlier"]))
        entries["rule, record"] = (chain, lambda _: ThresholdRule.tuned_on(earlier))
        entries["threshold, record"] = (chain, lambda _: ThresholdRule.tuned_on(earlier, thresholds_only=True))
    later = _replaying(chain.replace(recording=job["later"]))
    bills = {"idle": later.play_idle().bills.sum(), "hindsight": later.play_hindsight().bills.sum()}
    for done, (name, (fitted, make)) in enumerate(entries.items(), 1):
        bills[name] = _replaying(fitted.replace(recording=job["later"])).play(make(fitted)).bills.sum()
        if progress:
            progress(done, len(entries))
    return json.dumps({"format_version": FORMAT_VERSION, "episodes": len(later.seeds), "bills": bills}).encode()


@dataclass(frozen=True)
class ReplayJob:
    name: str
    order: str

    activity: ClassVar[str] = "replaying"
    carry_out: ClassVar[Worker] = staticmethod(carry_out)

    @classmethod
    def of(cls, name: str, chain: SiteFit, gaussian: SiteFit) -> "ReplayJob":
        assert chain.dates is not None
        days = chain.scenario.steps // chain.load_kw.shape[1]
        earlier = recording_of(chain.dates, chain.load_kw, chain.solar_kw, whole_episodes(chain.dates, days))
        parts = {
            "chain": chain.scenario.replace(recording=None, earlier=None),
            "gaussian": gaussian.scenario.replace(recording=None, earlier=None),
            "earlier": earlier,
            "later": chain.scenario.recording,
        }
        fields = {key: part and part.model_dump() for key, part in parts.items()}
        return cls(name, json.dumps({"code": _code_version(), **fields}))

    @functools.cached_property
    def file_name(self) -> str:
        return f"site-{hashlib.sha256(self.order.encode()).hexdigest()[:16]}.json"

    @staticmethod
    def load(path: Path) -> dict[str, float]:
        """Each policy's share of hindsight's savings; NaN if hindsight saves nothing."""
        try:
            stored = json.loads(read_bytes(path, _MAX_FILE_MB))
            if stored["format_version"] != FORMAT_VERSION:
                raise ValueError(f"its format is {stored['format_version']}")
            bills = {name: float(bill) for name, bill in stored["bills"].items()}
            idle = bills.pop("idle")
            best_savings = idle - bills.pop("hindsight")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is not a finished replay: {error}") from None
        saves = best_savings > 1e-6 * abs(idle)
        return {name: (idle - bill) / best_savings if saves else np.nan for name, bill in bills.items()}
