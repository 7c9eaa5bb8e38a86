//! The chosen rows of one scenario, and incremental counts of the tasks that they cover.

use crate::error::require;
use crate::lookahead::selection::Selection;
use crate::{Lists, Result, simd};

/// The rows of one scenario. Each is a vehicle in a slot.
#[derive(Default, Clone)]
pub struct InstantCandidates {
    /// The tasks that each row serves.
    pub serves: Lists,
    pub vehicle: Vec<u32>,
    pub cost: Vec<i64>,
}

impl InstantCandidates {
    pub fn push(&mut self, vehicle: usize, cost: i64, serves: impl Iterator<Item = u32>) {
        self.serves.push(serves);
        self.vehicle.push(vehicle as u32);
        self.cost.push(cost);
    }

    /// Appends these `rows` of `other`.
    pub fn extend_from(&mut self, other: &Self, rows: impl Iterator<Item = usize>) {
        for row in rows {
            self.push(
                other.vehicle[row] as usize,
                other.cost[row],
                other.serves[row].iter().copied(),
            );
        }
    }

    pub fn len(&self) -> usize {
        self.cost.len()
    }
}

/// The state of one task. Values are integers, so sums stay exact after any number of changes.
#[derive(Clone, Copy)]
pub struct TaskState {
    pub value: i64,
    /// The number of chosen rows that serve the task.
    pub count: u32,
    /// The XOR of those rows. When `count` is 1, this is the only row that serves the task.
    pub sole_row: u32,
}

/// The position of a row that is not chosen.
const UNCHOSEN: u32 = u32::MAX;

/// A solution of a budgeted maximum coverage problem.
#[derive(Default)]
pub struct Coverage {
    pub rows: InstantCandidates,
    pub tasks: Vec<TaskState>,
    /// The total value of the tasks that are served.
    pub value: i64,
    pub budget: i64,
    /// How many more rows of each vehicle may be chosen, if there are caps.
    pub caps: Option<Vec<i64>>,
    pub chosen: Vec<u32>,
    /// For each chosen row, the value of the tasks that no other chosen row serves.
    pub loss: Vec<i64>,
    /// The number of fixed rows. They are the first rows.
    pub fixed: usize,
    /// Each chosen row's position in `chosen`.
    pub position: Vec<u32>,
    /// `1 / cost` for each row, or infinity for a fixed row.
    inverse_cost: Vec<f32>,
    /// The loss per cost of each chosen row, parallel to `chosen`.
    loss_rates: Vec<f32>,
    pub undo_log: Vec<u32>,
    /// The rows that were toggled since [`Self::next_changed`] last took them.
    changed: Vec<u32>,
    /// For each row in `changed`, whether it was chosen before its first toggle.
    was_chosen: Vec<Option<bool>>,
}

impl Coverage {
    /// Makes a solution with no rows chosen.
    pub fn new(rows: InstantCandidates, values: &[i64], budget: i64, caps: Option<&[i64]>) -> Self {
        Self {
            tasks: values.iter().map(|&value| TaskState { value, count: 0, sole_row: 0 }).collect(),
            budget,
            caps: caps.map(<[i64]>::to_vec),
            loss: vec![0; rows.len()],
            position: vec![UNCHOSEN; rows.len()],
            inverse_cost: rows.cost.iter().map(|&cost| 1.0 / cost as f32).collect(),
            was_chosen: vec![None; rows.len()],
            rows,
            ..Self::default()
        }
    }

    /// `value` divided by the row's cost, or infinity for a fixed row.
    pub fn rate(&self, row: usize, value: i64) -> f32 {
        // Adding 0.5 avoids zero times infinity. It also gives the more expensive of two redundant
        // rows the lower rate.
        (value as f32 + 0.5) * self.inverse_cost[row]
    }

    /// The value of the row's tasks that no chosen row serves.
    pub fn gain(&self, row: usize) -> i64 {
        let tasks = self.rows.serves[row].iter().map(|&task| &self.tasks[task as usize]);
        tasks.map(|task| if task.count == 0 { task.value } else { 0 }).sum()
    }

    /// How many more rows of this row's vehicle may be chosen. Always 1 if there are no caps.
    pub fn asks_left(&self, row: usize) -> i64 {
        self.caps.as_ref().map_or(1, |caps| caps[self.rows.vehicle[row] as usize])
    }

    /// The lowest loss per cost among the chosen rows that are not fixed.
    pub fn min_loss_rate(&self) -> f32 {
        simd::min(&self.loss_rates)
    }

