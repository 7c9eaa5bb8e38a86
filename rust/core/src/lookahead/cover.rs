//! A choice of readings in one future, with incremental counts and undo.

use crate::error::require;
use crate::kernels::{least, position};
use crate::{Lists, Result};

/// The readings that could be bought in one future.
#[derive(Default, Clone)]
pub struct Readings {
    pub serves: Lists,
    pub user: Vec<u32>,
    pub cost: Vec<i64>,
}

impl Readings {
    pub fn push(&mut self, user: usize, cost: i64, serves: impl Iterator<Item = u32>) {
        self.serves.push(serves);
        self.user.push(user as u32);
        self.cost.push(cost);
    }

    /// Appends some of another's readings.
    pub fn copy(&mut self, other: &Self, readings: impl Iterator<Item = usize>) {
        for at in readings {
            self.push(other.user[at] as usize, other.cost[at], other.serves[at].iter().copied());
        }
    }

    pub fn len(&self) -> usize {
        self.cost.len()
    }
}

/// One task's state. Values are whole numbers, so counts stay exact through any run of changes.
#[derive(Clone, Copy)]
pub struct Task {
    pub value: i64,
    /// How many chosen readings serve it.
    pub times: u32,
    /// The exclusive or of those readings, which is the reading itself when there is one.
    pub holder: u32,
}

const UNCHOSEN: u32 = u32::MAX;

pub struct Cover {
    pub readings: Readings,
    pub tasks: Vec<Task>,
    pub value: i64,
    /// The money left; negative in the middle of a move.
    pub money: i64,
    pub asks_left: Option<Vec<i64>>,
    pub chosen: Vec<u32>,
    /// For each chosen reading, the value that only it serves.
    pub loss: Vec<i64>,
    /// Readings below this index are fixed: the search may neither add nor drop them.
    fixed: usize,
    /// Each chosen reading's place in `chosen`.
    pub position: Vec<u32>,
    /// One over each reading's cost; infinite for a fixed one.
    per_cost: Vec<f32>,
    /// Parallel to `chosen`: loss per cost.
    strength: Vec<f32>,
    /// The readings toggled since the last commit.
    pub journal: Vec<u32>,
    /// The readings toggled since [`Self::next_changed`] took them, and for each reading on that
    /// list, whether it was chosen then.
    changed: Vec<u32>,
    was_chosen: Vec<Option<bool>>,
}

impl Cover {
    pub fn new(readings: Readings, values: &[i64], budget: i64, caps: Option<&[i64]>) -> Self {
        Self {
            tasks: values.iter().map(|&value| Task { value, times: 0, holder: 0 }).collect(),
            value: 0,
            money: budget,
            asks_left: caps.map(<[i64]>::to_vec),
            chosen: Vec::new(),
            loss: vec![0; readings.len()],
            fixed: 0,
            position: vec![UNCHOSEN; readings.len()],
            per_cost: readings.cost.iter().map(|&cost| 1.0 / cost as f32).collect(),
            strength: Vec::new(),
            journal: Vec::new(),
            changed: Vec::new(),
            was_chosen: vec![None; readings.len()],
            readings,
        }
    }

    pub fn has(&self, reading: usize) -> bool {
        self.position[reading] != UNCHOSEN
    }

    pub fn fixed(&self) -> usize {
        self.fixed
    }

    /// Fixes the first `count` readings.
    pub fn fix(&mut self, count: usize) {
        self.fixed = count;
        self.per_cost[..count].fill(f32::INFINITY);
        for reading in 0..count {
            if self.has(reading) {
                self.change_loss(reading, 0);
            }
        }
    }

    /// Value per cost, if `reading` were worth `value`; infinite for a fixed reading.
    pub fn rate(&self, reading: usize, value: i64) -> f32 {
        // The half keeps zero times infinity out, and ranks the dearer of two idle readings lower.
        (value as f32 + 0.5) * self.per_cost[reading]
    }

    pub fn gain(&self, reading: usize) -> i64 {
        let tasks = self.readings.serves[reading].iter().map(|&task| &self.tasks[task as usize]);
        tasks.map(|task| if task.times == 0 { task.value } else { 0 }).sum()
    }

