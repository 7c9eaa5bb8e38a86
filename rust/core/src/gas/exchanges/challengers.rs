//! One block's search for replacements of the chosen rows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use multiversion::multiversion;

use super::ceilings::Ceilings;
use super::reliefs::Reliefs;
use super::seat::Seats;
use super::terms::Terms;
use crate::gas::gains::{Gains, USED_UP};
use crate::gas::outline::{discount, sift};
use crate::gas::plan::Pick;
use crate::gas::rounds::Price;
use crate::gas::{Block, Caps};
use crate::kernels::{
    STRIDE, dot, lanes, larger, lower, mark_above, mark_cheap, mark_sums, most, most_sum, ones,
    smaller, strides,
};

/// A search pauses after reading about this many numbers, so that an interrupt is noticed.
const STRETCH: usize = 1 << 26;
/// Room for this many seats is made at once.
const FIRST_SEATS: usize = 64;
/// The line of `shared` that serves every seat that has none of its own.
const SCRATCH: u32 = 0;

/// What all blocks' searches read.
pub struct Round<'a> {
    pub blocks: &'a [Block],
    pub wanted: &'a [f64],
    pub caps: Option<&'a Caps>,
    pub seats: &'a Seats,
    pub money: i64,
    pub price: Price,
    /// Rises in value that are this close are tied.
    pub tie: f64,
    /// The rise in value to beat, as bits, in which order positive numbers sort too.
    pub lead: AtomicU64,
}

impl Round<'_> {
    pub fn to_beat(&self) -> f64 {
        f64::from_bits(self.lead.load(Relaxed))
    }

    /// Adds an exchange to those `found`, if its `rise` in value puts it in the lead.
    fn enter(
        &self,
        rise: f64,
        pair: impl FnOnce() -> Option<(Pick, Pick)>,
        found: &mut Vec<(f64, Pick, Pick)>,
    ) {
        if rise > self.to_beat()
            && let Some((incoming, outgoing)) = pair()
        {
            self.lead.fetch_max(larger(0.0, rise - self.tie).to_bits(), Relaxed);
            found.push((rise, incoming, outgoing));
        }
    }
}

/// What one block knows of its rows as replacements.
#[derive(Default)]
pub struct Challengers {
    /// For each seat, an upper bound on any replacement's worth.
    bounds: Vec<f64>,
    /// For each seat, the block's largest chance, or 0 if it serves none of the seat's tasks.
    reach: Vec<f64>,
    /// For each seat, its line of `shared`.
    line: Vec<u32>,
    /// What a seat's reliefs added to each row's worth when that was last worked out,
    /// less the row's largest chance times the [`discount`] then.
    shared: Vec<f64>,
    free_lines: Vec<u32>,
    /// How many numbers `shared` may hold.
    room: usize,
    /// The block's largest chance.
    largest: f64,
    /// A bit for each seat that this round has yet to look at, none before the word `next`.
    suspects: Vec<u64>,
    next: usize,
    ceilings: Ceilings,
    /// Kept for their allocations.
    marks: Vec<u64>,
    kin: Vec<usize>,
    rows: Vec<usize>,
    /// How many numbers this round has read.
    pub effort: usize,
    /// The (rise in value, incoming, outgoing) that were in the lead when they were found.
    pub found: Vec<(f64, Pick, Pick)>,
}

impl Challengers {
    pub fn new(block: &Block, bytes: usize) -> Self {
        let (largest, room) = (&block.outline.largest, bytes / size_of::<f64>());
        let mut shared = Vec::with_capacity(room.min(FIRST_SEATS / 4 * largest.len()));
        shared.resize(largest.len(), 0.0);
        Self { shared, room, largest: most(largest), ..Self::default() }
    }

    /// Starts afresh on a seat that has a new row.
    #[inline]
    pub fn seat(&mut self, index: usize, overlaps: bool, gains: &Gains) {
        if index == self.bounds.len() {
            self.bounds.resize(index + FIRST_SEATS, 0.0);
            self.reach.resize(index + FIRST_SEATS, 0.0);
            self.line.resize(index + FIRST_SEATS, SCRATCH);
        }
        (self.bounds[index], self.reach[index]) =
            if overlaps { (f64::MAX, self.largest) } else { (gains.top, 0.0) };
        if self.line[index] != SCRATCH {
            self.free_lines.push(std::mem::replace(&mut self.line[index], SCRATCH));
        }
    }

