//! Local search for budgeted maximum coverage in one scenario.
//!
//! The search starts from the greedy solution. A move adds one row, and then removes the rows with
//! the lowest loss per cost until the budget is met. Moves that leave the value unchanged are
//! accepted too, because most improvements become possible only after a few such moves.

use std::collections::BinaryHeap;

use super::coverage::Coverage;
use super::effort::Effort;
use super::gain_cache::GainCache;
use crate::Lists;
use crate::lookahead::selection::Selection;
use crate::random::Random;
use crate::simd::smaller;

/// The value of a unit of unspent budget, as a fraction of the gain per cost of the first row that
/// the greedy start could not afford. With it, an expensive row can be replaced by several cheap
/// rows, one move at a time.
const UNSPENT_FRACTION: f64 = 0.5;
/// A row with at least this many tasks is first tested by a loop without branches.
const BRANCHLESS_TASKS: usize = 5;

/// Whether `gain` is clearly less than the loss from freeing `shortfall` of budget at `loss_rate`.
fn is_too_small(gain: i64, loss_rate: f32, shortfall: i64) -> bool {
    gain as f32 + 1.0 < loss_rate * shortfall as f32 * 0.999
}

/// The value of a solution, and the length of the undo log at which the search was at that
/// solution.
type Checkpoint = (i64, usize);

/// One scenario, with its current solution and the state of its local search.
pub struct InstantScenario {
    pub coverage: Coverage,
    pub effort: &'static Effort,
    /// For each task, the rows that serve it.
    task_rows: Lists,
    /// For each vehicle, its rows. Empty if there are no caps.
    vehicle_rows: Lists,
    /// The value of all the tasks that any row serves.
    max_value: i64,
    gains: GainCache,
    /// The value that the search gives to a unit of unspent budget.
    unspent_value: f64,
    random: Random,
    /// The solution's lowest loss per cost, as of the last checkpoint.
    min_loss_rate: f32,
    /// A buffer of (chosen row, overlap). The overlap is the value of the tasks that the row being
    /// tried also serves, and that no third row serves.
    overlaps: Vec<(u32, i64)>,
    /// A buffer for the same pairs, with a separate pair for each task.
    task_overlaps: Vec<(u32, i64)>,
    /// A buffer for each row's overlap. It is all zero between uses.
    overlap_by_row: Vec<i64>,
    /// The rows that a repair has queued to try.
    queue: Vec<u32>,
    is_queued: Vec<bool>,
}

impl InstantScenario {
    /// Starts from the greedy solution. `coverage` must have no rows chosen.
    pub fn new(coverage: Coverage, effort: &'static Effort, random: Random) -> Self {
        let Coverage { rows, tasks, caps, .. } = &coverage;
        let task_rows = rows.serves.transposed(tasks.len());
        let servable = (0..tasks.len()).filter(|&task| !task_rows[task].is_empty());
        let vehicle_rows = caps.as_ref().map(|c| Lists::positions_by_key(c.len(), &rows.vehicle));
        let mut scenario = Self {
            vehicle_rows: vehicle_rows.unwrap_or_default(),
            max_value: servable.map(|task| tasks[task].value).sum(),
            task_rows,
            gains: GainCache::new(&coverage),
            unspent_value: 0.0,
            effort,
            random,
            min_loss_rate: 0.0,
            overlaps: Vec::new(),
            task_overlaps: Vec::new(),
            overlap_by_row: vec![0; rows.len()],
            queue: Vec::new(),
            is_queued: vec![false; rows.len()],
            coverage,
        };
        scenario.start_greedily();
        scenario
    }

    /// Adds rows by lazy greedy, in descending order of gain per cost.
    fn start_greedily(&mut self) {
        let coverage = &mut self.coverage;
        // The bits of positive floats sort as the floats do. The earliest row wins a tie.
        let key =
            |rate: f32, row: usize| u64::from(rate.to_bits()) << 32 | u64::from(!(row as u32));
        let gains = self.gains.gains.iter().enumerate();
        let mut heap: BinaryHeap<u64> = gains.map(|(r, &g)| key(coverage.rate(r, g), r)).collect();
        while let Some(old_key) = heap.pop() {
            let row = !(old_key as u32) as usize;
            let gain = coverage.gain(row);
            let new_key = key(coverage.rate(row, gain), row);
            if gain == 0 || coverage.asks_left(row) == 0 {
                continue;
            }
            if new_key < old_key {
                heap.push(new_key);
            } else if coverage.can_afford(row) {
                coverage.toggle(row);
            } else {
                if self.unspent_value == 0.0 {
                    self.unspent_value =
                        UNSPENT_FRACTION * gain as f64 / coverage.rows.cost[row] as f64;
                }
                if coverage.budget == 0 {
                    break;
                }
            }
        }
    }

