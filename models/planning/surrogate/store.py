"""The growing arrays that hold the surrogate's rows and slopes."""

import numpy as np

from ...series import Floats, Ints
from .simulation import find


class RowStore:
    """The first row and the first slopes stay zero. Adding may move the arrays."""

    def __init__(self, tanks: int, outputs: int) -> None:
        self.keys: Ints = np.zeros(4096, dtype=np.int64)
        self.row_of: Ints = np.zeros(4096, dtype=np.int64)
        self.rows: Floats = np.zeros((1024, outputs))
        self.slopes_of: Ints = np.zeros(1024, dtype=np.int64)
        self.slopes: Floats = np.zeros((64, tanks, outputs))
        self.row_count = self._slope_count = 1

    def row(self, key: int) -> Floats | None:
        place = find(self.keys, key)
        return self.rows[self.row_of[place]] if self.keys[place] else None

    def add_row(self, key: int, row: Floats, slopes: int) -> None:
        if self.row_count == len(self.rows):
            self._grow()
        self._place(key, self.row_count)
        self.rows[self.row_count], self.slopes_of[self.row_count] = row, slopes
        self.row_count += 1

    def add_slopes(self, slopes: Floats) -> int:
        """Returns their number."""
        if self._slope_count == len(self.slopes):
            self.slopes = np.concatenate([self.slopes, np.zeros_like(self.slopes)])
        self.slopes[self._slope_count] = slopes
        self._slope_count += 1
        return self._slope_count - 1

    def _place(self, key: int, row: int) -> None:
        place = find(self.keys, key)
        self.keys[place], self.row_of[place] = key, row

    def _grow(self) -> None:
        self.rows = np.concatenate([self.rows, np.zeros_like(self.rows)])
        self.slopes_of = np.concatenate([self.slopes_of, np.zeros_like(self.slopes_of)])
        used = np.flatnonzero(self.keys)
        entries = zip(self.keys[used].tolist(), self.row_of[used].tolist(), strict=True)
        self.keys, self.row_of = np.zeros((2, 4 * len(self.rows)), dtype=np.int64)
        for key, row in entries:
            self._place(key, row)
