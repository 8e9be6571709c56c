"""Choose the player that a policy needs."""

import warnings
from collections.abc import Sequence

from dp_baseline.episodes import Episodes
from dp_baseline.scoring.players.bare import BarePlayer
from dp_baseline.scoring.players.base import Player
from dp_baseline.scoring.players.wrapped import WrappedPlayer
from dp_baseline.scoring.policies import Policy, as_policy
from dp_baseline.scoring.wrapped_env import Wrapper


def player_for(policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper] = ()) -> Player:
    policy = as_policy(policy)
    if hasattr(policy, "for_scenario"):
        policy = policy.for_scenario(episodes.scenario.replace(recording=None))
    is_wrapped = wrappers and not getattr(policy, "fully_informed", False)
    player = WrappedPlayer(policy, episodes, wrappers) if is_wrapped else BarePlayer(policy, episodes)
    for note in player.notes:
        warnings.warn(note, stacklevel=3)
    return player
