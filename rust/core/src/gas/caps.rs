//! Limits on how often each owner is chosen.

use std::sync::OnceLock;

use crate::error::require;
use crate::{Lists, Result};

/// Who owns each candidate, and how many more of each owner's may be chosen.
#[derive(Clone)]
pub struct Caps {
    pub(super) owner: Vec<u32>,
    pub(super) left: Vec<i64>,
    /// Each owner's candidates.
    owned: OnceLock<Lists>,
}

impl Caps {
    /// At most `caps[k]` of the candidates whose entry of `owners` is `k`.
    ///
    /// # Errors
    /// If an owner has no cap.
    pub fn new(owners: &[i64], caps: &[i64]) -> Result<Self> {
        let count = caps.len().min(u32::MAX as usize) as i64;
        require(owners.iter().all(|owner| (0..count).contains(owner)), "an owner has no cap")?;
        Ok(Self {
            owner: owners.iter().map(|&owner| owner as u32).collect(),
            left: caps.to_vec(),
            owned: OnceLock::new(),
        })
    }

    /// For candidates that are numbered by their owners.
    pub(crate) fn of_users(caps: &[i64]) -> Self {
        Self {
            owner: (0..caps.len() as u32).collect(),
            left: caps.to_vec(),
            owned: OnceLock::new(),
        }
    }

    /// Whether `candidate` may be chosen once `leaving` has left.
    #[inline]
    pub(super) fn allow(&self, candidate: u32, leaving: Option<u32>) -> bool {
        let owner = self.owner[candidate as usize];
        self.left[owner as usize] > 0 || leaving.is_some_and(|c| self.owner[c as usize] == owner)
    }

    /// All candidates of this one's owner, in ascending order.
    #[inline]
    pub(super) fn kin(&self, candidate: u32) -> &[u32] {
        let group = || Lists::group(self.left.len(), self.owner.iter().copied().zip(0..));
        &self.owned.get_or_init(group)[self.owner[candidate as usize] as usize]
    }

    /// Counts `change` more choices of the candidate's owner.
    pub(super) fn count(&mut self, candidate: u32, change: i64) {
        self.left[self.owner[candidate as usize] as usize] -= change;
    }
}
