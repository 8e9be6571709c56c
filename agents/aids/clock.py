"""A faster hand on the clock, so that a small network can tell one half hour from the next."""

from collections.abc import Sequence

from array_api_compat import array_namespace

from batt_env.functional.sites import Array

CLOCK_NAMES = ("six_hours_sin", "six_hours_cos")


def clock_entries(observations: Array, names: Sequence[str]) -> Array:
    """The sine and cosine of four times the day's angle, on a last axis."""
    sine = observations[..., names.index("day_sin")]
    cosine = observations[..., names.index("day_cos")]
    for _ in range(2):
        sine, cosine = 2 * sine * cosine, cosine**2 - sine**2
    return array_namespace(observations).stack([sine, cosine], axis=-1)


def with_clock(observations: Array, names: Sequence[str]) -> Array:
    return array_namespace(observations).concat([observations, clock_entries(observations, names)], axis=-1)