    /// How many more times the reading's user may be asked.
    pub fn asks(&self, reading: usize) -> i64 {
        self.asks_left.as_ref().map_or(1, |asks| asks[self.readings.user[reading] as usize])
    }

    /// The least loss per cost among the chosen readings that aren't fixed.
    pub fn least_strength(&self) -> f32 {
        least(&self.strength)
    }

    /// A chosen reading of that `strength`, looking from position `start` on.
    pub fn find(&self, strength: f32, start: usize) -> Option<usize> {
        let (before, after) = self.strength.split_at(start);
        let found =
            position(after, strength).map(|at| start + at).or_else(|| position(before, strength));
        let found = found.filter(|_| strength.is_finite());
        found.map(|at| self.chosen[at] as usize)
    }

    /// Adds the reading if it is unchosen, and drops it otherwise.
    pub fn toggle(&mut self, reading: usize) {
        self.journal.push(reading as u32);
        self.flip(reading);
    }

    /// Undoes all but the first `length` toggles since the last commit.
    pub fn roll_back(&mut self, length: usize) {
        while let Some(&reading) = self.journal[length..].last() {
            self.journal.pop();
            self.flip(reading as usize);
        }
    }

    pub fn commit(&mut self) {
        self.journal.clear();
    }

    /// A reading that isn't as it was when this last returned None.
    pub fn next_changed(&mut self) -> Option<usize> {
        loop {
            let reading = self.changed.pop()? as usize;
            if self.was_chosen[reading].take() != Some(self.has(reading)) {
                return Some(reading);
            }
        }
    }

    fn flip(&mut self, reading: usize) {
        let adding = !self.has(reading);
        if self.was_chosen[reading].is_none() {
            self.was_chosen[reading] = Some(!adding);
            self.changed.push(reading as u32);
        }
        let sign = if adding { 1 } else { -1 };
        self.money -= sign * self.readings.cost[reading];
        if let Some(asks) = &mut self.asks_left {
            asks[self.readings.user[reading] as usize] -= sign;
        }
        let mut alone = 0;
        for at in self.readings.serves.span(reading) {
            let task = &mut self.tasks[self.readings.serves.items()[at] as usize];
            let (others, holder) = if adding {
                (task.times, task.holder)
            } else {
                (task.times - 1, task.holder ^ reading as u32)
            };
            task.times = others + u32::from(adding);
            task.holder ^= reading as u32;
            let value = task.value;
            match others {
                0 => alone += value,
                1 => self.change_loss(holder as usize, -sign * value),
                _ => {}
            }
        }
        self.value += sign * alone;
        if adding {
            self.position[reading] = self.chosen.len() as u32;
            self.chosen.push(reading as u32);
            self.loss[reading] = alone;
            self.strength.push(self.rate(reading, alone));
        } else {
            let at = std::mem::replace(&mut self.position[reading], UNCHOSEN) as usize;
            self.chosen.swap_remove(at);
            self.strength.swap_remove(at);
            if let Some(&moved) = self.chosen.get(at) {
                self.position[moved as usize] = at as u32;
            }
        }
    }

    #[inline]
    fn change_loss(&mut self, reading: usize, by: i64) {
        self.loss[reading] += by;
        self.strength[self.position[reading] as usize] = self.rate(reading, self.loss[reading]);
    }
}

/// The value, and each chosen reading's loss, after making `toggles` and undoing all but the first
/// `kept`. For checking the incremental counts against a recount.
///
/// # Errors
/// If a task or reading is out of range.
pub fn trace(
    serves: Lists,
    values: &[u32],
    toggles: &[usize],
    kept: usize,
) -> Result<(i64, Vec<(u32, i64)>)> {
    let count = serves.len();
    let known = serves.items().iter().all(|&task| (task as usize) < values.len());
    require(known && toggles.iter().all(|&reading| reading < count), "an index is out of range")?;
    let values: Vec<i64> = values.iter().map(|&value| value.into()).collect();
    let readings = Readings { serves, user: vec![0; count], cost: vec![1; count] };
    let mut cover = Cover::new(readings, &values, 0, None);
    for &reading in toggles {
        cover.toggle(reading);
    }
    cover.roll_back(kept.min(toggles.len()));
    Ok((cover.value, cover.chosen.iter().map(|&r| (r, cover.loss[r as usize])).collect()))
}
