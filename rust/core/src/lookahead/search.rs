//! Local search for budgeted maximum coverage in one future.
//!
//! A move adds one reading and drops the weakest until the budget holds. Moves that change
//! nothing in value are taken too: most improvements lie at the end of a few such steps.

use std::collections::BinaryHeap;

use super::cover::Cover;
use super::shelf::Shelf;
use crate::Lists;
use crate::random::Random;

/// How many readings a repair tries for each present reading that changed.
const TRIES: usize = 150;
/// What unspent money counts for, as a share of what the first reading out of reach would yield.
/// It lets a dear reading give way to cheap ones, one move at a time.
const SPARE_MONEY: f64 = 0.5;

/// From this many tasks on, a reading is first tested without branches.
const MANY_TASKS: usize = 5;

/// Whether a gain is clearly less than what raising `short` more money loses, at this `strength`.
fn falls_short(gain: i64, strength: f32, short: i64) -> bool {
    gain as f32 + 1.0 < strength * short as f32 * 0.999
}

/// One future and its solution so far.
pub struct Search {
    pub cover: Cover,
    /// For each task, the readings that serve it.
    serving: Lists,
    /// Under caps, each user's readings.
    of_user: Lists,
    /// The value of all tasks that some reading serves.
    reachable: i64,
    shelf: Shelf,
    /// What a unit of unspent money counts for while searching, where costs differ.
    price: f64,
    random: Random,
    least_strength: f32,
    /// The chosen readings that alone serve a task of the one being tried, and those tasks' value.
    overlaps: Vec<(u32, i64)>,
    /// The same, task by task, and summed for each reading; all 0 between tries.
    holders: Vec<(u32, i64)>,
    shared: Vec<i64>,
    queue: Vec<u32>,
    queued: Vec<bool>,
}

impl Search {
    /// Starts from the greedy choice.
    pub fn new(cover: Cover, random: Random) -> Self {
        let count = cover.readings.len();
        let serving = cover.readings.serves.transposed(cover.tasks.len());
        let served = cover.tasks.iter().enumerate().filter(|&(task, _)| !serving[task].is_empty());
        let users = cover.readings.user.iter().copied().zip(0..);
        let of_user = cover.asks_left.as_ref().map(|asks| Lists::group(asks.len(), users));
        let mut search = Self {
            of_user: of_user.unwrap_or_default(),
            reachable: served.map(|(_, task)| task.value).sum(),
            serving,
            shelf: Shelf::new(&cover),
            price: 0.0,
            random,
            least_strength: 0.0,
            overlaps: Vec::new(),
            holders: Vec::new(),
            shared: vec![0; count],
            queue: Vec::new(),
            queued: vec![false; count],
            cover,
        };
        search.choose_greedily();
        search
    }

    fn choose_greedily(&mut self) {
        let cover = &mut self.cover;
        // Positive floats sort as their bits do. Ties go to the earliest reading.
        let key = |rate: f32, reading: usize| {
            u64::from(rate.to_bits()) << 32 | u64::from(!(reading as u32))
        };
        let mut heap: BinaryHeap<u64> = self
            .shelf
            .gains
            .iter()
            .enumerate()
            .map(|(r, &gain)| key(cover.rate(r, gain), r))
            .collect();
        while let Some(top) = heap.pop() {
            let reading = !(top as u32) as usize;
            let gain = cover.gain(reading);
            let now = key(cover.rate(reading, gain), reading);
            if gain == 0 || cover.asks(reading) == 0 {
                continue;
            }
            if now < top {
                heap.push(now);
            } else if cover.readings.cost[reading] <= cover.money {
                cover.toggle(reading);
            } else {
                if self.price == 0.0 {
                    self.price = SPARE_MONEY * gain as f64 / cover.readings.cost[reading] as f64;
                }
                if cover.money == 0 {
                    break;
                }
            }
        }
    }

