"""Play a policy under our own aids. In scoring they only turn observations and actions, so none need be stepped."""

from typing import Any

import numpy as np

from dp_baseline.episodes import Episodes
from dp_baseline.scoring.checks.layers import is_aid, is_sb3
from dp_baseline.scoring.players.bare import BarePlayer
from dp_baseline.scoring.players.base import Interface
from dp_baseline.scoring.policies import Policy, one_for_each
from dp_baseline.scoring.wrapped_env import WrappedEnv


def _normaliser_and_rest(layers: list[Any]) -> tuple[Any, list[Any]]:
    """The rest lie between it and the bare environment."""
    outermost, *inner = layers
    is_plain = type(outermost).__name__ == "VecNormalize" and is_sb3(outermost, "VecNormalize")
    if is_plain and type(inner[0]).__name__ == "DummyVecEnv":
        return outermost, inner[1:-1]
    return None, layers[:-1]


def has_only_aids(lane: WrappedEnv) -> bool:
    """And perhaps a VecNormalize round them all."""
    return lane.layers[-1] is lane.meter and all(map(is_aid, _normaliser_and_rest(lane.layers)[1]))


def aided_player(policy: Policy, episodes: Episodes, lane: WrappedEnv) -> BarePlayer:
    lane.prepare()
    normaliser, aids = _normaliser_and_rest(lane.layers)
    observing = [aid for aid in reversed(aids) if hasattr(aid, "observations_at")]
    acting = next((aid for aid in aids if hasattr(aid, "actions_at")), None)

    def shown(bare: np.ndarray) -> np.ndarray:
        seen = bare
        for aid in observing:
            seen = aid.observations_at(seen, bare)
        return normaliser.normalize_obs(seen) if normaliser else seen

    def taken(actions: np.ndarray, bare: np.ndarray) -> np.ndarray:
        return acting.actions_at(one_for_each(actions, len(bare), lane.action_space), bare)  # type: ignore[union-attr]

    interface = Interface(lane.layers, lane.observation_space, lane.action_space, shown, taken if acting else None)
    return BarePlayer(policy, episodes, interface)
