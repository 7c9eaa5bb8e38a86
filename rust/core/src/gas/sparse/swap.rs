//! The steps of GAS for sparse candidates, most of which is the search for the best swap.
//!
//! The *neighbours* of a chosen row are the rows that share a task or a cap with it. The swap gain
//! of any other row is just its gain, so the selection's ranking finds the best of those. For its
//! neighbours, each chosen row keeps an upper bound on their swap gains. Additions leave that bound
//! valid. After a swap, it is raised by visiting the few rows whose swap gain may have risen.

use super::selection::{Score, SparseSelection};
use crate::gas::rounds::{GasSteps, MIN_IMPROVEMENT, SwapKind, TIE};
use crate::simd::{larger, smaller};
use crate::sparse_matrix::SparseMatrix;
use crate::{Result, Work};

/// A chosen row of the sparse matrix.
struct ChosenCandidate {
    row: usize,
    cost: i64,
    /// The value of [`SparseGas::version`] when the row was added.
    added_at: usize,
    /// The row's loss, or `None` if one of its tasks has changed since the loss was computed.
    loss: Option<f64>,
    /// For each [`SwapKind`], an upper bound on the swap gain of any neighbour.
    bounds: [f64; 2],
}

impl ChosenCandidate {
    /// Makes the bounds cover a neighbour with this cost and swap gain.
    fn raise_bound(&mut self, cost: i64, swap_gain: f64) {
        let bound = &mut self.bounds[usize::from(cost > self.cost)];
        *bound = larger(*bound, swap_gain);
    }

    /// The lowest of the bounds that can apply to a neighbour, if no row costs over `max_cost`.
    fn min_bound(&self, max_cost: i64) -> f64 {
        if self.cost < max_cost { self.bounds[0].min(self.bounds[1]) } else { self.bounds[0] }
    }
}

/// The entry of a chosen row for one task.
#[derive(Clone, Copy)]
struct ChosenEntry {
    /// The index of the row in [`SparseGas::chosen`].
    index: usize,
    chance: f64,
    /// The task loss, as of the task's [`TaskSummary`].
    task_loss: f64,
}

/// A cached summary of the chosen rows that have an entry for one task.
#[derive(Clone, Copy, Default)]
struct TaskSummary {
    /// The value of [`SparseGas::version`] when the summary was made.
    version: usize,
    max_task_loss: f64,
    /// The lowest [`ChosenCandidate::min_bound`].
    min_bound: f64,
}

/// A sparse accumulator: sums by index, which are listed in time proportional to their number.
struct Accumulator {
    /// Zero for an unused index, and positive for a used one.
    sums: Vec<f64>,
    /// The first `count` entries are the used indices.
    used: Vec<u32>,
    count: usize,
}

impl Accumulator {
    fn new(indices: usize) -> Self {
        Self { sums: vec![0.0; indices], used: vec![0; indices + 1], count: 0 }
    }

    #[inline]
    fn add(&mut self, index: usize, amount: f64) {
        self.used[self.count] = index as u32;
        self.count += usize::from(self.sums[index] == 0.0);
        self.sums[index] = larger(f64::MIN_POSITIVE, self.sums[index] + amount);
    }

    /// Marks these indices as used, without adding to their sums.
    #[inline]
    fn include(&mut self, indices: &[u32]) {
        for &index in indices {
            self.add(index as usize, 0.0);
        }
    }

    /// Returns the (index, sum) pairs and clears them.
    fn drain(&mut self) -> impl Iterator<Item = (usize, f64)> {
        let used = &self.used[..std::mem::take(&mut self.count)];
        used.iter().map(|&index| (index as usize, std::mem::take(&mut self.sums[index as usize])))
    }
}

pub struct SparseGas<'a> {
    selection: SparseSelection<'a>,
    chosen: Vec<ChosenCandidate>,
    /// The number of additions so far, including those of swaps.
    version: usize,
    /// The transposed matrix of chances. It is `None` if there will be no swaps, and the fields
    /// below are then unused.
    by_task: Option<&'a SparseMatrix>,
    /// For each task, the entries of the chosen rows.
    chosen_by_task: Vec<Vec<ChosenEntry>>,
    /// For each vehicle, the indices in `chosen` of its rows.
    chosen_by_vehicle: Vec<Vec<u32>>,
    overlaps: Accumulator,
    summaries: Vec<TaskSummary>,
    max_cost: i64,
}