    /// Tries to add every row that is not fixed, `sweeps` times over. Commits the best solution
    /// seen.
    pub fn try_all_rows(&mut self, sweeps: usize) {
        let mut best = self.checkpoint();
        let (first, end) = (self.coverage.fixed, self.coverage.rows.len());
        let unspent_value = self.unspent_value;
        for sweep in 1..=sweeps {
            // Budget that is still unspent after the last sweep buys nothing.
            self.unspent_value = if sweep == sweeps { 0.0 } else { unspent_value };
            let start = first + self.random.below(end - first);
            for row in (start..end).chain(first..start) {
                if self.try_adding(row) {
                    self.update_best(&mut best);
                }
            }
        }
        self.unspent_value = unspent_value;
        self.coverage.roll_back(best.1);
        self.coverage.commit();
    }

    /// Toggles these fixed rows and restores the budget and the caps. Then tries the rows that
    /// share a task with any row that changed, and keeps the best solution seen.
    pub fn toggle_and_repair(&mut self, toggles: &[usize]) {
        let log_start = self.coverage.undo_log.len();
        for &row in toggles {
            self.coverage.toggle(row);
            if self.coverage.asks_left(row) < 0
                && let Some(sibling) = self.worst_sibling(row)
            {
                self.coverage.toggle(sibling);
            }
        }
        let max_tries = self.effort.tries_per_toggle * (self.coverage.undo_log.len() - log_start);
        self.remove_until_within_budget();
        self.spend_remaining_budget();

        let mut best = self.checkpoint();
        let (mut log_read, mut tries) = (log_start, 0);
        while tries < max_tries && self.coverage.value != self.max_value {
            self.queue_neighbours(log_read, max_tries);
            log_read = self.coverage.undo_log.len();
            let Some(&row) = self.queue.get(tries) else { break };
            tries += 1;
            self.is_queued[row as usize] = false;
            if self.try_adding(row as usize) {
                self.spend_remaining_budget();
                self.update_best(&mut best);
            }
        }
        self.queue.drain(..).for_each(|row| self.is_queued[row as usize] = false);
        self.coverage.roll_back(best.1);
    }

    /// Returns a checkpoint for the current solution, and refreshes `min_loss_rate`.
    fn checkpoint(&mut self) -> Checkpoint {
        self.min_loss_rate = self.coverage.min_loss_rate();
        (self.coverage.value, self.coverage.undo_log.len())
    }

    /// Makes the current solution the `best`, unless it is worth less.
    fn update_best(&mut self, best: &mut Checkpoint) {
        let current = self.checkpoint();
        if current.0 >= best.0 {
            *best = current;
        }
    }

    /// Queues the unchosen rows that share a task with a row in the undo log from `log_start` on.
    /// It stops once `limit` rows are queued.
    fn queue_neighbours(&mut self, log_start: usize, limit: usize) {
        let coverage = &self.coverage;
        for &changed in &coverage.undo_log[log_start..] {
            for &task in &coverage.rows.serves[changed as usize] {
                if self.queue.len() >= limit {
                    return;
                }
                for row in self.task_rows[task as usize].iter().map(|&row| row as usize) {
                    let may_try = row != changed as usize && row >= coverage.fixed;
                    if may_try && !self.is_queued[row] && !coverage.contains(row) {
                        self.is_queued[row] = true;
                        self.queue.push(row as u32);
                    }
                }
            }
        }
    }

    /// Makes the move that adds `row`, unless it lowers the value. Returns whether it was made.
    #[inline]
    fn try_adding(&mut self, row: usize) -> bool {
        if self.coverage.contains(row) || self.is_clearly_worse(row) {
            return false;
        }
        let (coverage, mut gain) = (&self.coverage, 0);
        self.overlaps.clear();
        for &task in &coverage.rows.serves[row] {
            let task = coverage.tasks[task as usize];
            if task.count == 0 {
                gain += task.value;
            } else if task.count == 1 {
                match self.overlaps.iter_mut().find(|(other, _)| *other == task.sole_row) {
                    Some((_, overlap)) => *overlap += task.value,
                    None => self.overlaps.push((task.sole_row, task.value)),
                }
            }
        }
        // Find the lowest loss per cost once `row` is added. Overlapping rows then lose less.
        let (mut loss_rate, mut outgoing) = (self.min_loss_rate, None);
        for &(other, overlap) in &self.overlaps {
            let rate = coverage.rate(other as usize, coverage.loss[other as usize] - overlap);
            if rate <= loss_rate && rate.is_finite() {
                (loss_rate, outgoing) = (rate, Some(other as usize));
            }
        }
        let shortfall = coverage.rows.cost[row] - coverage.budget;
        let is_useless = if shortfall > 0 {
            is_too_small(gain, loss_rate, shortfall)
        } else {
            gain == 0 && outgoing.is_none()
        };
        !is_useless && self.make_move(row, outgoing, loss_rate)
    }

