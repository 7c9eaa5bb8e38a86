//! The choice of present readings, which all futures must share.

use super::T;
use super::cover::Cover;
use super::search::Search;
use crate::{Result, Work};

pub struct Decision {
    /// The present readings alone.
    now: Cover,
    can_wait: Vec<bool>,
    /// For each present reading, the share of futures that chose it when left free.
    votes: Vec<f64>,
}

impl Decision {
    pub fn new(now: Cover, can_wait: Vec<bool>) -> Self {
        Self { votes: vec![0.0; now.readings.len()], now, can_wait }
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
        let (count, share) = (self.votes.len(), 1.0 / futures.len() as f64);
        let mut support = vec![-T.vote; self.can_wait.len()];
        let mut counted = vec![usize::MAX; support.len()];
        for (index, future) in futures.iter().enumerate() {
            for reading in (0..count).filter(|&reading| future.cover.has(reading)) {
                self.votes[reading] += share;
                for &task in &self.now.readings.serves[reading] {
                    if std::mem::replace(&mut counted[task as usize], index) != index {
                        support[task as usize] += share;
                    }
                }
            }
        }
        loop {
            let now = &self.now;
            let backing = |reading: usize| {
                let tasks = now.readings.serves[reading].iter().map(|&task| task as usize);
                let open = tasks.filter(|&task| now.tasks[task].times == 0);
                open.map(|task| support[task] * now.tasks[task].value as f64).sum::<f64>()
            };
            let possible =
                (0..count).filter(|&r| self.votes[r] > 0.0 && now.readings.cost[r] <= now.money);
            let best = possible
                .filter(|&r| backing(r) > 0.0)
                .max_by(|&a, &b| self.votes[a].total_cmp(&self.votes[b]));
            let Some(reading) = best else { return };
            self.now.toggle(reading);
        }
    }

    /// Makes changes for as long as one raises the mean value of the futures.
    pub fn improve(&mut self, futures: &mut [Search], work: &Work) -> Result<()> {
        self.drop_idle();
        let wanted = self.wanted();
        let mut values = vec![0; futures.len()];
        work.each(true, futures.iter_mut().zip(&mut values), |(future, value)| {
            future.cover.fix(wanted.len());
            future.impose(&wanted, T.tries);
            if !T.free {
                future.sweep(T.resweeps);
                future.cover.commit();
            }
            *value = future.cover.value;
        })?;
        let mut order: Vec<usize> = (0..wanted.len()).collect();
        order.sort_by(|&a, &b| self.votes[b].total_cmp(&self.votes[a]));
        for _ in 0..T.passes {
            let mut changed = false;
            for &reading in &order {
                for toggles in self.changes(reading) {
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
    fn changes(&self, reading: usize) -> Vec<Vec<usize>> {
        let now = &self.now;
        if now.has(reading) {
            return if self.votes[reading] < 0.999 { vec![vec![reading]] } else { Vec::new() };
        }
        let mut changes = Vec::new();
        if now.gain(reading) > 0 {
            changes.push(vec![reading]);
        }
        if self.votes[reading] > 0.0 {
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
        let credit_before = self.credit();
        toggles.iter().for_each(|&reading| self.now.toggle(reading));
        self.drop_idle();
        let (wanted, credit) = (self.wanted(), self.credit() - credit_before);
        let mut after = values.clone();
        let (mut tried, mut better) = (0, self.now.money >= 0);
        // Most changes are plainly bad, so they are judged on a few futures first.
        while better && tried < futures.len() {
            let end = (4 * tried).max(12).min(futures.len());
            let batch = futures[tried..end].iter_mut().zip(&mut after[tried..end]);
            work.each(end - tried > 12, batch, |(future, value)| {
                future.cover.roll_back(0);
                future.impose(&wanted, T.tries);
                *value = future.cover.value;
            })?;
            tried = end;
            let rises =
                after[..tried].iter().zip(&*values).map(|(after, before)| (after - before) as f64);
            let (mean, error) = mean_and_error(rises);
            better = mean + credit + if tried < futures.len() { T.z * error } else { 0.0 } > 0.0;
        }
        if better {
            if !T.free {
                futures.iter_mut().for_each(|future| future.cover.commit());
            }
            *values = after;
        } else {
            self.now.roll_back(0);
        }
        Ok(better)
    }

    /// What the decision is credited beyond the futures' value. A future is solved with perfect
    /// knowledge, so it overrates waiting; a task served now is certain.
    fn credit(&self) -> f64 {
        let served = self.now.tasks.iter().zip(&self.can_wait).filter(|(task, _)| task.times > 0);
        let sure: f64 = served
            .map(|(task, &can_wait)| task.value as f64 * if can_wait { T.wait } else { T.last })
            .sum();
        sure
    }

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
