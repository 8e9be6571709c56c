"""A policy's exact value on a finite task, from a list of every state that it can reach."""

from collections.abc import Callable

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.simulation.observation import Observer, States
from dp_baseline.episodes import Episodes, Rollout
from dp_baseline.finite.listing import Lister, Places, TooManyStatesError
from dp_baseline.finite.steps import Steps
from dp_baseline.scoring.players.base import Player, blaming
from dp_baseline.setting import Setting

_MOST_STATES = 20_000_000
_MOST_STATES_ASKED_SLOWLY = 300_000
_STATES_CHECKED = 20_000
_STATES_CHECKED_SLOWLY = 2000


class NotExactError(Exception):
    """It says why the value must be sampled."""


def exact_returns(
    player_on: Callable[[Episodes], Player],
    episodes: Episodes,
    setting: Setting,
    states: States | None,
    first_shares: Floats | None,
) -> Floats:
    """From the start, or from these states. Any `first_shares` stand for the policy's first actions."""
    scenario = episodes.scenario
    if scenario.has_day_ahead_prices or (episodes.options.random_start and states is None):
        raise NotExactError("its episodes begin with a draw of their own")
    player = player_on(episodes)
    rollout = player.play() if player.without_memory() else None
    ask = player.without_memory()  # a recurrent policy has shown its state by now
    if rollout is None or ask is None:
        raise NotExactError("the policy or its wrappers may have a memory")
    is_quick = player.at_any_states() is not None
    lister = Lister(Steps(scenario, demand_at_end=setting.demand_at_end))
    starts = lister.start()
    if states is not None:
        nodes = lister.chain.nearest_nodes(0, states.weather)
        starts = Places(states.step, nodes, *Observer(scenario).places_on_lattice(states))

    def asked_kw(places: Places, starting: np.ndarray) -> Floats:
        with blaming("the policy", lambda: f"a state of step {places.steps[0]}"):
            powers_kw = ask(lister.states(places))
            if np.isnan(powers_kw).any():
                raise ValueError("the action is NaN")
        if first_shares is not None and len(starting):
            powers_kw[-len(starting) :] = scenario.battery.power_kw(first_shares[starting])
        return powers_kw[:, None]

    _require_no_past(rollout, ask, _STATES_CHECKED if is_quick else _STATES_CHECKED_SLOWLY)
    try:
        layers = lister.layers(starts, asked_kw, _MOST_STATES if is_quick else _MOST_STATES_ASKED_SLOWLY)
    except TooManyStatesError as error:
        raise NotExactError(str(error)) from None
    return -lister.bills_to_come(starts, layers, setting.gamma)


def _require_no_past(rollout: Rollout, ask: Callable[[States], Floats], count: int) -> None:
    """Asked again at states that it visited, without what came before them, it must ask for the same power."""
    battery = rollout.scenario.battery
    chosen = np.random.default_rng(0).permutation(rollout.shares.size)[:count]
    places = np.unravel_index(chosen, rollout.shares.shape)
    again = battery.share_of_rating(ask(rollout.states.take(places)))
    if not np.allclose(again, rollout.shares[places].clip(-1, 1), rtol=0, atol=1e-4):
        raise NotExactError("the policy samples its actions, or has a memory")
