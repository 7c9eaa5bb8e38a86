//! Upper bounds on what each row of a block would add to the chosen set.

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
    /// Whether a row has been closed for want of money.
    is_short: bool,
    /// The rows that an exchange has passed over because their users were at their caps, and those
    /// of them with a user who has since been given up.
    pub is_barred: Vec<bool>,
    pardoned: Vec<usize>,
    /// Since the last search for an exchange: whether a worth in this block may have risen, the
    /// most by which a gain has, and the (cost, gain) of rows that have come on offer again.
    pub is_loosened: bool,
    pub rise: f64,
    pub returned: Vec<(f64, f64)>,
    /// How much each column is wanted, as of the version that the bounds have caught up with.
    pub wanted: Vec<f64>,
    caught_up: u32,
    /// Kept for its allocation.
    changes: Vec<f64>,
    /// Parallel to the users of the block's offers.
    is_chosen: Vec<bool>,
    /// For each row, a place among them before which all of its own are chosen or at their caps.
    first_free: Vec<usize>,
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
            is_short: false,
            is_barred: vec![false; count],
            pardoned: Vec::new(),
            is_loosened: false,
            rise: 0.0,
            returned: Vec::new(),
            changes: vec![0.0; width],
            wanted: vec![0.0; width],
            caught_up: 0,
            is_chosen: vec![false; block.offers.users.items().len()],
            first_free: (0..count).map(|row| block.offers.users.span(row).start).collect(),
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

    /// The row's lowest user who isn't chosen and may be asked.
    #[inline]
    pub fn available(&mut self, row: usize, caps: Option<&Caps>) -> Option<u32> {
        let (users, at) = (&self.block.offers.users, &mut self.first_free[row]);
        while *at < users.span(row).end {
            let user = users.items()[*at];
            if !self.is_chosen[*at] && caps.is_none_or(|caps| caps.allow(user, None)) {
                return Some(user);
            }
            *at += 1;
        }
        None
    }

    /// The same if `money` buys it. Otherwise the row is closed to additions.
    #[inline]
    pub fn affordable(&mut self, row: usize, caps: Option<&Caps>, money: i64) -> Option<u32> {
        let is_dear = self.block.offers.cost[row] > money;
        let user = self.available(row, caps).filter(|_| !is_dear);
        if user.is_none() {
            (self.per_cost[row], self.even_per_cost) = (0.0, None);
            self.is_short |= is_dear;
        }
        user
    }

    /// The unchosen (row, user) that may be asked once `leaving` has left, being of its owner.
    #[inline]
    pub fn kin(&self, caps: &Caps, leaving: u32) -> impl Iterator<Item = (usize, u32)> {
        let offers = &self.block.offers;
        let unchosen = offers.find(caps.kin(leaving)).filter(|&(_, place)| !self.is_chosen[place]);
        unchosen.map(|(row, place)| (row, offers.users.items()[place]))
    }

    /// Opens the rows that were too dear, now that money has come free.
    pub fn refund(&mut self) {
        if std::mem::take(&mut self.is_short) {
            self.per_cost.clone_from(&self.block.offers.per_cost);
            self.find_tops();
        }
    }

    /// Opens the rows of these users, whose owner has an ask again.
    pub fn uncap(&mut self, users: &[u32]) {
        for (row, place) in self.block.offers.find(users) {
            self.open(row, place);
            if self.is_barred[row] {
                self.pardoned.push(row);
            }
        }
    }

    fn open(&mut self, row: usize, place: usize) {
        let offers = &self.block.offers;
        self.first_free[row] = self.first_free[row].min(place);
        self.per_cost[row] = offers.per_cost[row];
        self.top_per_cost = larger(self.top_per_cost, self.rows[row] * self.per_cost[row]);
    }

    /// Notes that a row has come on offer again.
    pub fn offer_again(&mut self, row: usize, user: u32, wanted: &[f64]) {
        self.catch_up(wanted);
        let gain = self.refresh(row);
        self.open(row, self.block.offers.place(row, user));
        self.returned.push((self.block.offers.cost[row] as f64, gain));
        (self.top, self.is_loosened) = (larger(self.top, gain), true);
    }

    /// Offers again the barred rows that the caps now allow. This waits for the next search, since
    /// an ask that comes free is mostly taken again before it.
    pub fn unbar(&mut self, caps: &Caps, wanted: &[f64]) {
        while let Some(row) = self.pardoned.pop() {
            if let Some(user) = self.available(row, Some(caps)) {
                self.is_barred[row] = false;
                self.offer_again(row, user, wanted);
            }
        }
    }

    /// Notes that a user of the row has been chosen, or given up. A row that was used up has no
    /// bound until it is refreshed.
    pub fn toggle(&mut self, row: usize, user: u32) {
        let offers = &self.block.offers;
        self.is_chosen[offers.place(row, user)] ^= true;
        if !self.is_chosen[offers.users.span(row)].contains(&false) {
            self.rows[row] = USED_UP;
        }
    }
}
