"""The `Heading` predictor, which uses the direction of a vehicle's last move."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.markov import count_moves

# In a cell, the context is 0 if unknown, 1 to 8 for the compass direction of the last move, or:
_ENTERED = 9
"""The vehicle has just come from outside the box."""
_PAUSED = 10
"""The vehicle was in the same cell one slot ago."""
_PARKED = 11
"""The vehicle was in the same cell two slots ago as well."""
_CONTEXTS = 12
_LONGEST_ABSENCE = 8
"""Outside the box, the context is the slots since the vehicle left, up to this, or otherwise 0."""

# A move's kind is 0 if the vehicle stayed in its cell, 1 to 8 for a compass direction, or:
_ENTERS, _LEAVES, _STAYS_OUTSIDE = 9, 10, 11


class Heading:
    """A Markov chain whose state is a place and how the vehicle got there.

    Each state's counts get a prior with the weight of `smoothing` observations. The prior is the
    row of `Markov` for that place, adjusted by how often the whole fleet goes straight on, turns or
    waits. A state with few observations therefore predicts much as `Markov` does.
    """

    smoothing = 100.0

    def fit(self, history: History) -> sparse.csr_array:
        """Smoothed counts of the moves between states."""
        grid, places = history.grid, history.grid.places
        tracks = _state_tracks(grid, history.tracks)
        counts = count_moves(tracks, _CONTEXTS * places)
        # Context 0 is included for every place, because it is used for states that were never seen.
        is_seen = np.zeros((_CONTEXTS, places), np.bool_)
        is_seen.ravel()[tracks] = True
        is_seen[0] = is_seen.any(axis=0)
        del tracks
        markov = count_moves(history.tracks, places).tocoo()
        chance = markov.data / markov.sum(axis=1)[markov.row]
        kind = _kind_of_move(grid, markov.row.astype(np.int64), markov.col.astype(np.int64))

        blocks = []
        for context in range(_CONTEXTS):
            own = counts[context * places : (context + 1) * places]
            moves = np.flatnonzero(is_seen[context][markov.row])
            source, prior = markov.row[moves], chance[moves]
            after = _NEXT_CONTEXT[context][kind[moves]]
            # The prior is scaled by how much more often each context followed this one, in the
            # whole box, than `Markov` expects.
            expected = np.bincount(after, prior * own.sum(axis=1)[source], _CONTEXTS)
            seen = np.bincount(own.indices // places, own.data, _CONTEXTS)
            prior *= ((seen + self.smoothing) / (expected + self.smoothing))[after]
            prior *= self.smoothing / np.bincount(source, prior)[source]
            target = after * places + markov.col[moves]
            blocks.append(own + sparse.csr_array((prior, (source, target)), shape=own.shape))
        return sparse.csr_array(sparse.vstack(blocks))

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """Each vehicle's state, from its recent places."""
        # Only a vehicle that is outside has a state that depends on more than three slots.
        states = _state_tracks(grid, recent[:, -3:])[:, -1]
        absent = np.argmax(recent[:, : -_LONGEST_ABSENCE - 2 : -1] != grid.outside, axis=1)
        return np.where(recent[:, -1] == grid.outside, absent * grid.places + grid.outside, states)


def _state_tracks(grid: Grid, tracks: Ints) -> Ints:
    """Convert tracks of places to tracks of states."""
    states = tracks.copy(order="F")  # Each slot's column is contiguous.
    before, context = tracks[:, 0], np.zeros(len(tracks), np.int64)
    for column in states.T[1:]:
        context = _NEXT_CONTEXT[context, _kind_of_move(grid, before, column)]
        before = column.copy()
        column += context * grid.places
    return states


def _kind_of_move(grid: Grid, before: Ints, place: Ints) -> Ints:
    """The kind of each move from `before` to `place`."""
    number, compass = _compass_table(grid.rows, grid.cols)
    kind: Ints = compass[number[place] - number[before]]
    was_outside, is_outside = before == grid.outside, place == grid.outside
    kind[was_outside] = _ENTERS
    kind[is_outside] = _LEAVES
    kind[was_outside & is_outside] = _STAYS_OUTSIDE
    return kind


@lru_cache(maxsize=1)
def _compass_table(rows: int, cols: int) -> tuple[Ints, Ints]:
    """A number for each place, and the kind of a move between cells by the difference of those."""
    row, col = np.divmod(np.arange(rows * cols + 1), cols)
    north, east = np.mgrid[-rows : rows + 1, 1 - cols : cols].reshape(2, -1)
    eighths = np.rint(np.arctan2(north, east) * (4 / np.pi)).astype(np.int64)
    compass, width = np.empty_like(north), 2 * cols - 1
    compass[north * width + east] = 1 + eighths % 8
    compass[0] = 0
    return row * width + col, compass


def _next_context(context: int, kind: int) -> int:
    """The context of a vehicle that had `context`, after a move of this kind."""
    if kind == _STAYS_OUTSIDE:
        return context + 1 if 0 < context < _LONGEST_ABSENCE else 0
    stayed = _PARKED if context >= _PAUSED else _PAUSED
    return {0: stayed, _ENTERS: _ENTERED, _LEAVES: 1}.get(kind, kind)


_NEXT_CONTEXT = np.array(
    [[_next_context(c, kind) for kind in range(_STAYS_OUTSIDE + 1)] for c in range(_CONTEXTS)],
)