    /// Drops the bound of one seat, or of all.
    pub fn forget(&mut self, seat: Option<usize>) {
        match seat {
            Some(index) => self.bounds[index] = f64::MAX,
            None => self.bounds.fill(f64::MAX),
        }
    }

    /// Prepares a round, and says whether any seat needs a look.
    pub fn begin(&mut self, gains: &mut Gains, round: &Round) -> bool {
        if let Some(caps) = round.caps {
            gains.unbar(caps, round.wanted);
        }
        mark_suspects(self, gains, round);
        (gains.is_loosened, gains.rise) = (false, 0.0);
        gains.returned.clear();
        (self.next, self.effort) = (0, 0);
        self.found.clear();
        self.ceilings.clear();
        self.has_suspects()
    }

    pub fn has_suspects(&mut self) -> bool {
        while self.suspects.get(self.next) == Some(&0) {
            self.next += 1;
        }
        self.next < self.suspects.len()
    }

    /// Looks at the seats that need it, for a stretch.
    pub fn search(
        &mut self,
        block: usize,
        gains: &mut Gains,
        round: &Round,
        reliefs: &mut Reliefs,
    ) {
        let pause = self.effort + STRETCH;
        while self.effort <= pause && self.has_suspects() {
            let word = &mut self.suspects[self.next];
            let index = 64 * self.next + word.trailing_zeros() as usize;
            *word &= *word - 1;
            // Earlier looks may have lowered the top, or raised the lead.
            let (loss, reach) = (round.seats.losses[index], self.reach[index]);
            self.bounds[index] = smaller(self.bounds[index], gains.top + reach * loss);
            if self.bounds[index] - loss > round.to_beat() {
                gains.catch_up(round.wanted);
                self.bounds[index] = if reach == 0.0 {
                    self.search_apart(index, block, gains, round)
                } else {
                    self.search_near(index, block, gains, round, reliefs)
                };
            }
        }
    }

    /// Notes the winning replacements for the seat `index`, which shares nothing with them, and
    /// returns a bound on their worth.
    fn search_apart(
        &mut self,
        index: usize,
        block: usize,
        gains: &mut Gains,
        round: &Round,
    ) -> f64 {
        let (seat, loss) = (&round.seats.all[index], round.seats.losses[index]);
        let (cost, mut terms) = (round.seats.costs[index], Terms::new(seat, round, &mut self.kin));
        let mut bound = self.ceilings.over(cost);
        let is_known = bound - loss <= round.to_beat();
        self.rows.clear();
        if !is_known {
            let (per_cost, needed) = (&gains.block.offers.per_cost, loss + round.to_beat());
            bound =
                mark_cheap(&gains.rows, per_cost, terms.least_per_cost(), needed, &mut self.marks);
            self.rows.extend(ones(&self.marks));
            self.effort += gains.rows.len();
        } else if let Some(caps) = round.caps {
            for &user in &seat.users {
                gains.kin(caps, user).for_each(|(row, _)| self.rows.push(row));
            }
            self.effort += STRIDE * seat.users.len();
        }
        for &row in &self.rows {
            if gains.rows[row] - loss > round.to_beat() {
                if !terms.allow(row, gains) {
                    continue;
                }
                self.effort += gains.wanted.len();
                let rise = gains.refresh(row) - loss;
                round.enter(rise, || terms.swap(block, row, gains), &mut self.found);
            }
            bound = larger(bound, gains.rows[row]);
        }
        if !is_known {
            gains.top = most(&gains.rows);
            if round.price == Price::NoDearer && terms.may_refuse(gains.block) {
                self.ceilings.note(cost, bound);
            }
        }
        bound
    }

