"""The recursion under a scenario's own chain, for an agent that may discount or dislike risk."""

import functools

import numpy as np

from batt_env.common.frozen import Floats
from batt_env.processes.process import FiniteChain
from dp_baseline.finite.steps import Conditions, Steps
from dp_baseline.finite.tables import FiniteTables
from dp_baseline.threads import RunAll

_ENTRIES_TOGETHER = 2**15  # they stay in the cache
_LARGEST_EXPONENT = 600  # e to that power is still a float64


def moves_at(chain: FiniteChain, step: int) -> tuple[Floats, Floats]:
    """The chances of the load's next node, and of the price's."""
    index = chain.transition_index[step]
    return chain.independent_factors[index] if chain.independent_factors else (chain.transitions[index], np.eye(1))


def joint_moves_at(chain: FiniteChain, step: int) -> Floats:
    return np.asarray(np.kron(*moves_at(chain, step)))


class ChainTables(FiniteTables):
    def __init__(self, steps: Steps, gamma: float, risk_aversion: float, memory_bytes: float, threads: int) -> None:
        self.chain = chain = steps.scenario.finite_process
        self._gamma = gamma
        self._risk_aversion = risk_aversion
        loads = chain.site_chain.size
        super().__init__(steps, (loads, chain.size // loads), memory_bytes, threads)

    def _conditions(self, step: int) -> Conditions:
        site = self.chain.site_chain
        deviations = self.chain.node_deviations[None, : self._node_shape[1]]
        return self.task.conditions(step, site.net_load_kw[step, :, None], site.solar_kw[step, :, None], deviations)

    def _expect(self, step: int, values: Floats, spare: Floats, run_all: RunAll) -> tuple[Floats, Floats]:
        load_moves, price_moves = moves_at(self.chain, step)
        mean = functools.partial(_mean, _in_blocks(load_moves, self.chain.site_chain.group_size), price_moves)
        flat, expected = (each.reshape(len(each), -1) for each in (values, spare))
        width = max(_ENTRIES_TOGETHER // len(flat), 1)

        def expect_columns(first: int) -> None:
            bills, out = flat[:, first : first + width], expected[:, first : first + width]
            if not self._risk_aversion:
                mean(bills, out)
            elif self._risk_aversion * np.ptp(bills, axis=0).max() < _LARGEST_EXPONENT:
                least = bills.min(axis=0)
                mean(np.expm1(self._risk_aversion * (bills - least)), out)
                out[:] = least + np.log1p(out) / self._risk_aversion
            else:
                out[:] = _worth_node_by_node(joint_moves_at(self.chain, step), bills, self._risk_aversion)
            if self._gamma < 1:
                out *= self._gamma

        run_all(expect_columns, range(0, flat.shape[1], width))
        return spare, values


def _in_blocks(moves: Floats, size: int) -> Floats:
    """(block, node, node). On most steps no node leaves its block, which saves most of the work."""
    count = len(moves) // size
    blocks = moves.reshape(count, size, count, size)[np.arange(count), :, np.arange(count)]
    return blocks if np.count_nonzero(blocks) == np.count_nonzero(moves) else moves[None]


def _mean(load_blocks: Floats, price_moves: Floats, values: Floats, out: Floats) -> None:
    """Of the columns of `values` (node, column) after each node."""
    shape = (*load_blocks.shape[:2], -1)
    if len(price_moves) == 1:
        np.matmul(load_blocks, values.reshape(shape), out=out.reshape(shape))
        return
    by_price = price_moves @ values.reshape(-1, len(price_moves), values.shape[1])
    out[:] = (load_blocks @ by_price.reshape(shape)).reshape(out.shape)


def _worth_node_by_node(moves: Floats, bills: Floats, risk_aversion: float) -> Floats:
    """The certainty equivalent, where the exponentials span more than a float can."""
    worth = np.empty(bills.shape)
    for row, chances in zip(worth, moves, strict=True):
        possible = bills[chances > 0]
        worst = possible.max(axis=0)
        row[:] = worst + np.log(chances[chances > 0] @ np.exp(risk_aversion * (possible - worst))) / risk_aversion
    return worth