impl<'a> SparseGas<'a> {
    pub fn new(selection: SparseSelection<'a>, by_task: Option<&'a SparseMatrix>) -> Self {
        let if_swapping = |length| if by_task.is_some() { length } else { 0 };
        let tasks = if_swapping(selection.candidates.values.len());
        let vehicles = if_swapping(selection.caps.as_ref().map_or(0, |caps| caps.left.len()));
        Self {
            chosen: Vec::new(),
            version: 0,
            by_task,
            chosen_by_task: vec![Vec::new(); tasks],
            chosen_by_vehicle: vec![Vec::new(); vehicles],
            overlaps: Accumulator::new(if_swapping(selection.gains.len())),
            summaries: vec![TaskSummary::default(); tasks],
            max_cost: selection.candidates.costs.iter().copied().max().unwrap_or(0),
            selection,
        }
    }

    /// Adds a row at `index` in `chosen`, which is either the end or the index of a removed row.
    fn add(&mut self, index: usize, row: usize) {
        self.version += 1;
        let (cost, added_at) = (self.selection.candidates.costs[row], self.version);
        let new = ChosenCandidate { row, cost, added_at, loss: None, bounds: [f64::INFINITY; 2] };
        match self.chosen.get_mut(index) {
            Some(old) => *old = new,
            None => self.chosen.push(new),
        }
        self.toggle(index);
    }

    /// Adds the row at `index` to the selection and to the lookup tables, or removes it from them.
    fn toggle(&mut self, index: usize) {
        let row = self.chosen[index].row;
        self.selection.toggle(row, self.by_task);
        if self.by_task.is_none() {
            return;
        }
        let is_added = self.selection.is_chosen[row];
        for (task, chance) in self.selection.candidates.by_row.entries(row) {
            let entries = &mut self.chosen_by_task[task];
            entries.retain(|entry| entry.index != index);
            for entry in &*entries {
                self.chosen[entry.index].loss = None;
            }
            entries.extend(is_added.then_some(ChosenEntry { index, chance, task_loss: 0.0 }));
        }
        if let Some(caps) = &self.selection.caps {
            let indices = &mut self.chosen_by_vehicle[caps.vehicle[row] as usize];
            indices.retain(|&other| other != index as u32);
            indices.extend(is_added.then_some(index as u32));
        }
    }

    /// Recomputes the bounds of the chosen row at `index`. Calls `found(improvement, row)` for each
    /// neighbour that may improve the value by at least `min` in a swap of this kind.
    fn scan(&mut self, index: usize, kind: SwapKind, min: f64, mut found: impl FnMut(f64, usize)) {
        let (set, outgoing) = (&self.selection, &mut self.chosen[index]);
        let (Some(by_task), Some(loss)) = (self.by_task, outgoing.loss) else { return };
        for (task, chance) in set.candidates.by_row.entries(outgoing.row) {
            let task_loss = set.task_loss(task, chance);
            by_task.entries(task).for_each(|(row, p)| self.overlaps.add(row, task_loss * p));
        }
        self.overlaps.include(set.siblings(outgoing.row));
        outgoing.bounds = [0.0; 2];
        let costs = kind.costs(outgoing.cost, set.budget);
        for (row, overlap) in self.overlaps.drain() {
            let (swap_gain, cost) = (set.gains[row] + overlap, set.candidates.costs[row]);
            if set.is_available(row, Some(outgoing.row as u32)) {
                outgoing.raise_bound(cost, swap_gain);
                if swap_gain - loss >= min && costs.contains(&cost) {
                    found(set.exact_gain(row) + overlap - loss, row);
                }
            }
        }
    }

    /// Replaces the chosen row at `index` with `incoming`, and makes all the bounds valid again.
    fn swap(&mut self, index: usize, incoming: usize) {
        let (outgoing, caps) = (self.chosen[index].row, self.selection.caps.as_ref());
        let was_capped = caps.is_some_and(|caps| !caps.allow(outgoing as u32, None));
        self.toggle(index);
        self.add(index, incoming);
        let (candidates, Some(by_task)) = (self.selection.candidates, self.by_task) else { return };
        // Only the neighbours of the outgoing row can have a higher gain or swap gain than before.
        for &task in &candidates.by_row.columns[outgoing] {
            self.overlaps.include(&by_task.columns[task as usize]);
        }
        if was_capped {
            self.overlaps.include(self.selection.siblings(outgoing));
        }
        let neighbours: Vec<usize> = self.overlaps.drain().map(|(row, _)| row).collect();
        for row in neighbours {
            self.selection.raise_scores(row);
            if !self.may_exceed_a_bound(row) {
                continue;
            }
            let set = &self.selection;
            for (task, chance) in candidates.by_row.entries(row) {
                for entry in &self.chosen_by_task[task] {
                    self.overlaps.add(entry.index, entry.task_loss * chance);
                }
            }
            if let Some(caps) = &set.caps {
                self.overlaps.include(&self.chosen_by_vehicle[caps.vehicle[row] as usize]);
            }
            for (index, overlap) in self.overlaps.drain() {
                let chosen = &mut self.chosen[index];
                if set.is_available(row, Some(chosen.row as u32)) {
                    chosen.raise_bound(candidates.costs[row], set.gains[row] + overlap);
                }
            }
        }
    }

