"""Choose the player that a policy needs."""

from collections.abc import Sequence

from batt_env.simulation.options import Options
from dp_baseline.episodes import Episodes
from dp_baseline.scoring.players.aided import aided_player, has_only_aids
from dp_baseline.scoring.players.bare import BarePlayer
from dp_baseline.scoring.players.base import Player, blaming
from dp_baseline.scoring.players.wrapped import WrappedPlayer, new_lane
from dp_baseline.scoring.policies import Policy, as_policy, is_reference
from dp_baseline.scoring.tracks import TRACKS, Track, declared_track, takes_scenario, why_aided
from dp_baseline.scoring.wrapped_env import Wrapper


def player_for(
    policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper] = (), track: Track | None = None
) -> Player:
    """`track` stands for the policy's own declaration."""
    if track not in (None, *TRACKS):
        raise ValueError(f"track must be {' or '.join(map(repr, TRACKS))}, got {track!r}")
    given = policy = as_policy(policy)
    if takes_scenario(given):
        with blaming("the policy", lambda: "for_scenario()"):
            policy = as_policy(given.for_scenario(episodes.task.without_held_out().scenario))  # type: ignore[union-attr]
    player = _player(policy, episodes, () if is_reference(policy) else wrappers)
    _settle_track(player, given, episodes.options_for(policy), track or declared_track(given))
    if not is_reference(policy) and (lifted := episodes.options_lifted_for(policy)):
        player.notes.append(
            f"The policy inherits fully_informed, so it played without {' and '.join(lifted)}. To hold it to the "
            "options, set fully_informed = False."
        )
    return player


def _player(policy: Policy, episodes: Episodes, wrappers: Sequence[Wrapper]) -> Player:
    if not wrappers:
        return BarePlayer(policy, episodes)
    lane = new_lane(policy, episodes, wrappers)
    if has_only_aids(lane):
        return aided_player(policy, episodes, lane)
    return WrappedPlayer(policy, episodes, wrappers, lane)


def _settle_track(player: Player, policy: Policy, options: Options, declared: Track | None) -> None:
    needs_no_track = is_reference(policy) and not declared and not takes_scenario(policy)
    cause = None if needs_no_track else why_aided(policy, options, player.layers)
    player.track = "aided" if cause else declared
    if cause and declared == "plain":
        player.notes.append(f"The policy was declared plain, but is on the aided track: {cause}.")
