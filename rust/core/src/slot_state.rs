//! The state of a campaign in the slot that is being decided.

use crate::error::{require, require_costs, require_indices, require_same};
use crate::{Lists, MarkovChain, Result, Tasks};

/// What a policy knows in the current slot. Vehicles and tasks are given by their indices.
pub struct SlotState {
    /// The current slot.
    pub slot: usize,
    /// The number of slots in the campaign.
    pub period: usize,
    /// The budget that is left.
    pub budget: i64,
    /// Each vehicle's state in the Markov chain.
    pub states: Vec<i64>,
    /// The cost of recruiting each vehicle once.
    pub costs: Vec<i64>,
    /// How many more times each vehicle may be recruited.
    pub asks_left: Vec<i64>,
    /// For each task, whether it still has to be served.
    pub open: Vec<bool>,
    /// The open tasks whose window includes the current slot, in ascending order.
    pub due: Vec<i64>,
    /// For each vehicle, the tasks that it would serve now, as ascending positions in `due`.
    pub serves: Lists,
}

impl SlotState {
    pub(crate) fn validate(&self, chain: &MarkovChain, tasks: &Tasks) -> Result<()> {
        let Self { slot, period, budget, states, costs, asks_left, open, due, serves } = self;
        require(states.len() == costs.len(), "the predictor must give one state for each user")?;
        let lengths = [costs.len(), asks_left.len(), serves.len()];
        require_same(&lengths, "vehicle arrays differ in length").and(require_costs(costs))?;
        require((0..=1 << 60).contains(budget), "the budget is out of range")?;
        require(slot < period && *period <= 1 << 20, "the slot is out of range")?;
        require(chain.places == tasks.spots.len(), "the chain and the tasks use different grids")?;
        require(open.len() == tasks.value.len(), "open needs one entry for each task")?;
        require_indices(due, open.len(), "a due task is out of range")?;
        require(due.is_sorted_by(|a, b| a < b), "the due tasks must be in ascending order")?;
        require(serves.item_limit() <= due.len(), "a vehicle serves a task that is not due")
    }

    /// The vehicles that are below their cap and that the budget can pay.
    pub(crate) fn recruitable(&self) -> impl Iterator<Item = usize> {
        (0..self.costs.len()).filter(|&v| self.asks_left[v] > 0 && self.costs[v] <= self.budget)
    }

    /// Each vehicle's asks left, or `None` if no vehicle can reach its cap before the campaign
    /// ends.
    pub(crate) fn caps(&self) -> Option<&[i64]> {
        let slots = (self.period - self.slot) as i64;
        self.recruitable().any(|vehicle| self.asks_left[vehicle] < slots).then_some(&self.asks_left)
    }

    /// For each later slot, lists the open tasks whose window includes that slot. The lists follow
    /// `order`, which has all the tasks, and end with the last slot in which any task is due.
    pub(crate) fn due_later(&self, tasks: &Tasks, order: &[u32]) -> Lists {
        let open = order.iter().map(|&task| task as usize).filter(|&task| self.open[task]);
        self.by_later_slot(open.map(|k| (k as u32, tasks.first_slot[k], tasks.last_slot[k])))
    }

    /// The same lists for any tasks, each given with its first and its last slot.
    pub(crate) fn by_later_slot(
        &self,
        windows: impl Iterator<Item = (u32, i64, i64)> + Clone,
    ) -> Lists {
        let next = self.slot as i64 + 1;
        let pairs = windows.flat_map(|(task, first, last)| {
            let (first, last) = (first.max(next), last.min(self.period as i64 - 1));
            (first..=last).map(move |slot| ((slot - next) as u32, task))
        });
        let slots = pairs.clone().map(|(slot, _)| slot as usize + 1).max().unwrap_or(0);
        Lists::group(slots, pairs)
    }
}
