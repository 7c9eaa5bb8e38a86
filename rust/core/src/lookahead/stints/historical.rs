//! Historical stints, from which the scenarios' later slots are sampled.

use std::ops::Range;

use super::StintProblem;
use crate::error::{require, require_chances, require_indices, require_same};
use crate::lookahead::arrivals::NewTask;
use crate::sparse_matrix::SparseMatrix;
use crate::{Lists, Result};

/// A later slot whose stints are sampled from the history. Times are in microseconds.
pub struct LaterSlot {
    /// The time of the slot's step.
    pub time: i64,
    /// The start and the end of a stint, relative to `time`.
    pub offsets: (i64, i64),
    /// The historical stints from about the same time of day.
    pub stints: Range<usize>,
    /// The number of vehicles that are expected in the slot.
    pub vehicles: usize,
}

impl LaterSlot {
    pub(super) fn validate(&self, history: &HistoricalStints) -> Result<()> {
        require(self.stints.end <= history.circles.len(), "a slot's stints are out of range")?;
        require(self.vehicles <= 1 << 24, "a slot has too many vehicles")
    }
}

/// Stints at past times, each with its chances of passing the pieces' circles, whatever the pieces'
/// windows. Pieces with the same centre and radius share a circle.
pub struct HistoricalStints {
    /// The circles that each stint may pass.
    circles: Lists,
    /// Parallel to the items of `circles`: the chance, and the first and last times in the circle,
    /// relative to the stint's step.
    entries: Vec<(f64, i64, i64)>,
    /// Each piece's circle, and the start and end of its window.
    pieces: Vec<(u32, i64, i64)>,
}

impl HistoricalStints {
    /// Stint `i` has the entries `starts[i]..starts[i + 1]` of `circles`, `chance`, `first` and
    /// `last`. The last argument has one entry for each piece. If a stint has two entries for one
    /// circle, they must be adjacent, and a piece uses the first that overlaps its window.
    ///
    /// # Errors
    /// If the arrays do not match each other, or a circle or a chance is out of range.
    pub fn new(
        starts: &[i64],
        circles: &[i64],
        (chance, first, last): (&[f64], &[i64], &[i64]),
        (circle, start, end): (&[i64], &[i64], &[i64]),
    ) -> Result<Self> {
        let (entries, pieces) = (circles.len(), circle.len());
        let lengths = [entries, chance.len(), first.len(), last.len()];
        require_same(&lengths, "stint arrays differ in length")?;
        require_same(&[pieces, start.len(), end.len()], "piece arrays differ in length")?;
        require_indices(circle, pieces, "a piece's circle is out of range")?;
        require_chances(chance)?;
        Ok(Self {
            circles: Lists::new(starts, circles, pieces)?,
            entries: (0..entries).map(|k| (chance[k], first[k], last[k])).collect(),
            pieces: (0..pieces).map(|k| (circle[k] as u32, start[k], end[k])).collect(),
        })
    }

    /// The number of pieces.
    pub(super) fn pieces(&self) -> usize {
        self.pieces.len()
    }

    /// Moves the slot's historical stints to the slot's time, and returns their discounted chances
    /// as a matrix of stints by pieces. A piece counts if it still needs a pass, and if its window
    /// overlaps the time that the stint spends in its circle. `new_tasks` follow the known pieces,
    /// and count once they are announced. A stint's row is left empty unless it `is_drawn`.
    pub(super) fn chances_in(
        &self,
        slot: &LaterSlot,
        problem: &StintProblem,
        new_tasks: &[NewTask],
        is_drawn: &[bool],
    ) -> SparseMatrix {
        let (needed, discount) = (problem.demand.needed, problem.discount);
        let new_task = |piece: usize| piece.checked_sub(self.pieces()).map(|k| &new_tasks[k]);
        let circle_and_window = |piece: usize| match new_task(piece) {
            Some(task) => (self.pieces[task.source].0, task.window.0, task.window.1),
            None => self.pieces[piece],
        };
        let is_wanted = |piece: usize| match new_task(piece) {
            Some(task) => task.announced <= slot.time,
            None => needed[piece] > 0,
        };
        let in_window = |piece: usize, (first, last): (i64, i64)| {
            let (_, start, end) = circle_and_window(piece);
            start <= slot.time.saturating_add(last) && slot.time.saturating_add(first) <= end
        };
        let pieces = self.pieces() + new_tasks.len();
        let due = (0..pieces).filter(|&piece| is_wanted(piece) && in_window(piece, slot.offsets));
        let due: Vec<_> = due.map(|piece| (circle_and_window(piece).0, piece as u32)).collect();
        let due_by_circle = Lists::group(self.pieces(), due.into_iter());
        let (mut chances, mut row) = (SparseMatrix::default(), Vec::new());
        let mut last_stint = vec![usize::MAX; pieces];
        for (stint, &is_drawn) in slot.stints.clone().zip(is_drawn) {
            let entries = if is_drawn { &self.entries[self.circles.span(stint)] } else { &[] };
            for (&circle, &(chance, first, last)) in self.circles[stint].iter().zip(entries) {
                for piece in due_by_circle[circle as usize].iter().map(|&piece| piece as usize) {
                    if in_window(piece, (first, last)) && last_stint[piece] != stint {
                        last_stint[piece] = stint;
                        row.push((piece, discount * chance));
                    }
                }
            }
            chances.push(row.drain(..));
        }
        chances
    }
}