    /// Whether the row's swap gain may be above the bound of any chosen row. The task summaries
    /// rule out most rows in one pass over their tasks, without a visit to each task's chosen rows.
    fn may_exceed_a_bound(&mut self, row: usize) -> bool {
        let (set, version) = (&self.selection, self.version);
        let bound_of = |index: usize| self.chosen[index].min_bound(self.max_cost);
        let (mut swap_gain, mut min_bound) = (set.gains[row], f64::INFINITY);
        for (task, chance) in set.candidates.by_row.entries(row) {
            let summary = &mut self.summaries[task];
            if summary.version != version {
                *summary = TaskSummary { version, max_task_loss: 0.0, min_bound: f64::INFINITY };
                for entry in &mut self.chosen_by_task[task] {
                    entry.task_loss = set.task_loss(task, entry.chance);
                    summary.max_task_loss = larger(summary.max_task_loss, entry.task_loss);
                    summary.min_bound = summary.min_bound.min(bound_of(entry.index));
                }
            }
            swap_gain += summary.max_task_loss * chance;
            min_bound = smaller(min_bound, summary.min_bound);
        }
        let siblings =
            set.caps.iter().flat_map(|c| &self.chosen_by_vehicle[c.vehicle[row] as usize]);
        swap_gain > siblings.map(|&index| bound_of(index as usize)).fold(min_bound, f64::min)
    }
}

impl GasSteps for SparseGas<'_> {
    type Id = usize;

    fn best_single(&mut self, _: &Work) -> Result<Option<(usize, f64)>> {
        Ok(self.selection.best(Score::Gain).map(|row| (row, self.selection.exact_gain(row))))
    }

    fn add_best(&mut self, _: &Work) -> Result<bool> {
        Ok(self.selection.best(Score::Rate).map(|row| self.add(self.chosen.len(), row)).is_some())
    }

    fn swap_best(&mut self, kind: SwapKind, work: &Work) -> Result<bool> {
        let candidates = self.selection.candidates;
        let [min, tie] = [MIN_IMPROVEMENT, TIE].map(|share| share * candidates.max_value);
        let [max_gain, max_rate] =
            [Score::Gain, Score::Rate].map(|score| self.selection.max(&(1..=i64::MAX), score));
        // `found` has (improvement, index of the outgoing row, incoming row). If the incoming row
        // is `None`, it is the row with the largest gain, which is looked up only if that swap
        // wins.
        let (mut best, mut found) = (min, Vec::new());
        for index in 0..self.chosen.len() {
            let (set, outgoing) = (&mut self.selection, &mut self.chosen[index]);
            let loss = *outgoing.loss.get_or_insert_with(|| set.loss(outgoing.row));
            let (costs, first_new) = (kind.costs(outgoing.cost, set.budget), found.len());
            if max_gain.min(max_rate * *costs.end() as f64) - loss >= best - tie {
                found.push((set.max(&costs, Score::Gain) - loss, index, None));
            }
            if outgoing.bounds[kind as usize] - loss >= best - tie && !costs.is_empty() {
                let record = |improvement, row| found.push((improvement, index, Some(row)));
                self.scan(index, kind, best - tie, record);
                work.check()?;
            }
            best = found[first_new..].iter().map(|swap| swap.0).fold(best, larger);
        }
        if best <= min {
            return Ok(false);
        }
        let tied = found.into_iter().filter(|&(improvement, ..)| improvement >= best - tie);
        let swaps = tied.filter_map(|(_, index, row)| {
            let (set, outgoing) = (&mut self.selection, &self.chosen[index]);
            let costs = kind.costs(outgoing.cost, set.budget);
            let min_gain = (outgoing.loss? + best - tie).min(set.max(&costs, Score::Gain));
            Some((row.or_else(|| set.lowest(&costs, Score::Gain, min_gain))?, outgoing.row, index))
        });
        Ok(swaps.min().map(|(incoming, _, index)| self.swap(index, incoming)).is_some())
    }

    fn solution(&self) -> (Vec<usize>, f64) {
        let mut chosen: Vec<&ChosenCandidate> = self.chosen.iter().collect();
        chosen.sort_by_key(|chosen| chosen.added_at);
        let value = self.selection.misses.value(&self.selection.candidates.values);
        (chosen.iter().map(|chosen| chosen.row).collect(), value)
    }
}