    /// Tries every reading, `sweeps` times over.
    pub fn sweep(&mut self, sweeps: usize) {
        let mut best = self.mark();
        let (first, end) = (self.cover.fixed(), self.cover.readings.len());
        let price = self.price;
        for left in (0..sweeps).rev() {
            // Money that is still unspent at the end buys nothing.
            self.price = if left == 0 { 0.0 } else { price };
            let start = first + self.random.below(end - first);
            for reading in (start..end).chain(first..start) {
                if self.try_adding(reading) {
                    self.note(&mut best);
                }
            }
        }
        self.price = price;
        self.cover.roll_back(best.1);
    }

    /// Makes the fixed readings those of `wanted`, then repairs the rest around the change.
    pub fn impose(&mut self, wanted: &[bool]) {
        let begun = self.cover.journal.len();
        for (reading, &wanted) in wanted.iter().enumerate() {
            if self.cover.has(reading) != wanted {
                self.cover.toggle(reading);
                if self.cover.asks(reading) < 0
                    && let Some(own) = self.weakest_of_user(reading)
                {
                    self.cover.toggle(own);
                }
            }
        }
        let changes = self.cover.journal.len() - begun;
        self.drop_until_affordable();
        self.spend_the_rest();

        let mut best = self.mark();
        let (mut read, mut next) = (begun, 0);
        while next < TRIES * changes && !self.is_complete() {
            self.enqueue_neighbours(read);
            read = self.cover.journal.len();
            let Some(&reading) = self.queue.get(next) else { break };
            next += 1;
            self.queued[reading as usize] = false;
            if self.try_adding(reading as usize) {
                self.spend_the_rest();
                self.note(&mut best);
            }
        }
        self.queue.drain(..).for_each(|reading| self.queued[reading as usize] = false);
        self.cover.roll_back(best.1);
    }

    fn is_complete(&self) -> bool {
        self.cover.value == self.reachable
    }

    /// What the least useful unit of money yields here; nothing if some is unspent.
    pub fn margin(&self) -> f64 {
        let least = self.cover.least_strength();
        if self.cover.money > 0 || least.is_infinite() { 0.0 } else { least.into() }
    }

    /// The value and journal length to come back to if nothing better is found.
    fn mark(&mut self) -> (i64, usize) {
        self.least_strength = self.cover.least_strength();
        (self.cover.value, self.cover.journal.len())
    }

    fn note(&mut self, best: &mut (i64, usize)) {
        let now = self.mark();
        if now.0 >= best.0 {
            *best = now;
        }
    }

    /// Queues the readings that share a task with those toggled from journal entry `from` on.
    fn enqueue_neighbours(&mut self, from: usize) {
        let cover = &self.cover;
        for &changed in &cover.journal[from..] {
            for &task in &cover.readings.serves[changed as usize] {
                for &reading in &self.serving[task as usize] {
                    let index = reading as usize;
                    if reading != changed
                        && index >= cover.fixed()
                        && !self.queued[index]
                        && !cover.has(index)
                    {
                        self.queued[index] = true;
                        self.queue.push(reading);
                    }
                }
            }
        }
    }

    /// Adds `reading` in place of the weakest, unless that loses.
    #[inline]
    fn try_adding(&mut self, reading: usize) -> bool {
        let cover = &self.cover;
        if cover.has(reading) || self.is_plainly_hopeless(reading) {
            return false;
        }
        let cover = &self.cover;
        let mut gain = 0;
        self.overlaps.clear();
        for &task in &cover.readings.serves[reading] {
            let task = cover.tasks[task as usize];
            if task.times == 0 {
                gain += task.value;
            } else if task.times == 1 {
                match self.overlaps.iter_mut().find(|(holder, _)| *holder == task.holder) {
                    Some((_, shared)) => *shared += task.value,
                    None => self.overlaps.push((task.holder, task.value)),
                }
            }
        }
        let (mut strength, mut displaced) = (self.least_strength, None);
        for &(holder, shared) in &self.overlaps {
            let rate = cover.rate(holder as usize, cover.loss[holder as usize] - shared);
            if rate <= strength && rate.is_finite() {
                (strength, displaced) = (rate, Some(holder as usize));
            }
        }
        let cost = cover.readings.cost[reading];
        let short = cost - cover.money;
        let hopeless = if short > 0 {
            falls_short(gain, strength, short)
        } else {
            gain == 0 && displaced.is_none()
        };
        !hopeless && self.attempt(reading, displaced, strength)
    }