    /// A chosen row that is not fixed and has this loss per cost. The search begins at the position
    /// `start` in `chosen`, and wraps around.
    pub fn find_by_loss_rate(&self, rate: f32, start: usize) -> Option<usize> {
        let (before, after) = self.loss_rates.split_at(start);
        let found = simd::position(after, rate).map(|index| start + index);
        let found = found.or_else(|| simd::position(before, rate)).filter(|_| rate.is_finite());
        found.map(|position| self.chosen[position] as usize)
    }

    /// Removes rows that add nothing to the other chosen rows, the most expensive first.
    pub fn remove_redundant(&mut self) {
        loop {
            let redundant = self.chosen.iter().filter(|&&row| self.loss[row as usize] == 0);
            let Some(&row) = redundant.max_by_key(|&&r| self.rows.cost[r as usize]) else { return };
            self.toggle(row as usize);
        }
    }

    /// Returns a row that was added or removed since this method last returned `None`. Rows whose
    /// toggles have cancelled out are skipped.
    pub fn next_changed(&mut self) -> Option<usize> {
        loop {
            let row = self.changed.pop()? as usize;
            if self.was_chosen[row].take() != Some(self.contains(row)) {
                return Some(row);
            }
        }
    }

    #[inline]
    fn add_to_loss(&mut self, row: usize, amount: i64) {
        self.loss[row] += amount;
        self.loss_rates[self.position[row] as usize] = self.rate(row, self.loss[row]);
    }
}

impl Selection for Coverage {
    fn costs(&self) -> &[i64] {
        &self.rows.cost
    }

    fn budget(&self) -> i64 {
        self.budget
    }

    fn contains(&self, row: usize) -> bool {
        self.position[row] != UNCHOSEN
    }

    fn fix(&mut self, count: usize) {
        self.fixed = count;
        self.inverse_cost[..count].fill(f32::INFINITY);
        for &position in self.position[..count].iter().filter(|&&position| position != UNCHOSEN) {
            self.loss_rates[position as usize] = f32::INFINITY;
        }
    }

    fn flip(&mut self, row: usize) {
        let adding = !self.contains(row);
        if self.was_chosen[row].is_none() {
            self.was_chosen[row] = Some(!adding);
            self.changed.push(row as u32);
        }
        let sign = if adding { 1 } else { -1 };
        self.budget -= sign * self.rows.cost[row];
        if let Some(caps) = &mut self.caps {
            caps[self.rows.vehicle[row] as usize] -= sign;
        }
        let mut loss = 0;
        for entry in self.rows.serves.span(row) {
            let task = &mut self.tasks[self.rows.serves.items()[entry] as usize];
            let (others, other_row) = if adding {
                (task.count, task.sole_row)
            } else {
                (task.count - 1, task.sole_row ^ row as u32)
            };
            task.count = others + u32::from(adding);
            task.sole_row ^= row as u32;
            let value = task.value;
            match others {
                0 => loss += value,
                1 => self.add_to_loss(other_row as usize, -sign * value),
                _ => {}
            }
        }
        self.value += sign * loss;
        if adding {
            self.position[row] = self.chosen.len() as u32;
            self.chosen.push(row as u32);
            self.loss[row] = loss;
            self.loss_rates.push(self.rate(row, loss));
        } else {
            let position = std::mem::replace(&mut self.position[row], UNCHOSEN) as usize;
            self.chosen.swap_remove(position);
            self.loss_rates.swap_remove(position);
            if let Some(&moved) = self.chosen.get(position) {
                self.position[moved as usize] = position as u32;
            }
        }
    }

    fn undo_log(&mut self) -> &mut Vec<u32> {
        &mut self.undo_log
    }
}

/// For tests that compare the incremental counts with a recount. Makes the `toggles`, undoes all
/// but the first `kept`, and returns the value and each chosen row with its loss.
///
/// # Errors
/// If a task or a row is out of range.
pub fn trace(
    serves: Lists,
    values: &[u32],
    toggles: &[usize],
    kept: usize,
) -> Result<(i64, Vec<(u32, i64)>)> {
    let count = serves.len();
    require(serves.item_limit() <= values.len(), "a task is out of range")?;
    require(toggles.iter().all(|&row| row < count), "a row is out of range")?;
    let values: Vec<i64> = values.iter().map(|&value| value.into()).collect();
    let rows = InstantCandidates { serves, vehicle: vec![0; count], cost: vec![1; count] };
    let mut coverage = Coverage::new(rows, &values, 0, None);
    coverage.toggle_all(toggles);
    coverage.roll_back(kept.min(toggles.len()));
    let losses = coverage.chosen.iter().map(|&row| (row, coverage.loss[row as usize]));
    Ok((coverage.value, losses.collect()))
}