    /// The same test as in [`Self::try_adding`], for an unaffordable row with many tasks. It has no
    /// branch for each task, which the processor would often mispredict.
    #[inline]
    fn is_clearly_worse(&mut self, row: usize) -> bool {
        let coverage = &self.coverage;
        let tasks = &coverage.rows.serves[row];
        let shortfall = coverage.rows.cost[row] - coverage.budget;
        if tasks.len() < BRANCHLESS_TASKS || shortfall <= 0 {
            return false;
        }
        if self.task_overlaps.len() < tasks.len() {
            self.task_overlaps.resize(tasks.len(), (0, 0));
        }
        let (mut gain, mut count, overlaps) = (0, 0, &mut self.task_overlaps[..]);
        for &task in tasks {
            let task = coverage.tasks[task as usize];
            gain += task.value * i64::from(task.count == 0);
            overlaps[count] = (task.sole_row, task.value);
            count += usize::from(task.count == 1);
        }
        let mut loss_rate = self.min_loss_rate;
        for &(other, value) in &overlaps[..count] {
            let (other, overlap) = (other as usize, &mut self.overlap_by_row[other as usize]);
            *overlap += value;
            loss_rate = smaller(loss_rate, coverage.rate(other, coverage.loss[other] - *overlap));
        }
        overlaps[..count].iter().for_each(|&(other, _)| self.overlap_by_row[other as usize] = 0);
        is_too_small(gain, loss_rate, shortfall)
    }

    /// Adds `row`, removes rows to meet the caps and the budget, and undoes it all if the result is
    /// worse. `loss_rate` is the lowest loss per cost with `row` added, and `outgoing` is the
    /// overlapping row that has it, if any. Returns whether the move was kept.
    fn make_move(&mut self, row: usize, outgoing: Option<usize>, loss_rate: f32) -> bool {
        let Coverage { value, budget, .. } = self.coverage;
        let log_length = self.coverage.undo_log.len();
        let first_removed = if self.coverage.asks_left(row) <= 0 {
            let Some(sibling) = self.worst_sibling(row) else { return false };
            Some(sibling)
        } else if !self.coverage.can_afford(row) || loss_rate < 1.0 {
            outgoing.or_else(|| self.find_by_loss_rate(loss_rate))
        } else {
            None
        };
        self.coverage.toggle(row);
        if let Some(removed) = first_removed {
            self.coverage.toggle(removed);
        }
        self.remove_until_within_budget();
        let freed = self.coverage.budget - budget;
        let change = (self.coverage.value - value) as f64 + self.unspent_value * freed as f64;
        let keep = self.coverage.budget >= 0 && (change > 0.0 || change == 0.0 && freed >= 0);
        if !keep {
            self.coverage.roll_back(log_length);
        }
        keep
    }

    /// A chosen row with this loss per cost. Ties are broken at random.
    fn find_by_loss_rate(&mut self, rate: f32) -> Option<usize> {
        self.coverage.find_by_loss_rate(rate, self.random.below(self.coverage.chosen.len()))
    }

    fn remove_until_within_budget(&mut self) {
        while self.coverage.budget < 0
            && let Some(worst) = self.find_by_loss_rate(self.coverage.min_loss_rate())
        {
            self.coverage.toggle(worst);
        }
    }

    /// The chosen row with the lowest loss, among those of the same vehicle that are not fixed.
    fn worst_sibling(&self, row: usize) -> Option<usize> {
        let coverage = &self.coverage;
        let rows =
            self.vehicle_rows[coverage.rows.vehicle[row] as usize].iter().map(|&r| r as usize);
        let chosen = rows.filter(|&other| other >= coverage.fixed && coverage.contains(other));
        chosen.min_by_key(|&other| (coverage.loss[other], coverage.position[other]))
    }

    /// Adds the row with the highest gain per cost, for as long as one is affordable.
    fn spend_remaining_budget(&mut self) {
        while self.coverage.budget > 0
            && self.coverage.value < self.max_value
            && let Some(row) = self.gains.best(&mut self.coverage, &self.task_rows)
        {
            self.coverage.toggle(row);
        }
    }
}