    /// The same test for a reading of many tasks, with no branch to mispredict on each.
    #[inline]
    fn is_plainly_hopeless(&mut self, reading: usize) -> bool {
        let cover = &self.cover;
        let (serves, short) =
            (&cover.readings.serves[reading], cover.readings.cost[reading] - cover.money);
        if serves.len() < MANY_TASKS || short <= 0 {
            return false;
        }
        if self.holders.len() < serves.len() {
            self.holders.resize(serves.len(), (0, 0));
        }
        let (mut gain, mut count, holders) = (0, 0, &mut self.holders[..]);
        for &task in serves {
            let task = cover.tasks[task as usize];
            gain += task.value * i64::from(task.times == 0);
            holders[count] = (task.holder, task.value);
            count += usize::from(task.times == 1);
        }
        let mut strength = self.least_strength;
        for &(holder, value) in &holders[..count] {
            let holder = holder as usize;
            self.shared[holder] += value;
            let rate = cover.rate(holder, cover.loss[holder] - self.shared[holder]);
            strength = if rate < strength { rate } else { strength };
        }
        for &(holder, _) in &holders[..count] {
            self.shared[holder as usize] = 0;
        }
        falls_short(gain, strength, short)
    }

    fn attempt(&mut self, reading: usize, displaced: Option<usize>, strength: f32) -> bool {
        let (value, money, length) = (self.cover.value, self.cover.money, self.cover.journal.len());
        let short = self.cover.readings.cost[reading] > money;
        let first_out = if self.cover.asks(reading) <= 0 {
            let Some(own) = self.weakest_of_user(reading) else { return false };
            Some(own)
        } else if short || strength < 1.0 {
            displaced.or_else(|| self.find(strength))
        } else {
            None
        };
        self.cover.toggle(reading);
        if let Some(out) = first_out {
            self.cover.toggle(out);
        }
        self.drop_until_affordable();
        let freed = self.cover.money - money;
        let change = (self.cover.value - value) as f64 + self.price * freed as f64;
        let keep = self.cover.money >= 0 && (change > 0.0 || change == 0.0 && freed >= 0);
        if !keep {
            self.cover.roll_back(length);
        }
        keep
    }

    fn find(&mut self, strength: f32) -> Option<usize> {
        self.cover.find(strength, self.random.below(self.cover.chosen.len()))
    }

    fn drop_until_affordable(&mut self) {
        while self.cover.money < 0
            && let Some(weakest) = self.find(self.cover.least_strength())
        {
            self.cover.toggle(weakest);
        }
    }

    /// The least valuable chosen reading, not fixed, of the user of `reading`.
    fn weakest_of_user(&self, reading: usize) -> Option<usize> {
        let cover = &self.cover;
        let own = self.of_user[cover.readings.user[reading] as usize].iter().map(|&r| r as usize);
        let own = own.filter(|&other| other >= cover.fixed() && cover.has(other));
        own.min_by_key(|&other| (cover.loss[other], cover.position[other]))
    }

    /// Buys the best readings that the money left allows.
    fn spend_the_rest(&mut self) {
        let cover = &mut self.cover;
        while cover.money > 0
            && cover.value < self.reachable
            && let Some(reading) = self.shelf.best(cover, &self.serving)
        {
            cover.toggle(reading);
        }
    }
}
