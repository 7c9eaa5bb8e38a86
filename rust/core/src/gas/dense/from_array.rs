//! Splits a plain array of candidates by tasks into blocks, and merges its duplicate rows.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Block, BlockRows, DenseCandidates};
use crate::error::require;
use crate::gas::{require_chance, validate};
use crate::simd::{lanes, mask_nonzero, set_bits};
use crate::{Result, Work};

/// Blocks have enough rows that there are at most about this many blocks.
const MAX_BLOCKS: usize = 256;
/// A block is not ended before it has this many rows.
const MIN_BLOCK_ROWS: usize = 16;
/// The number of rows that are copied together, so that their cache misses overlap.
const BATCH: usize = 4;
/// The rows are divided between the threads in at most this many chunks.
const MAX_CHUNKS: usize = 8;
/// The least number of array entries in a chunk.
const MIN_CHUNK_ENTRIES: usize = 1 << 18;

impl DenseCandidates {
    /// Makes candidates from a row-major array of `rows` by `tasks` chances. A candidate's id is
    /// its row number. Values and costs are 1 by default.
    ///
    /// # Errors
    /// If a length is wrong, if a chance, value or cost is out of range, or on an interrupt.
    pub fn from_array(
        chances: &[f64],
        [rows, tasks]: [usize; 2],
        values: Option<&[f64]>,
        costs: Option<&[i64]>,
        work: &Work,
    ) -> Result<Self> {
        require(rows.checked_mul(tasks) == Some(chances.len()), "the array has the wrong shape")?;
        require(chances.len() < u32::MAX as usize, "there are too many probabilities")?;
        validate(rows, tasks, values, costs)?;
        if chances.is_empty() {
            return Ok(Self::new(Vec::new(), Vec::new()));
        }

        // The chunk boundaries affect rounding, so they must not depend on the number of threads.
        let size = rows.div_ceil((chances.len() / MIN_CHUNK_ENTRIES).clamp(1, MAX_CHUNKS));
        let chunks = work.map(size < rows, (0..rows).step_by(size), |first| {
            let extents = extents(chances, tasks, first..rows.min(first + size));
            // Each block is copied as soon as it is found, while its rows are still in the cache.
            extents.map(|extent| to_block(chances, tasks, costs, &extent)).collect::<Vec<_>>()
        })?;
        let values = values.map_or_else(|| vec![1.0; tasks], <[f64]>::to_vec);
        Ok(Self::new(chunks.into_iter().flatten().collect::<Result<_>>()?, values))
    }
}

/// The part of the array that becomes one block.
struct Extent {
    rows: Range<usize>,
    /// A mask of the columns in which any of the rows is nonzero.
    columns: Vec<u64>,
}

