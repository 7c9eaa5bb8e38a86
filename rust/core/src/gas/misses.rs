//! The product-of-complements cache.

/// For each task, the chance that every chosen candidate misses it: `prod (1 - p)`.
///
/// Zero factors are counted, not multiplied in, and a product that nears underflow is scaled up,
/// so any factor can be divided out again.
pub struct Misses(Vec<Product>);

#[derive(Clone, Copy)]
struct Product {
    /// The product of the factors that aren't zero, over `TINY` to the power `scalings`.
    scaled: f64,
    scalings: u32,
    zeros: u32,
    factors: u32,
}

/// 2 to the power -500, so that scaling is exact.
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
}

impl Misses {
    /// The cache for an empty set.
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

    /// The chance of a miss without one reading of this `chance`.
    #[must_use]
    pub fn miss_without(&self, task: usize, chance: f64) -> f64 {
        let product = &self.0[task];
        match (product.zeros, chance == 1.0) {
            (0, false) => product.unscale(product.scaled / (1.0 - chance)),
            (1, true) => product.unscale(product.scaled),
            _ => 0.0,
        }
    }

    /// Counts a reading that serves `task` with this chance.
    #[inline]
    pub fn add(&mut self, task: usize, chance: f64) {
        let product = &mut self.0[task];
        if chance == 1.0 {
            product.zeros += 1;
            return;
        }
        product.factors += 1;
        product.scaled *= 1.0 - chance;
        if product.scaled < TINY {
            product.scaled /= TINY;
            product.scalings += 1;
        }
    }

    /// Takes back an earlier [`Self::add`].
    pub fn remove(&mut self, task: usize, chance: f64) {
        let product = &mut self.0[task];
        if chance == 1.0 {
            product.zeros = product.zeros.saturating_sub(1);
            return;
        }
        product.factors = product.factors.saturating_sub(1);
        product.scaled /= 1.0 - chance;
        if product.factors == 0 {
            (product.scaled, product.scalings) = (1.0, 0);
        } else if product.scaled >= 1.0 && product.scalings > 0 {
            product.scaled *= TINY;
            product.scalings -= 1;
        }
    }
}
