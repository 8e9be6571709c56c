"""What scoring a policy gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.wording import money


class Later(NamedTuple):
    """In place of a field's value, until that is first read."""

    compute: Callable[[], Any]


@dataclass(frozen=True)
class Score:
    """Means over the episodes, in `currency` an episode. `bill` is `energy_bill` + `demand_bill` + `wear_bill`.

    `score` is (idle bill - bill) / (idle bill - reference bill): 0 for an idle battery and 1 for the
    optimum. It is NaN, and `notes` says why, where the reference saves nothing. The reference is
    the hindsight bound on recorded days and where the solver cannot give the optimum; `notes` then says why,
    and there is no regret by step. `score_interval` is its 95% interval, or NaN with fewer than ten episodes.

    `regret` is the paired difference bill - reference bill. `regret_by_step` is the mean of V* - Q* at
    the policy's own states and actions: where the money went. Its sum should lie within `regret_error`
    of `regret`: three standard errors of their difference plus an estimate of the grid's error. Both are computed
    when first read, and that may have to solve the task.

    `track` is "aided" under any of `agents.aids` or `forecast_steps`, and for a policy that is handed the model by
    `for_scenario`. Otherwise it is as declared, "plain" or "aided", or None: its training cannot be seen from outside.

    `flagged` says that the score is one which no policy can earn without seeing the future; `notes` says why.

    Behind a connection, `curtailed_kwh` is the solar energy turned away, and `over_limit_kwh` what passed its limits.

    Under simulated real-time prices, the score is of each bill less its `episode_luck`, which averages zero.

    Under `discrete_actions`, `ceiling` is the score on these episodes of the best policy that we can find with those
    actions. It is None without `diagnose`, against hindsight, and where it would take minutes to find.
    """

    score: float
    score_interval: tuple[float, float]
    bill: float
    energy_bill: float
    demand_bill: float
    peak_kw: float
    regret: float
    idle_bill: float
    reference_bill: float
    reference: Literal["optimum", "hindsight"]
    notes: tuple[str, ...]
    regret_by_step: Floats | None = field(repr=False)
    regret_error: float | None = field(repr=False)
    episode_bills: Floats = field(repr=False)
    first_episode: dict[str, Floats] = field(repr=False)
    wear_bill: float = 0.0
    track: str | None = None
    flagged: bool = False
    currency: str = "USD"
    curtailed_kwh: float = 0.0
    over_limit_kwh: float = 0.0
    episode_luck: Floats | None = field(default=None, repr=False)
    ceiling: float | None = None

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if type(value) is Later:
            value = vars(self)[name] = value.compute()
        return value

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the numbers themselves."""
        return {name: getattr(self, name) for name in vars(self)}

    @property
    def worst_tenth_bill(self) -> float:
        """The mean of the highest tenth of `episode_bills`. Of fewer than ten, the highest."""
        bills = np.sort(self.episode_bills)[::-1]
        return float(np.average(bills, weights=np.clip(len(bills) / 10 - np.arange(len(bills)), 0, 1)))

    def amended(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, but it computes nothing."""
        return type(self)(**vars(self) | changes)

    def __str__(self) -> str:
        low, high = self.score_interval
        interval = "(too few episodes for an interval)" if math.isnan(low) else f"[{low:.4f}, {high:.4f}]"
        score = "undefined" if math.isnan(self.score) else f"{self.score:.4f} {interval}"
        track = f", {self.track} track" if self.track else ""
        bills = f"bill {money(self.bill, self.currency)}, regret {money(self.regret, self.currency)}"
        bills += f", worst tenth of bills {money(self.worst_tenth_bill, self.currency)}"
        ceiling = [] if self.ceiling is None else [ceiling_in_words(self.ceiling)]
        return "\n".join([f"score {score}, {bills}{track}", *self.notes, *ceiling])


def ceiling_in_words(ceiling: float) -> str:
    return f"The best policy that we can find with those few actions scores {ceiling:.4f}."