impl Extent {
    fn width(&self) -> usize {
        self.columns.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether a row with this mask of nonzero columns should start a new block. It should if its
    /// new columns would add so many zeros to this block that another block is cheaper.
    fn should_end_before(&self, mask: &[u64]) -> bool {
        let new_columns = || mask.iter().zip(&self.columns).map(|(row, used)| row & !used);
        if new_columns().all(|word| word == 0) {
            return false;
        }
        let count: u32 = new_columns().map(u64::count_ones).sum();
        count as usize * self.rows.len() > 4 * (self.width() + 16)
    }
}

/// Splits `rows` into runs of consecutive rows that use about the same columns.
fn extents(array: &[f64], width: usize, mut rows: Range<usize>) -> impl Iterator<Item = Extent> {
    let min_rows = MIN_BLOCK_ROWS.max(array.len() / width / MAX_BLOCKS);
    let mut mask = vec![0; width.div_ceil(64)];
    std::iter::from_fn(move || {
        let mut extent = Extent { rows: rows.start..rows.start, columns: vec![0; mask.len()] };
        for row in rows.clone() {
            mask_nonzero(&array[row * width..][..width], &mut mask);
            if extent.rows.len() >= min_rows && extent.should_end_before(&mask) {
                break;
            }
            extent.rows.end += 1;
            extent.columns.iter_mut().zip(&mask).for_each(|(used, word)| *used |= word);
        }
        rows.start = extent.rows.end;
        (!extent.rows.is_empty()).then_some(extent)
    })
}

/// Copies an extent of the array to a block, and validates its chances.
fn to_block(array: &[f64], width: usize, costs: Option<&[i64]>, extent: &Extent) -> Result<Block> {
    let (mut tasks, count) = (Vec::with_capacity(extent.width()), extent.rows.len());
    tasks.extend(set_bits(&extent.columns).map(|task| task as u32));
    // Duplicate rows are found by a checksum. A collision only leaves a duplicate unmerged.
    let mut rows = FxHashMap::with_capacity_and_hasher(count, FxBuildHasher);
    let mut table = Vec::with_capacity(count * tasks.len());
    let mut buffer = vec![0.0; BATCH * tasks.len()];
    let (mut row_costs, mut pairs) = (Vec::with_capacity(count), Vec::with_capacity(count));
    for first in extent.rows.clone().step_by(BATCH) {
        let batch = lanes(|k| &array[(first + k).min(extent.rows.end - 1) * width..][..width]);
        let checksums = gather(batch, &tasks, &mut buffer);
        for (k, id) in (first..extent.rows.end).take(BATCH).enumerate() {
            let chances = &buffer[k * tasks.len()..][..tasks.len()];
            let (cost, new_row) = (costs.map_or(1, |costs| costs[id]), row_costs.len());
            let mut row = *rows.entry(checksums[k] ^ cost as u64).or_insert(new_row);
            let is_duplicate = row != new_row
                && row_costs[row] == cost
                && starts_with(&table[row * tasks.len()..], chances);
            if !is_duplicate {
                row = new_row;
                table.extend_from_slice(chances);
                row_costs.push(cost);
            }
            pairs.push((row as u32, id as u32));
        }
    }
    if !are_chances(&table) {
        for row in extent.rows.clone() {
            let validate = |task| require_chance(array[row * width + task], row, task);
            set_bits(&extent.columns).try_for_each(validate)?;
        }
    }
    Ok(Block::new(tasks, Arc::new(BlockRows::new(row_costs, &pairs)), table))
}

/// Copies these `columns` of each row to `buffer`, row after row, and returns the rows' checksums.
#[inline]
fn gather(rows: [&[f64]; BATCH], columns: &[u32], buffer: &mut [f64]) -> [u64; BATCH] {
    let mut checksums = [0_u64; BATCH];
    let mut chunks = buffer.chunks_exact_mut(columns.len().max(1));
    let mut copies: [_; BATCH] = std::array::from_fn(|_| chunks.next().unwrap_or_default());
    for (i, &column) in columns.iter().enumerate() {
        for ((row, copy), checksum) in rows.iter().zip(&mut copies).zip(&mut checksums) {
            copy[i] = row[column as usize];
            *checksum = checksum.rotate_left(7).wrapping_add(copy[i].to_bits());
        }
    }
    checksums
}

/// Whether `list` starts with `prefix`, bit for bit. The loop has no early exit, so it vectorises.
fn starts_with(list: &[f64], prefix: &[f64]) -> bool {
    list.iter().zip(prefix).fold(0, |differing, (a, b)| differing | (a.to_bits() ^ b.to_bits()))
        == 0
}

/// Whether all the numbers are from +0 to 1. The bits of positive floats sort as the floats do, so
/// any other number sets the sign bit of either `bits` or `bits of 1.0 - bits`.
fn are_chances(numbers: &[f64]) -> bool {
    let signs = |bits: u64| bits | 1.0_f64.to_bits().wrapping_sub(bits);
    numbers.iter().fold(0, |all, number| all | signs(number.to_bits())) >> 63 == 0
}