    /// The same for a seat that shares tasks with the block. Each step is dearer than the last, and
    /// taken only for rows that may still win.
    fn search_near(
        &mut self,
        index: usize,
        block: usize,
        gains: &mut Gains,
        round: &Round,
        reliefs: &mut Reliefs,
    ) -> f64 {
        let (table, seat, loss) = (gains.block, &round.seats.all[index], round.seats.losses[index]);
        let (largest, risen) = (&table.outline.largest, seat.risen);
        // A kept line leaves out the dearer rows for good.
        let may_keep = round.price == Price::NoDearer;
        let is_kept = may_keep && self.line[index] != SCRATCH;
        if may_keep && !is_kept {
            self.line[index] = self.new_line(largest.len());
        }
        let line = if may_keep { self.line[index] } else { SCRATCH };
        let shared = &mut self.shared[line as usize * largest.len()..][..largest.len()];
        self.effort += 3 * largest.len();
        let mut terms = Terms::new(seat, round, &mut self.kin);
        if is_kept {
            let bound = most_sum(&gains.rows, shared, largest, risen);
            if bound - loss <= round.to_beat() {
                return bound;
            }
            if round.caps.is_some() {
                let needed = loss + round.to_beat();
                let bound =
                    mark_sums([&gains.rows, shared, largest], risen, needed, &mut self.marks);
                if !ones(&self.marks).any(|row| terms.allow(row, gains)) {
                    return bound;
                }
            }
        } else {
            shared.fill(f64::MAX);
            if terms.may_refuse(table) {
                for (shared, cost) in shared.iter_mut().zip(&table.offers.cost) {
                    *shared = if terms.costs.contains(cost) { f64::MAX } else { USED_UP };
                }
            }
            if block == seat.block {
                shared[seat.row] = USED_UP; // Its twins can never improve on it.
            }
        }
        let reliefs = reliefs.lay_out(index, block, gains, round);
        let (gist, needed) = (table.outline.gist(reliefs), loss + round.to_beat());
        let worths = (&gains.rows[..], &mut *shared, risen);
        let mut bound = sift(&table.outline, gist, worths, needed, &mut self.marks);
        self.effort += 8 * (largest.len() + table.tasks.len());
        for row in ones(&self.marks) {
            if !terms.allow(row, gains) {
                continue;
            }
            self.effort += table.tasks.len();
            let gain = gains.refresh(row);
            let mut worth = gain + shared[row] + largest[row] * risen;
            if worth - loss > round.to_beat() {
                let exact = dot(table.row(row), reliefs);
                (shared[row], worth) = (exact - largest[row] * discount(risen), gain + exact);
                round.enter(worth - loss, || terms.swap(block, row, gains), &mut self.found);
            }
            bound = larger(bound, worth);
        }
        gains.top = most(&gains.rows);
        bound
    }

    fn new_line(&mut self, rows: usize) -> u32 {
        self.free_lines.pop().unwrap_or_else(|| {
            if self.shared.len() + rows > self.room {
                return SCRATCH;
            }
            self.shared.resize(self.shared.len() + rows, 0.0);
            (self.shared.len() / rows - 1) as u32
        })
    }
}

/// Brings each seat's bound up to date, and marks those that a replacement may beat.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn mark_suspects(block: &mut Challengers, gains: &Gains, round: &Round) {
    let (seats, top, count) = (round.seats, gains.top, round.seats.losses.len() / STRIDE);
    let (losses, reach) = (strides(&seats.losses, count), strides(&block.reach, count));
    let bounds = &mut block.bounds.as_chunks_mut::<STRIDE>().0[..count];
    if gains.is_loosened {
        let (rises, costs) = (strides(&seats.rises, count), strides(&seats.costs, count));
        for (at, bounds) in bounds.iter_mut().enumerate() {
            let (reach, losses, costs) = (reach[at], losses[at], costs[at]);
            let mut raised = lanes(|k| bounds[k] + gains.rise + reach[k] * rises[at][k]);
            for &(cost, gain) in &gains.returned {
                let worth =
                    |k: usize| if cost <= costs[k] { gain + reach[k] * losses[k] } else { 0.0 };
                raised = lanes(|k| larger(raised[k], worth(k)));
            }
            *bounds = raised;
        }
    }
    mark_above(count, round.to_beat(), &mut block.suspects, |at| {
        let (reach, losses) = (reach[at], losses[at]);
        lower(&mut bounds[at], lanes(|k| top + reach[k] * losses[k]));
        lanes(|k| bounds[at][k] - losses[k])
    });
}
