//! A cache of each task's chance of being missed by all the chosen candidates.

/// For each task, the chance that every chosen candidate misses it: `prod (1 - p)`.
///
/// Removing a candidate divides its factor out again. To make that possible, factors of zero are
/// counted instead of multiplied in, and a product is scaled up before it can underflow.
pub struct MissChances(Vec<Product>);

#[derive(Clone, Copy)]
struct Product {
    /// The product of the nonzero factors, divided by `TINY` to the power `scalings`.
    scaled: f64,
    scalings: u32,
    /// The number of factors that are zero.
    zeros: u32,
    /// The number of factors that are not zero.
    factors: u32,
}

/// 2 to the power -500. Scaling by a power of two is exact.
const TINY: f64 = f64::from_bits((1023 - 500) << 52);

impl Product {
    fn unscale(&self, scaled: f64) -> f64 {
        match self.scalings {
            0 => scaled,
            1 => scaled * TINY,
            2 => scaled * TINY * TINY,
            _ => 0.0,
        }
    }

    fn multiply(&mut self, factor: f64) {
        self.factors += 1;
        self.scaled *= factor;
        if self.scaled < TINY {
            (self.scaled, self.scalings) = (self.scaled / TINY, self.scalings + 1);
        }
    }

    fn divide(&mut self, factor: f64) {
        self.factors = self.factors.saturating_sub(1);
        self.scaled /= factor;
        if self.factors == 0 {
            (self.scaled, self.scalings) = (1.0, 0);
        } else if self.scaled >= 1.0 && self.scalings > 0 {
            (self.scaled, self.scalings) = (self.scaled * TINY, self.scalings - 1);
        }
    }
}

impl MissChances {
    /// Makes the cache for an empty set, which misses every task.
    #[must_use]
    pub fn new(tasks: usize) -> Self {
        Self(vec![Product { scaled: 1.0, scalings: 0, zeros: 0, factors: 0 }; tasks])
    }

    /// The chance that `task` is missed.
    #[must_use]
    pub fn miss(&self, task: usize) -> f64 {
        let product = &self.0[task];
        if product.zeros == 0 { product.unscale(product.scaled) } else { 0.0 }
    }

    /// The expected value of the tasks that are served.
    #[must_use]
    pub fn value(&self, values: &[f64]) -> f64 {
        let values = values.iter().enumerate();
        values.fold(0.0, |sum, (task, value)| sum + value * (1.0 - self.miss(task)))
    }

    /// The chance that `task` is missed without one chosen candidate that serves it with `chance`.
    #[must_use]
    pub fn miss_without(&self, task: usize, chance: f64) -> f64 {
        let product = &self.0[task];
        match (product.zeros, chance == 1.0) {
            (0, false) => product.unscale(product.scaled / (1.0 - chance)),
            (1, true) => product.unscale(product.scaled),
            _ => 0.0,
        }
    }

    /// Records that a candidate which serves `task` with this chance was added, or else removed.
    #[inline]
    pub fn record(&mut self, task: usize, chance: f64, is_added: bool) {
        let product = &mut self.0[task];
        if chance == 1.0 {
            product.zeros = product.zeros.saturating_add_signed(if is_added { 1 } else { -1 });
        } else if is_added {
            product.multiply(1.0 - chance);
        } else {
            product.divide(1.0 - chance);
        }
    }
}
