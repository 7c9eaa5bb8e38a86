//! Finds the block structure of a plain candidates-by-tasks array.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Block, Candidates, Offers, require_chance};
use crate::error::{require, require_costs, require_values};
use crate::kernels::{lanes, mark_nonzero, ones};
use crate::{Result, Work};

const MAX_BLOCKS: usize = 256;
const MIN_BLOCK_ROWS: usize = 16;
/// Rows are copied several at a time, so that the waits for memory overlap.
const ROWS_AT_ONCE: usize = 4;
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
    fn width(&self) -> usize {
        self.used.iter().map(|used| used.count_ones() as usize).sum()
    }

    /// Whether a row's new columns would pad the run with more zeros than a cut costs.
    fn is_spoilt_by(&self, bits: &[u64]) -> bool {
        if bits.iter().zip(&self.used).all(|(bits, used)| bits & !used == 0) {
            return false;
        }
        let new: u32 = bits.iter().zip(&self.used).map(|(b, used)| (b & !used).count_ones()).sum();
        new as usize * self.rows.len() > 4 * (self.width() + 16)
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
    let (mut tasks, count) = (Vec::with_capacity(run.width()), run.rows.len());
    tasks.extend(ones(&run.used).map(|task| task as u32));
    // Twins are found by a checksum. Should two others share one, a twin merely goes unseen.
    let mut rows = FxHashMap::with_capacity_and_hasher(count, FxBuildHasher);
    let (mut table, mut lines) =
        (Vec::with_capacity(count * tasks.len()), vec![0.0; ROWS_AT_ONCE * tasks.len()]);
    let (mut cost, mut pairs) = (Vec::with_capacity(count), Vec::with_capacity(count));
    for first in run.rows.clone().step_by(ROWS_AT_ONCE) {
        let batch = lanes(|at| &chances[(first + at).min(run.rows.end - 1) * width..][..width]);
        let checksums = gather(batch, &tasks, &mut lines);
        for (at, index) in (first..run.rows.end).take(ROWS_AT_ONCE).enumerate() {
            let line = &lines[at * tasks.len()..][..tasks.len()];
            let (price, fresh) = (costs.map_or(1, |costs| costs[index]), cost.len() as u32);
            let mut row = *rows.entry(checksums[at] ^ price as u64).or_insert(fresh);
            let is_twin =
                |row: usize| cost[row] == price && are_equal(&table[row * line.len()..], line);
            if row == fresh || !is_twin(row as usize) {
                row = fresh;
                table.extend_from_slice(line);
                cost.push(price);
            }
            pairs.push((row, index as u32));
        }
    }
    if !are_chances(&table) {
        for (row, task) in run.rows.clone().flat_map(|row| ones(&run.used).map(move |at| (row, at)))
        {
            require_chance(chances[row * width + task], row, task)?;
        }
    }
    Ok(Block::new(tasks, Arc::new(Offers::new(cost, &pairs)), table))
}

/// Copies these `columns` of each row to its line of `lines`, and returns the lines' checksums.
#[inline]
fn gather(rows: [&[f64]; ROWS_AT_ONCE], columns: &[u32], lines: &mut [f64]) -> [u64; ROWS_AT_ONCE] {
    let mut sums = [0_u64; ROWS_AT_ONCE];
    let mut parts = lines.chunks_exact_mut(columns.len().max(1));
    let mut lines: [_; ROWS_AT_ONCE] = std::array::from_fn(|_| parts.next().unwrap_or_default());
    for (at, &column) in columns.iter().enumerate() {
        for ((row, line), sum) in rows.iter().zip(&mut lines).zip(&mut sums) {
            line[at] = row[column as usize];
            *sum = sum.rotate_left(7).wrapping_add(line[at].to_bits());
        }
    }
    sums
}

/// Whether the shorter list begins the longer. With no early exit, this is a vector loop.
fn are_equal(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).fold(0, |odd, (a, b)| odd | (a.to_bits() ^ b.to_bits())) == 0
}

/// Whether all are from +0 to 1. Their bits, read as whole numbers, sort as they do.
fn are_chances(numbers: &[f64]) -> bool {
    let signs = |bits: u64| bits | 1.0_f64.to_bits().wrapping_sub(bits);
    numbers.iter().fold(0, |all, number| all | signs(number.to_bits())) >> 63 == 0
}
