//! Samples of the tasks that are yet to be announced.

use crate::Result;
use crate::error::{require, require_amounts, require_indices, require_same};
use crate::lists::require_starts;

/// A sampled task. Its times are slots for instants, and microseconds for stints.
#[derive(Clone, Copy)]
pub(super) struct NewTask {
    /// The known task whose range it has.
    pub source: usize,
    /// The value of one pass.
    pub value: f64,
    pub passes: i64,
    /// No step before this time can recruit a vehicle for it.
    pub announced: i64,
    /// The start and the end of its window, both included.
    pub window: (i64, i64),
}

/// One or more samples of new tasks. Scenario `i` uses sample `i % samples`, and numbers its tasks
/// after the known ones.
pub struct Arrivals {
    pub(super) samples: Vec<Vec<NewTask>>,
}

impl Default for Arrivals {
    /// One sample with no tasks.
    fn default() -> Self {
        Self { samples: vec![Vec::new()] }
    }
}

impl Arrivals {
    /// Sample `i` has the entries `starts[i]..starts[i + 1]` of the other arrays.
    ///
    /// # Errors
    /// If there is no sample, the arrays do not match each other, or a number is out of range.
    pub fn new(
        starts: &[i64],
        source: &[i64],
        value: &[f64],
        passes: &[i64],
        [announced, start, end]: [&[i64]; 3],
    ) -> Result<Self> {
        let lengths = [source, passes, announced, start, end].map(<[i64]>::len);
        require_same(&lengths, "arrays of new tasks differ in length")?;
        require(value.len() == source.len(), "each new task needs one value")?;
        require(starts.len() > 1, "there must be a sample of new tasks")?;
        require_starts(starts, source.len()).and(require_amounts(value, "values"))?;
        require_indices(source, i32::MAX as usize, "a new task's source is out of range")?;
        let task = |k: usize| NewTask {
            source: source[k] as usize,
            value: value[k],
            passes: passes[k],
            announced: announced[k],
            window: (start[k], end[k]),
        };
        let sample = |ends: &[i64]| (ends[0] as usize..ends[1] as usize).map(task).collect();
        Ok(Self { samples: starts.windows(2).map(sample).collect() })
    }

    /// Requires every source to be one of this many known tasks.
    pub(super) fn validate(&self, known: usize) -> Result<()> {
        let is_known = self.samples.iter().flatten().all(|task| task.source < known);
        require(is_known, "a new task's source is out of range")
    }
}
