"""A predictor that knows which way a user was going."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.markov import count_moves

# Contexts in a cell: 0 unknown, 1 to 8 the compass point of the last move, then these.
_ENTERED, _PAUSED, _PARKED = 9, 10, 11
# Outside, the context is the number of slots since the user left; 0 for longer ago or never.
_LONGEST_ABSENCE = 8
_CONTEXTS = 12


class Heading:
    """A chain whose state is a place and how the user came to be there.

    Each state's counts are blended with `smoothing` observations' worth of the plain chain's row
    for its place, tilted by how the whole fleet tends to carry on, turn or wait. So where counts
    are thin it predicts much like the plain chain.
    """

    smoothing = 100.0

    def fit(self, history: History) -> sparse.csr_array:
        """Smoothed counts of the moves between states."""
        grid, places = history.grid, history.grid.places
        tracks = _state_tracks(grid, history.tracks)
        counts = count_moves(tracks, _CONTEXTS * places)
        plain = count_moves(history.tracks, places)

        # Context 0 is included for every place, since states never seen fall back on it.
        states = np.union1d(tracks, tracks % places)
        rows = plain[states % places]
        source = np.repeat(states, np.diff(rows.indptr))
        target = _advance(grid, source, rows.indices.astype(np.int64))
        prior = rows.data / plain.sum(axis=1)[source % places]

        # Over the whole city, how much likelier than under the plain chain is each turn?
        turn = source // places * _CONTEXTS + target // places
        expected = np.bincount(turn, prior * counts.sum(axis=1)[source], _CONTEXTS**2)
        contexts = tracks // places
        seen = np.bincount(
            (contexts[:, :-1] * _CONTEXTS + contexts[:, 1:]).ravel(), None, _CONTEXTS**2
        )
        prior *= ((seen + self.smoothing) / (expected + self.smoothing))[turn]
        prior *= self.smoothing / np.bincount(source, prior)[source]
        return sparse.csr_array(
            counts + sparse.csr_array((prior, (source, target)), shape=counts.shape)
        )

    def states(self, grid: Grid, recent: Ints) -> Ints:
        """Each user's place, in the context of its recent moves."""
        # Only a user who is outside has a state that depends on more than three slots.
        states = _state_tracks(grid, recent[:, -3:])[:, -1]
        absent = np.argmax(recent[:, : -_LONGEST_ABSENCE - 2 : -1] != grid.outside, axis=1)
        return np.where(recent[:, -1] == grid.outside, absent * grid.places + grid.outside, states)


def _state_tracks(grid: Grid, tracks: Ints) -> Ints:
    states = tracks.copy()
    for slot in range(1, tracks.shape[1]):
        states[:, slot] = _advance(grid, states[:, slot - 1], tracks[:, slot])
    return states


def _advance(grid: Grid, state: Ints, place: Ints) -> Ints:
    """The state of a user who was in `state` and is now at `place`."""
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
