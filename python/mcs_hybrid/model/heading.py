"""The `Heading` predictor, which uses the direction of a vehicle's last move."""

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
        markov = count_moves(history.tracks, places)

        # Context 0 is included for every place, because it is used for states that were never seen.
        states = np.union1d(tracks, tracks % places)
        rows = markov[states % places]
        source = np.repeat(states, np.diff(rows.indptr))
        target = _next_state(grid, source, rows.indices.astype(np.int64))
        prior = rows.data / markov.sum(axis=1)[source % places]

        # A turn is a pair of consecutive contexts. The prior is scaled by how much more often each
        # turn was seen, in the whole box, than `Markov` expects.
        turn = source // places * _CONTEXTS + target // places
        expected = np.bincount(turn, prior * counts.sum(axis=1)[source], _CONTEXTS**2)
        contexts = tracks // places
        seen_turns = contexts[:, :-1] * _CONTEXTS + contexts[:, 1:]
        seen = np.bincount(seen_turns.ravel(), minlength=_CONTEXTS**2)
        prior *= ((seen + self.smoothing) / (expected + self.smoothing))[turn]
        prior *= self.smoothing / np.bincount(source, prior)[source]
        prior_counts = sparse.csr_array((prior, (source, target)), shape=counts.shape)
        return sparse.csr_array(counts + prior_counts)

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """Each vehicle's state, from its recent places."""
        # Only a vehicle that is outside has a state that depends on more than three slots.
        states = _state_tracks(grid, recent[:, -3:])[:, -1]
        absent = np.argmax(recent[:, : -_LONGEST_ABSENCE - 2 : -1] != grid.outside, axis=1)
        return np.where(recent[:, -1] == grid.outside, absent * grid.places + grid.outside, states)


def _state_tracks(grid: Grid, tracks: Ints) -> Ints:
    """Convert tracks of places to tracks of states."""
    states = tracks.copy()
    for slot in range(1, tracks.shape[1]):
        states[:, slot] = _next_state(grid, states[:, slot - 1], tracks[:, slot])
    return states


def _next_state(grid: Grid, state: Ints, place: Ints) -> Ints:
    """The state of a vehicle that was in `state` and is now at `place`."""
    context, before = np.divmod(state, grid.places)
    north = place // grid.cols - before // grid.cols
    east = place % grid.cols - before % grid.cols
    compass = 1 + np.rint(np.arctan2(north, east) * (4 / np.pi)).astype(np.int64) % 8
    was_outside = before == grid.outside
    inside = np.where(place == before, np.where(context >= _PAUSED, _PARKED, _PAUSED), compass)
    absence = np.where((context > 0) & (context < _LONGEST_ABSENCE), context + 1, 0)
    context = np.where(
        place == grid.outside,
        np.where(was_outside, absence, 1),
        np.where(was_outside, _ENTERED, inside),
    )
    return np.asarray(context * grid.places + place, np.int64)
