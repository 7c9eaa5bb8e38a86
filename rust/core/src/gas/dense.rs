//! Finds the block structure of a plain candidates-by-tasks array.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use super::{Block, Candidates, Offers, require_chance};
use crate::error::{require, require_costs, require_values};
use crate::kernels::{mark_nonzero, ones};
use crate::{Result, Work};

const MAX_BLOCKS: usize = 256;
const MIN_BLOCK_ROWS: usize = 16;
/// Threads share the rows in up to this many parts, of at least this size.
const MAX_PARTS: usize = 8;
const ENTRIES_A_PART: usize = 1 << 18;

impl Candidates {
    /// Candidates from a row-major array of `rows` by `tasks` chances. A row's user is its index.
    ///
    /// # Errors
    /// If a chance, value or cost is out of range, lengths disagree, or on an interrupt.
    pub fn from_dense(
        chances: &[f64],
        [rows, tasks]: [usize; 2],
        values: Option<&[f64]>,
        costs: Option<&[i64]>,
        work: &Work,
    ) -> Result<Self> {
        require(rows.checked_mul(tasks) == Some(chances.len()), "the shape doesn't fit")?;
        require(chances.len() < u32::MAX as usize, "there are too many probabilities")?;
        require(values.is_none_or(|v| v.len() == tasks), "values needs one entry for each column")?;
        require(costs.is_none_or(|c| c.len() == rows), "costs needs one entry for each row")?;
        require_values(values.unwrap_or_default())?;
        require_costs(costs.unwrap_or_default())?;
        if chances.is_empty() {
            return Ok(Self::new(Vec::new(), Vec::new()));
        }

        // Where the rows are cut affects rounding, so it mustn't depend on the number of threads.
        let share = rows.div_ceil((chances.len() / ENTRIES_A_PART).clamp(1, MAX_PARTS));
        let parts = work.map(share < rows, rows.div_ceil(share), |part| {
            let runs = runs(chances, tasks, part * share..rows.min((part + 1) * share));
            // Each run is copied as soon as it is found, while it is still in the cache.
            runs.map(|run| block(chances, tasks, costs, &run)).collect::<Vec<_>>()
        })?;
        let values = values.map_or_else(|| vec![1.0; tasks], <[f64]>::to_vec);
        Ok(Self::new(parts.into_iter().flatten().collect::<Result<_>>()?, values))
    }
}

/// Consecutive rows, and the columns that any of them uses.
struct Run {
    rows: Range<usize>,
    used: Vec<u64>,
}

impl Run {
    /// Whether a row's new columns would pad the run with more zeros than a cut costs.
    fn is_spoilt_by(&self, bits: &[u64]) -> bool {
        let new: u32 = bits.iter().zip(&self.used).map(|(b, used)| (b & !used).count_ones()).sum();
        let width = || self.used.iter().map(|used| used.count_ones() as usize).sum::<usize>();
        new > 0 && new as usize * self.rows.len() > 4 * (width() + 16)
    }
}

fn runs(chances: &[f64], width: usize, mut rows: Range<usize>) -> impl Iterator<Item = Run> {
    let shortest = MIN_BLOCK_ROWS.max(chances.len() / width / MAX_BLOCKS);
    let mut bits = vec![0; width.div_ceil(64)];
    std::iter::from_fn(move || {
        let mut run = Run { rows: rows.start..rows.start, used: vec![0; bits.len()] };
        for row in rows.clone() {
            mark_nonzero(&chances[row * width..][..width], &mut bits);
            if run.rows.len() >= shortest && run.is_spoilt_by(&bits) {
                break;
            }
            run.rows.end += 1;
            run.used.iter_mut().zip(&bits).for_each(|(used, bits)| *used |= bits);
        }
        rows.start = run.rows.end;
        (!run.rows.is_empty()).then_some(run)
    })
}

fn block(chances: &[f64], width: usize, costs: Option<&[i64]>, run: &Run) -> Result<Block> {
    let tasks: Vec<u32> = ones(&run.used).map(|task| task as u32).collect();
    let row = |index: usize| Row { all: &chances[index * width..][..width], tasks: &tasks };
    let users = run.rows.clone().map(|index| (index, costs.map_or(1, |c| c[index]), row(index)));
    let offers = Arc::new(Offers::group(users));
    let mut table = Vec::with_capacity(offers.cost.len() * tasks.len());
    for index in offers.first_users() {
        table.extend(row(index).chances());
        let copied = &table[table.len() - tasks.len()..];
        if !copied.iter().fold(true, |sound, p| sound & (0.0..=1.0).contains(p)) {
            for (&chance, &task) in copied.iter().zip(&tasks) {
                require_chance(chance, index, task as usize)?;
            }
        }
    }
    Ok(Block::new(tasks, offers, table))
}

/// A row's entries in a run's columns, compared bit for bit.
struct Row<'a> {
    all: &'a [f64],
    tasks: &'a [u32],
}

impl Row<'_> {
    fn chances(&self) -> impl Iterator<Item = f64> {
        self.tasks.iter().map(|&task| self.all[task as usize])
    }
}

impl Hash for Row<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(
            self.chances().fold(0, |sum: u64, p| sum.rotate_left(7).wrapping_add(p.to_bits())),
        );
    }
}

impl PartialEq for Row<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.chances().map(f64::to_bits).eq(other.chances().map(f64::to_bits))
    }
}

impl Eq for Row<'_> {}
