"""What checking a critic gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.wording import figure


@dataclass(frozen=True)
class CriticError:
    """Means over states that the policy visits, in money. A Q critic is judged at the policy's own actions.

    `bias` is the mean of critic - truth, so an over-estimate is positive, and `error` its root mean square. `against`
    names the truth.

    A Q critic also has `best_action_share`, how often its highest action is a best one by Q*, and `action_regret`, the
    mean of what that action loses. Continuous actions are tried at 21 even powers.

    `by_time_of_day` is a pandas DataFrame of the same, with a row for each step of the day, by its hour.
    """

    against: str
    bias: float
    error: float
    best_action_share: float | None
    action_regret: float | None
    by_time_of_day: Any = field(repr=False)
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        line = f"against {self.against}: bias {self.bias:+.4f}, error {figure(self.error)}"
        if self.best_action_share is not None:
            line += f", best action in {self.best_action_share:.0%} of states"
        return "\n".join([line, *self.notes])


def summarise(
    against: str, hours: Floats, errors: Floats, noise: Floats, losses: Floats | None, tie: float, notes: list[str]
) -> CriticError:
    """From arrays over the states. `noise` is the variance of a truth that was measured, and is no fault of a critic.

    `losses` are those of the critic's best actions. One of at most `tie` counts as none.
    """
    import pandas as pd  # slow to import

    columns = {"bias": errors, "error": errors**2 - noise}
    if losses is not None:
        columns |= {"best_action_share": (losses <= tie).astype(float), "action_regret": losses}
    by_state = pd.DataFrame(columns, pd.Index(hours, name="hour"))
    overall, by_time = by_state.mean(), by_state.groupby("hour").mean()
    for means in (overall, by_time):
        means["error"] = np.sqrt(np.maximum(means["error"], 0.0))
    figures = {"best_action_share": None, "action_regret": None} | overall.to_dict()
    return CriticError(against, **figures, by_time_of_day=by_time, notes=tuple(notes))
