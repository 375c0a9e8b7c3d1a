"""What the rest of a day costs, by dynamic programming on the volume that all tanks store."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...series import Floats, Ints

Moves = tuple[Floats, Floats, Floats]  # the fill before and after a grid step, and its cost

BINS = 1000
MOST_STARTS = 24  # with more than these allowed, they are not counted


class CostToGo:
    """`moves` go by grid step and mode, and `starts` by the mode before and the mode after.

    One volume is shared among the tanks in many ways. So a mode is taken to keep the limits for
    `reach` beyond the fills at which it was seen to, and an answer is the best within `blur`.
    """

    def __init__(
        self,
        moves: list[list[Moves]],
        end_fill: float,
        starts: Ints,
        budget: int,
        reach: float,
        blur: float,
    ) -> None:
        if budget > MOST_STARTS:
            starts, budget = 0 * starts, 0
        fills = np.linspace(0, 1, BINS + 1)
        # By grid step, the mode that has been running, starts used, and fill.
        table = np.full((len(moves) + 1, len(starts), budget + 1, BINS + 1), np.inf, np.float32)
        table[-1, :, :, fills >= end_fill] = 0
        for stage in reversed(range(len(moves))):
            for mode, (before, after, cost) in enumerate(moves[stage]):
                if not len(before):
                    continue
                low, high = _bin(np.array([before.min() - reach, before.max() + reach]))
                seen = slice(low, high + 1)
                terms = np.vander(before - before.mean(), 2)
                fit = np.linalg.lstsq(terms, np.column_stack([after - before, cost]), rcond=1e-3)[0]
                rise, price = (np.vander(fills[seen] - before.mean(), 2) @ fit).T
                total = price + table[stage + 1, mode][:, _bin(fills[seen] + rise)]
                for last, more in enumerate(starts[:, mode]):
                    best = table[stage, last, : max(budget + 1 - more, 0), seen]
                    np.minimum(best, total[more:], out=best)
        bins = round(blur * BINS)
        padded = np.pad(table, [(0, 0)] * 3 + [(bins, bins)], mode="edge")
        self._near = sliding_window_view(padded, 2 * bins + 1, axis=-1)

    def at(self, stage: int, modes: Ints, starts: Ints, fills: Floats) -> Floats:
        starts = starts.clip(max=self._near.shape[2] - 1)
        return np.asarray(self._near[stage, modes, starts, _bin(fills)].min(axis=-1))


def _bin(fills: Floats) -> Ints:
    return np.asarray(np.rint(fills * BINS).astype(np.int64).clip(0, BINS))
