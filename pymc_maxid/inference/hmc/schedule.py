"""When the warm-up of HMC and NUTS fits its coordinates.

    0   3%  8%   16%     26%     37%     48%     60%     72%         88%       100%
    |---|---|-----|-------|-------|-------|-------|-------|-----------|---------|
      windows: at the end of each, the coordinates are fitted to its draws       step size only
    |- no regional moves -|                       |-- no reference swaps --|

The first windows are short because the chain is still far from the posterior, and they grow so that
the last fit has the most draws. The step size is tuned throughout.
"""

from typing import NamedTuple

_WINDOW_ENDS = (0.03, 0.08, 0.16, 0.26, 0.37, 0.48, 0.6, 0.72, 0.88)
_SHORTEST_WINDOW = 12  # iterations; fewer cannot show a scale
_REGIONAL_MOVES_BEGIN = 0.26  # earlier, they can sink functions that have yet to find their regions
_SWAPS_PAUSE = 0.6  # so that the last two windows see the basis functions in one order


class Schedule(NamedTuple):
    """The warm-up of `tune` iterations, whose windows end after these iterations."""

    tune: int
    window_ends: tuple[int, ...]

    def in_window(self, iteration: int) -> bool:
        return iteration < max(self.window_ends, default=0)

    def next_boundary(self, iteration: int) -> int:
        """The end of this window, or of the warm-up."""
        return next(end for end in (*self.window_ends, self.tune) if end > iteration)

    def is_final(self, window_end: int) -> bool:
        """Whether this is one of the last two windows, whose fits get more effort."""
        return window_end >= self.window_ends[-2:][0]

    def allows_swaps(self, iteration: int) -> bool:
        return not self.in_window(iteration) or iteration < _SWAPS_PAUSE * self.tune

    def allows_regional_moves(self, iteration: int) -> bool:
        return iteration >= _REGIONAL_MOVES_BEGIN * self.tune


def warm_up(tune: int) -> Schedule:
    """The schedule for this many iterations. Windows that would be too short are joined."""
    ends: list[int] = []
    for end in (int(share * tune) for share in _WINDOW_ENDS):
        if end >= max(ends, default=0) + _SHORTEST_WINDOW:
            ends.append(end)
    return Schedule(tune, tuple(ends))
