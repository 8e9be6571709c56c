"""What remembering several peaks is worth: the best policy of one who takes the fee to be on the highest alone."""

from agents.baselines import Controller
from batt_env import Scenario
from batt_env.billing.peaks import TopPeaks
from batt_env.common.frozen import Floats
from batt_env.simulation.observation import States
from dp_baseline import solve


def has_several_top_peaks(scenario: Scenario) -> bool:
    """And prices that one solution serves."""
    rule = scenario.billing
    return isinstance(rule, TopPeaks) and rule.count > 1 and not scenario.has_day_ahead_prices


class OnePeakOptimum(Controller):
    fully_informed = is_slow = True

    def __init__(self, scenario: Scenario) -> None:
        if not (scenario.billing and has_several_top_peaks(scenario)):
            raise ValueError("the one-peak optimum is for a Fee on several top peaks, with no day-ahead prices")
        super().__init__(scenario)
        self._solution = solve(scenario, billing={"count": 1})

    def battery_kw(self, states: States) -> Floats:
        return self._solution.best_power_kw(states._replace(peaks_kw=states.peaks_kw.max(axis=1, keepdims=True)))
