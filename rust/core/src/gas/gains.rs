//! Upper bounds on what each row of a block would add to the chosen set.

use rustc_hash::FxHashSet;

use super::outline::add_bounds;
use super::{Block, Caps};
use crate::kernels::{dot, larger, most, most_product, padded};

/// The gain of a row whose users are all chosen. No rise lifts it, and times zero it is zero.
pub const USED_UP: f64 = -1e300;

/// What is known of one block's gains. Adding only lowers gains, so only an exchange makes it
/// necessary to catch up before the bounds are read.
pub struct Gains<'a> {
    pub block: &'a Block,
    /// Changes whenever one of this block's tasks does.
    pub version: u32,
    /// Each row's bound, which is exact if its entry of `exact_at` is the version.
    pub rows: Vec<f64>,
    exact_at: Vec<u32>,
    /// One over each row's cost, or 0 if the money or the caps were found to rule out adding it.
    pub per_cost: Vec<f64>,
    /// Their one value, while they are all alike.
    even_per_cost: Option<f64>,
    /// Upper bounds on the largest gain, and on the largest gain per cost that can be added.
    pub top: f64,
    pub top_per_cost: f64,
    /// The rows that an exchange has passed over because their users were at their caps.
    pub barred: FxHashSet<usize>,
    /// Since the last search for an exchange: whether a worth in this block may have risen, the
    /// most by which a gain has, and the largest gain of a row that has come on offer again.
    pub is_loosened: bool,
    pub rise: f64,
    pub returned: Option<f64>,
    /// How much each column is wanted, as of the version that the bounds have caught up with.
    pub wanted: Vec<f64>,
    caught_up: u32,
    /// Kept for its allocation.
    changes: Vec<f64>,
    /// Parallel to the users of the block's offers.
    is_chosen: Vec<bool>,
}

impl<'a> Gains<'a> {
    pub fn new(block: &'a Block, values: &[f64]) -> Self {
        let (count, width) = (block.offers.cost.len(), block.tasks.len());
        // The first bounds are those of a change from wanting nothing.
        let mut gains = Self {
            block,
            version: 1,
            rows: padded(std::iter::repeat_n(0.0, count), USED_UP),
            exact_at: vec![0; count],
            per_cost: block.offers.per_cost.clone(),
            even_per_cost: block.offers.even_cost.map(|cost| 1.0 / cost as f64),
            top: 0.0,
            top_per_cost: 0.0,
            barred: FxHashSet::default(),
            is_loosened: false,
            rise: 0.0,
            returned: None,
            changes: vec![0.0; width],
            wanted: vec![0.0; width],
            caught_up: 0,
            is_chosen: vec![false; block.offers.users.items().len()],
        };
        gains.catch_up(values);
        Self { rise: 0.0, ..gains }
    }

    /// Moves each bound by what the changes in how much tasks are `wanted` can have done to it.
    #[inline]
    pub fn catch_up(&mut self, wanted: &[f64]) {
        if std::mem::replace(&mut self.caught_up, self.version) != self.version {
            self.drift(wanted);
        }
    }

    fn drift(&mut self, wanted: &[f64]) {
        let columns = self.wanted.iter_mut().zip(&self.block.tasks);
        for (change, (column, &task)) in self.changes.iter_mut().zip(columns) {
            *change = wanted[task as usize] - std::mem::replace(column, wanted[task as usize]);
        }
        let outline = &self.block.outline;
        self.rise += add_bounds(outline, outline.gist(&self.changes), &mut self.rows);
        self.find_tops();
    }

    pub fn find_tops(&mut self) {
        self.top = most(&self.rows);
        self.top_per_cost = match self.even_per_cost {
            Some(per_cost) => self.top * per_cost,
            None => most_product(&self.rows, &self.per_cost),
        };
    }

    /// Makes a row's gain exact. The bounds must have caught up.
    #[inline]
    pub fn refresh(&mut self, row: usize) -> f64 {
        if std::mem::replace(&mut self.exact_at[row], self.version) != self.version {
            self.rows[row] = dot(self.block.row(row), &self.wanted);
        }
        self.rows[row]
    }

    /// Notes that the money or the caps rule out adding a row.
    pub fn close(&mut self, row: usize) {
        (self.per_cost[row], self.even_per_cost) = (0.0, None);
    }

    /// Lets all rows be added again, now that money or an ask has come free.
    pub fn reopen(&mut self) {
        self.per_cost.clone_from(&self.block.offers.per_cost);
        self.find_tops();
    }

    /// Notes that a row has come on offer again. The bounds must have caught up.
    pub fn offer_again(&mut self, row: usize) {
        let gain = self.refresh(row);
        self.returned = Some(larger(self.returned.unwrap_or(0.0), gain));
        self.is_loosened = true;
    }

    /// Offers again the barred rows that the caps now allow.
    pub fn unbar(&mut self, caps: &Caps, wanted: &[f64]) {
        for row in std::mem::take(&mut self.barred) {
            if self.available(row, Some(caps), None).is_some() {
                self.catch_up(wanted);
                self.offer_again(row);
            } else {
                self.barred.insert(row);
            }
        }
    }

    /// The row's lowest user who isn't chosen and may be asked, once the user `leaving` has left.
    #[inline]
    pub fn available(&self, row: usize, caps: Option<&Caps>, leaving: Option<u32>) -> Option<u32> {
        let users = &self.block.offers.users;
        let mut offers = users[row].iter().zip(&self.is_chosen[users.span(row)]);
        let may_ask = |user| caps.is_none_or(|caps| caps.allow(user, leaving));
        offers.find(|&(&user, &chosen)| !chosen && may_ask(user)).map(|(&user, _)| user)
    }

    /// Notes that a user of the row has been chosen, or given up. A row that was used up has no
    /// bound until it is refreshed.
    pub fn toggle(&mut self, row: usize, user: u32) {
        let users = &self.block.offers.users;
        let is_chosen = &mut self.is_chosen[users.span(row)];
        is_chosen[users[row].partition_point(|&other| other < user)] ^= true;
        if !is_chosen.contains(&false) {
            self.rows[row] = USED_UP;
        }
    }
}
