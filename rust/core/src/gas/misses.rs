//! The product-of-complements cache.

/// For each task, the chance that every chosen candidate misses it: `prod (1 - p)`.
///
/// Zero factors are counted, not multiplied in, and a removal multiplies the remaining factors
/// out again, so neither a certain reading nor an underflow leaves a mark once it is gone.
pub struct Misses {
    zeros: Vec<u32>,
    product: Vec<f64>,
    /// Each task's factors form a linked list, since a vector for each costs more than the sums.
    newest: Vec<usize>,
    factors: Vec<Factor>,
}

struct Factor {
    value: f64,
    older: usize,
}

const END: usize = usize::MAX;

impl Misses {
    /// The cache for an empty set.
    #[must_use]
    pub fn new(tasks: usize) -> Self {
        Self {
            zeros: vec![0; tasks],
            product: vec![1.0; tasks],
            newest: vec![END; tasks],
            factors: Vec::new(),
        }
    }

    /// The chance that `task` is missed.
    #[must_use]
    pub fn miss(&self, task: usize) -> f64 {
        if self.zeros[task] == 0 { self.product[task] } else { 0.0 }
    }

    /// The expected value of the tasks that are served.
    #[must_use]
    pub fn value(&self, values: &[f64]) -> f64 {
        let values = values.iter().enumerate();
        values.fold(0.0, |sum, (task, value)| sum + value * (1.0 - self.miss(task)))
    }

    /// The chance of a miss without one reading of this `chance`. If the product has underflowed, the true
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
    #[inline]
    pub fn add(&mut self, task: usize, chance: f64) {
        if chance == 1.0 {
            self.zeros[task] += 1;
        } else {
            let older = std::mem::replace(&mut self.newest[task], self.factors.len());
            self.factors.push(Factor { value: 1.0 - chance, older });
            self.product[task] *= 1.0 - chance;
        }
    }

    /// Takes back an earlier [`Self::add`].
    pub fn remove(&mut self, task: usize, chance: f64) {
        if chance == 1.0 {
            self.zeros[task] = self.zeros[task].saturating_sub(1);
            return;
        }
        let (mut at, mut product, mut unwanted) = (self.newest[task], 1.0, Some(1.0 - chance));
        while let Some(factor) = self.factors.get_mut(at) {
            if unwanted.take_if(|unwanted| *unwanted == factor.value).is_some() {
                factor.value = 1.0;
            }
            product *= factor.value;
            at = factor.older;
        }
        self.product[task] = product;
    }
}
