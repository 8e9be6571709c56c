"""Random numbers as a pure function of (key, counter).

Thousands of environments can each have their own stream this way, the weather cannot depend on
the actions, and a seeded episode does not change with numpy's generators. Bits come from
SplitMix64 (Steele, Lea and Flood 2014), normals from the ziggurat (Marsaglia and Tsang 2000).
"""

import math

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.common.jit import helper, rarely_called

_LAYERS = 1024
_TAIL_START = 4.038849846109504  # makes the top layer end at the mode
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


def _layer_widths() -> np.ndarray:
    """Half-widths of equal-area layers that cover exp(-x^2 / 2), from the base upward."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    widths = [area / height, _TAIL_START]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_WIDTH_UNITS = _WIDTHS * 2.0**-52
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@helper
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    bits = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN_RATIO
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(bits: np.uint64) -> float:
    """A number in (0, 1) from the upper 52 bits."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def _point_in_layer(bits: np.uint64) -> tuple[float, np.uint64, bool]:
    """A point, its layer, and whether the layer above covers it, as it does 996 times in 1000."""
    layer = bits & np.uint64(_LAYERS - 1)
    x = float(np.int64(bits) >> 11) * _WIDTH_UNITS[layer]
    return x, layer, abs(x) < _WIDTHS[layer + np.uint64(1)]


@rarely_called
def _normal_from_edge(bits: np.uint64) -> float:
    while True:
        x, layer, covered = _point_in_layer(bits)
        bits = random_bits(bits, 0)
        while layer == 0 and not covered:
            excess = -math.log(uniform(bits)) / _TAIL_START
            if -2 * math.log(uniform(random_bits(bits, 1))) > excess * excess:
                return math.copysign(_TAIL_START + excess, x)
            bits = random_bits(bits, 0)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
        if covered or low + uniform(bits) * (high - low) < math.exp(-x * x / 2):
            return x
        bits = random_bits(bits, 0)


@helper
def normal(bits: np.uint64) -> float:
    x, _, covered = _point_in_layer(bits)
    return x if covered else _normal_from_edge(bits)


@helper
def fill_normals(keys: np.ndarray, counter: int, normals: Floats) -> None:
    """normals[i] = normal(random_bits(keys[i], counter)), with one branch for every four."""
    for four in range(len(normals) // 4):
        covered = True
        for k in range(4):
            place = np.uint64(4 * four + k)
            normals[place], _, is_covered = _point_in_layer(random_bits(keys[place], counter))
            covered &= is_covered
        if not covered:
            for i in range(4 * four, 4 * four + 4):
                normals[i] = normal(random_bits(keys[i], counter))
    for i in range(len(normals) // 4 * 4, len(normals)):
        normals[i] = normal(random_bits(keys[i], counter))
