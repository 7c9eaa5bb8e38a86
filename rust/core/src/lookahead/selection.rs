//! The interface of a set of chosen rows whose changes can be undone.

/// A set of chosen rows within a budget, with an undo log.
pub trait Selection {
    /// The cost of every row, chosen or not.
    fn costs(&self) -> &[i64];

    /// The budget that is left. It may be negative in the middle of a move.
    fn budget(&self) -> i64;

    fn contains(&self, row: usize) -> bool;

    /// Makes the first `count` rows *fixed*: the local search may neither add nor remove them.
    fn fix(&mut self, count: usize);

    /// Does the work of [`Self::toggle`], without writing to the undo log.
    fn flip(&mut self, row: usize);

    /// The rows that were toggled since the last commit.
    fn undo_log(&mut self) -> &mut Vec<u32>;

    /// Adds an unchosen row, or removes a chosen one.
    fn toggle(&mut self, row: usize) {
        self.undo_log().push(row as u32);
        self.flip(row);
    }

    fn toggle_all(&mut self, rows: &[usize]) {
        for &row in rows {
            self.toggle(row);
        }
    }

    /// Undoes toggles until the undo log has this `length`.
    fn roll_back(&mut self, length: usize) {
        while let Some(&row) = self.undo_log()[length..].last() {
            self.undo_log().pop();
            self.flip(row as usize);
        }
    }

    /// Makes the toggles so far permanent.
    fn commit(&mut self) {
        self.undo_log().clear();
    }

    fn can_afford(&self, row: usize) -> bool {
        self.costs()[row] <= self.budget()
    }
}
