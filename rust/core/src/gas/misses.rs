//! The product-of-complements cache.

/// For each task, the chance that every chosen candidate misses it: `prod (1 - p)`.
///
/// Zero factors are counted, not multiplied in, and a removal multiplies the remaining factors
/// out again, so neither a certain reading nor an underflow leaves a mark once it is gone.
pub struct Misses {
    zeros: Vec<u32>,
    product: Vec<f64>,
    factors: Vec<Vec<f64>>,
}

impl Misses {
    /// The cache for an empty set.
    #[must_use]
    pub fn new(tasks: usize) -> Self {
        Self { zeros: vec![0; tasks], product: vec![1.0; tasks], factors: vec![Vec::new(); tasks] }
    }

    /// The chance that `task` is missed.
    #[must_use]
    pub fn miss(&self, task: usize) -> f64 {
        if self.zeros[task] == 0 { self.product[task] } else { 0.0 }
    }

    /// The same, without one reading of this `chance`. If the product has underflowed, the true
    /// answer is below 1e-290, so dividing is safe.
    #[must_use]
    pub fn miss_without(&self, task: usize, chance: f64) -> f64 {
        match (self.zeros[task], chance == 1.0) {
            (0, false) => self.product[task] / (1.0 - chance),
            (1, true) => self.product[task],
            _ => 0.0,
        }
    }

    /// Counts a reading that serves `task` with this chance.
    pub fn add(&mut self, task: usize, chance: f64) {
        if chance == 1.0 {
            self.zeros[task] += 1;
        } else {
            self.factors[task].push(1.0 - chance);
            self.product[task] *= 1.0 - chance;
        }
    }

    /// Takes back an earlier [`Self::add`].
    pub fn remove(&mut self, task: usize, chance: f64) {
        let factors = &mut self.factors[task];
        if chance == 1.0 {
            self.zeros[task] = self.zeros[task].saturating_sub(1);
        } else if let Some(index) = factors.iter().position(|&factor| factor == 1.0 - chance) {
            factors.remove(index);
            self.product[task] = factors.iter().product();
        }
    }
}
