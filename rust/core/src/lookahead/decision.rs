//! The choice of present readings, which all futures must share.

use super::cover::Cover;
use super::search::Search;
use crate::{Result, Work};

/// The extra credit on value that is served now. A future is solved with perfect knowledge, so
/// it overrates what waiting will bring.
const CERTAINTY: f64 = 0.05;
/// How often all changes are tried, at most.
const PASSES: usize = 2;
/// How often a future's readings are all tried once its present ones are fixed.
const SWEEPS: usize = 3;
/// A change is tried on this many futures first, and given up if its mean is [`HOPELESS`]
/// standard errors below zero.
const FIRST_FUTURES: usize = 12;
const HOPELESS: f64 = 2.5;
/// A reading that no future chose is tried only if it yields this share of the futures' margin.
const LONG_SHOT: f64 = 0.75;

pub struct Decision {
    /// The present readings alone.
    now: Cover,
    /// For each present reading, how many futures chose it when left free.
    votes: Vec<usize>,
}

impl Decision {
    pub fn new(now: Cover) -> Self {
        Self { votes: vec![0; now.readings.len()], now }
    }

    /// Starts from the present readings of one solution.
    pub fn start_from(&mut self, cover: &Cover) {
        for reading in (0..self.votes.len()).filter(|&reading| cover.has(reading)) {
            self.now.toggle(reading);
        }
    }

    /// Starts by serving the tasks that most futures serve now. Counting by task keeps two
    /// readings that are nearly alike from splitting their votes.
    pub fn start_from_votes(&mut self, futures: &[Search]) {
        let count = self.votes.len();
        // For each task, the futures that serve it now, less half of all futures.
        let mut majority = vec![-0.5 * futures.len() as f64; self.now.tasks.len()];
        let mut counted = vec![usize::MAX; majority.len()];
        for (index, future) in futures.iter().enumerate() {
            for reading in (0..count).filter(|&reading| future.cover.has(reading)) {
                self.votes[reading] += 1;
                for &task in &self.now.readings.serves[reading] {
                    if std::mem::replace(&mut counted[task as usize], index) != index {
                        majority[task as usize] += 1.0;
                    }
                }
            }
        }
        for reading in self.by_votes() {
            let now = &self.now;
            let tasks = now.readings.serves[reading].iter().map(|&task| task as usize);
            let open = tasks.filter(|&task| now.tasks[task].times == 0);
            let backing: f64 = open.map(|task| majority[task] * now.tasks[task].value as f64).sum();
            if backing > 0.0 && self.votes[reading] > 0 && now.readings.cost[reading] <= now.money {
                self.now.toggle(reading);
            }
        }
    }

    fn by_votes(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.votes.len()).collect();
        order.sort_by_key(|&reading| std::cmp::Reverse(self.votes[reading]));
        order
    }

    /// Makes changes for as long as one raises the mean value of the futures.
    pub fn improve(&mut self, futures: &mut [Search], work: &Work) -> Result<()> {
        self.drop_idle();
        let wanted = self.wanted();
        let mut values = vec![0; futures.len()];
        work.each(true, futures.iter_mut().zip(&mut values), |(future, value)| {
            future.cover.fix(wanted.len());
            future.impose(&wanted);
            future.sweep(SWEEPS);
            future.cover.commit();
            *value = future.cover.value;
        })?;
        for _ in 0..PASSES {
            let margin = futures.iter().map(Search::margin).sum::<f64>() / futures.len() as f64;
            let mut changed = false;
            for reading in self.by_votes() {
                for toggles in self.changes(reading, futures.len(), margin) {
                    if self.try_change(&toggles, futures, &mut values, work)? {
                        changed = true;
                        break;
                    }
                }
            }
            if !changed {
                break;
            }
        }
        Ok(())
    }

    /// The changes worth trying with `reading`: to drop it, to add it, or to put it in the place
    /// of a chosen one.
    fn changes(&self, reading: usize, voters: usize, margin: f64) -> Vec<Vec<usize>> {
        let now = &self.now;
        if now.has(reading) {
            return if self.votes[reading] < voters { vec![vec![reading]] } else { Vec::new() };
        }
        let mut changes = Vec::new();
        let gain = now.gain(reading);
        let promising =
            self.votes[reading] > 0 || f64::from(now.rate(reading, gain)) >= LONG_SHOT * margin;
        if gain > 0 && promising {
            changes.push(vec![reading]);
        }
        if self.votes[reading] > 0 {
            let tasks = now.readings.serves[reading].iter().map(|&task| now.tasks[task as usize]);
            let mut rivals: Vec<u32> =
                tasks.filter(|task| task.times == 1).map(|task| task.holder).collect();
            if now.readings.cost[reading] > now.money {
                rivals.extend(&now.chosen);
            }
            rivals.sort_unstable();
            rivals.dedup();
            changes.extend(rivals.into_iter().map(|rival| vec![rival as usize, reading]));
        }
        changes
    }

    fn try_change(
        &mut self,
        toggles: &[usize],
        futures: &mut [Search],
        values: &mut Vec<i64>,
        work: &Work,
    ) -> Result<bool> {
        self.now.commit();
        let before = self.now.value;
        for &reading in toggles {
            self.now.toggle(reading);
        }
        self.drop_idle();
        let (wanted, credit) = (self.wanted(), CERTAINTY * (self.now.value - before) as f64);
        let mut after = values.clone();
        let (mut tried, mut better) = (0, self.now.money >= 0);
        while better && tried < futures.len() {
            let end = (4 * tried).max(FIRST_FUTURES).min(futures.len());
            let batch = futures[tried..end].iter_mut().zip(&mut after[tried..end]);
            work.each(
                end - tried > FIRST_FUTURES || wanted.len() > 100,
                batch,
                |(future, value)| {
                    future.cover.roll_back(0); // Undoes the last change that was given up.
                    future.impose(&wanted);
                    *value = future.cover.value;
                },
            )?;
            tried = end;
            let rises =
                after[..tried].iter().zip(&*values).map(|(after, before)| (after - before) as f64);
            let (mean, error) = mean_and_error(rises);
            better =
                mean + credit + if tried < futures.len() { HOPELESS * error } else { 0.0 } > 0.0;
        }
        if better {
            for future in futures {
                future.cover.commit();
            }
            *values = after;
        } else {
            self.now.roll_back(0);
        }
        Ok(better)
    }

    /// Drops readings that add nothing to the others, the dearest first.
    fn drop_idle(&mut self) {
        while let Some(idle) = self
            .now
            .chosen
            .iter()
            .filter(|&&r| self.now.loss[r as usize] == 0)
            .max_by_key(|&&r| self.now.readings.cost[r as usize])
        {
            self.now.toggle(*idle as usize);
        }
    }

    fn wanted(&self) -> Vec<bool> {
        (0..self.votes.len()).map(|reading| self.now.has(reading)).collect()
    }

    /// The users of the chosen readings, those who serve most first.
    pub fn users(&self) -> Vec<usize> {
        let chosen = (0..self.votes.len()).filter(|&reading| self.now.has(reading));
        chosen.map(|reading| self.now.readings.user[reading] as usize).collect()
    }
}

/// The mean of some numbers, and its standard error.
fn mean_and_error(numbers: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let count = numbers.len() as f64;
    let mean = numbers.clone().sum::<f64>() / count;
    let squares: f64 = numbers.map(|number| (number - mean) * (number - mean)).sum();
    (mean, squares.sqrt() / count)
}
