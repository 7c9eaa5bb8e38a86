//! What is known in the slot being decided.

use crate::error::{require, require_costs};
use crate::{Chain, Lists, Result, Tasks};

/// The facts of one slot. Users and tasks are indices.
pub struct Present {
    /// The slot being decided.
    pub slot: usize,
    /// How many slots the campaign has.
    pub period: usize,
    /// The money left.
    pub budget: i64,
    /// Each user's state in the chain.
    pub states: Vec<i64>,
    /// Each user's price.
    pub costs: Vec<i64>,
    /// How many more times each user may be recruited.
    pub asks_left: Vec<i64>,
    /// For each task, whether it is still wanted.
    pub open: Vec<bool>,
    /// The open tasks that can be served now.
    pub due: Vec<i64>,
    /// For each user, the positions in `due` of the tasks that it serves now, ascending.
    pub serves: Lists,
}

impl Present {
    pub(crate) fn check(&self, chain: &Chain, tasks: &Tasks) -> Result<()> {
        let users = self.costs.len();
        require(self.states.len() == users, "the predictor must give one state for each user")?;
        require(self.asks_left.len() == users && self.serves.len() == users, "users differ")?;
        require_costs(&self.costs)?;
        require((0..=1 << 60).contains(&self.budget), "the budget is out of range")?;
        require(self.slot < self.period && self.period <= 1 << 20, "the slot is out of range")?;
        require(chain.places == tasks.spots.len(), "the chain and the tasks differ in places")?;
        let count = tasks.value.len();
        let known = self.due.iter().all(|task| (0..count as i64).contains(task))
            && self.due.is_sorted_by(|a, b| a < b)
            && self.serves.items().iter().all(|&due| (due as usize) < self.due.len());
        require(known && self.open.len() == count, "the due or open tasks are malformed")
    }

    /// The users who can still be asked and paid.
    pub(crate) fn recruitable(&self) -> impl Iterator<Item = usize> {
        (0..self.costs.len()).filter(|&u| self.asks_left[u] > 0 && self.costs[u] <= self.budget)
    }

    /// Each user's asks left, if they can run out before the slots do.
    pub(crate) fn caps(&self) -> Option<&[i64]> {
        let slots = (self.period - self.slot) as i64;
        self.recruitable().any(|user| self.asks_left[user] < slots).then_some(&self.asks_left)
    }

    /// For each later slot up to the last that matters, the open tasks whose window holds it, in
    /// the given `order` of all tasks.
    pub(crate) fn due_later(
        &self,
        tasks: &Tasks,
        order: impl Iterator<Item = usize> + Clone,
    ) -> Lists {
        let next = self.slot as i64 + 1;
        let pairs = order.filter(|&task| self.open[task]).flat_map(|task| {
            let last = tasks.last_slot[task].min(self.period as i64 - 1);
            (tasks.first_slot[task].max(next)..=last)
                .map(move |slot| ((slot - next) as u32, task as u32))
        });
        let slots = pairs.clone().map(|(slot, _)| slot as usize + 1).max().unwrap_or(0);
        Lists::group(slots, pairs)
    }
}
