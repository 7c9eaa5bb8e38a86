//! The gain of every reading in one future, for finding the best to add.

use super::cover::Cover;
use crate::Lists;

/// How many readings share a bound.
const GROUP: usize = 64;

/// Gains as of the last look at a cover. Most moves between looks are undone, and cost nothing here.
pub struct Shelf {
    pub gains: Vec<i64>,
    /// For each task, whether it was unserved.
    was_open: Vec<bool>,
    /// For each group of readings, an upper bound on their gains per cost.
    tops: Vec<f32>,
}

impl Shelf {
    /// For a cover with nothing chosen.
    pub fn new(cover: &Cover) -> Self {
        let count = cover.readings.len();
        Self {
            gains: (0..count).map(|reading| cover.gain(reading)).collect(),
            was_open: vec![true; cover.tasks.len()],
            tops: vec![f32::INFINITY; count.div_ceil(GROUP)],
        }
    }

    /// The first of the free readings with the highest gain per cost that money and caps allow.
    /// `serving` lists each task's readings.
    pub fn best(&mut self, cover: &mut Cover, serving: &Lists) -> Option<usize> {
        self.catch_up(cover, serving);
        let (mut best, mut best_rate) = (None, 0.0);
        for (group, top) in self.tops.iter_mut().enumerate() {
            if *top <= best_rate {
                continue;
            }
            *top = 0.0;
            for reading in
                cover.fixed().max(group * GROUP)..self.gains.len().min((group + 1) * GROUP)
            {
                let gain = self.gains[reading];
                let rate = if gain > 0 { cover.rate(reading, gain) } else { 0.0 };
                *top = if rate > *top { rate } else { *top };
                if rate > best_rate
                    && cover.readings.cost[reading] <= cover.money
                    && cover.asks(reading) > 0
                {
                    (best, best_rate) = (Some(reading), rate);
                }
            }
        }
        best
    }

    fn catch_up(&mut self, cover: &mut Cover, serving: &Lists) {
        while let Some(changed) = cover.next_changed() {
            for &index in &cover.readings.serves[changed] {
                let task = cover.tasks[index as usize];
                let is_open = task.times == 0;
                if std::mem::replace(&mut self.was_open[index as usize], is_open) == is_open {
                    continue;
                }
                for reading in serving[index as usize].iter().map(|&reading| reading as usize) {
                    self.gains[reading] += if is_open { task.value } else { -task.value };
                    if is_open && reading >= cover.fixed() {
                        let top = &mut self.tops[reading / GROUP];
                        *top = top.max(cover.rate(reading, self.gains[reading]));
                    }
                }
            }
        }
    }
}
