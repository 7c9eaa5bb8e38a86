//! One block's search for replacements of the chosen rows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::gains::{Gains, USED_UP};
use super::outline::lower_to_bounds;
use super::plan::Pick;
use super::reliefs::Reliefs;
use super::rounds::Price;
use super::seat::{Seat, Seats};
use super::{Block, Caps};
use crate::kernels::{dot, first_difference, first_sum, larger, most, most_sum};

/// A search pauses after reading about this many numbers, so that an interrupt is noticed.
const STRETCH: usize = 1 << 26;
const RUN: usize = 8;
/// Room for this many seats is made at once.
const FIRST_SEATS: usize = 64;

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
}

/// What one block knows of its rows as replacements. The vectors have an entry for each seat.
#[derive(Default)]
pub struct Challengers {
    /// An upper bound on any replacement's worth.
    bounds: Vec<f64>,
    /// The block's largest chance, or 0 if it serves none of the seat's tasks.
    reach: Vec<f64>,
    /// What the seat's reliefs added to each row's worth when that was last worked out,
    /// less the row's largest chance times the seat's `risen` then. Empty if none is kept.
    shared: Vec<Vec<f64>>,
    /// How many more seats may keep `shared`.
    room: usize,
    /// The block's largest chance.
    largest: f64,
    /// The next seat to look at, and how many numbers this round has read.
    pub next: usize,
    pub effort: usize,
    /// The (rise in value, incoming, outgoing) that were in the lead when they were found.
    pub found: Vec<(f64, Pick, Pick)>,
}

impl Challengers {
    pub fn new(block: &Block, room: usize) -> Self {
        Self { room, largest: most(&block.outline.largest), ..Self::default() }
    }

    /// Starts afresh on a seat that has a new row.
    pub fn seat(&mut self, index: usize, overlaps: bool, gains: &Gains) {
        if index == 0 {
            self.bounds.reserve(FIRST_SEATS);
            self.reach.reserve(FIRST_SEATS);
            self.shared.reserve(FIRST_SEATS);
        }
        if index == self.bounds.len() {
            self.bounds.push(0.0);
            self.reach.push(0.0);
            self.shared.push(Vec::new());
        }
        (self.bounds[index], self.reach[index]) =
            if overlaps { (f64::MAX, self.largest) } else { (gains.top, 0.0) };
        self.room += usize::from(!self.shared[index].is_empty());
        self.shared[index].clear();
        if !overlaps {
            self.shared[index].shrink_to_fit();
        }
    }

    /// Drops the bound of one seat, or of all.
    pub fn forget(&mut self, seat: Option<usize>) {
        match seat {
            Some(index) => self.bounds[index] = f64::MAX,
            None => self.bounds.fill(f64::MAX),
        }
    }

    /// Prepares a round.
    pub fn begin(&mut self, gains: &mut Gains, round: &Round) {
        let seats = round.seats;
        if std::mem::take(&mut gains.is_loosened) {
            let (most, returned) = (std::mem::take(&mut gains.rise), gains.returned.take());
            let seats = self.reach.iter().zip(seats.rises.iter().zip(&seats.losses));
            for (bound, (reach, (rise, loss))) in self.bounds.iter_mut().zip(seats) {
                let returned = returned.map_or(0.0, |gain| gain + reach * loss);
                *bound = larger(*bound + most + reach * rise, returned);
            }
        }
        (self.next, self.effort) = (0, 0);
        self.found.clear();
    }

    /// Moves to the next seat that a replacement may beat, and says whether there is one.
    pub fn advance(&mut self, gains: &Gains, round: &Round) -> bool {
        let (losses, to_beat) = (&round.seats.losses, round.to_beat());
        loop {
            self.next += first_difference(&self.bounds[self.next..], &losses[self.next..], to_beat);
            // Seats that need another look come in runs, so a few are taken without the vector loop.
            for _ in 0..RUN {
                let Some((bound, &loss)) =
                    self.bounds.get_mut(self.next).zip(losses.get(self.next))
                else {
                    return false;
                };
                if *bound - loss > to_beat {
                    *bound = gains.top + self.reach[self.next] * loss;
                    if *bound - loss > to_beat {
                        return true;
                    }
                }
                self.next += 1;
            }
        }
    }

    /// Searches the seats from `next` on for a stretch, and says whether that was all of them.
    pub fn search(
        &mut self,
        block: usize,
        gains: &mut Gains,
        round: &Round,
        reliefs: &mut Reliefs,
    ) -> bool {
        let pause = self.effort + STRETCH;
        while self.advance(gains, round) {
            if self.effort > pause {
                return false;
            }
            gains.catch_up(round.wanted);
            self.bounds[self.next] = if self.reach[self.next] == 0.0 {
                self.search_apart(block, gains, round)
            } else {
                self.search_near(block, gains, round, reliefs)
            };
            self.next += 1;
        }
        true
    }

    /// Notes the winning replacements for the seat `next`, which shares nothing with them, and
    /// returns a bound on their worth.
    fn search_apart(&mut self, block: usize, gains: &mut Gains, round: &Round) -> f64 {
        let (seat, loss) = (&round.seats.all[self.next], round.seats.losses[self.next]);
        let mut bound = 0.0;
        for row in 0..gains.rows.len() {
            if gains.rows[row] - loss > round.to_beat() {
                let Some(pair) = swap(block, row, seat, gains, round) else { continue };
                self.effort += gains.wanted.len();
                self.enter(gains.refresh(row) - loss, pair, round);
            }
            bound = larger(bound, gains.rows[row]);
        }
        self.effort += gains.rows.len();
        gains.top = most(&gains.rows);
        bound
    }

    /// The same for a seat that shares tasks with the block. Each step is dearer than the last, and
    /// taken only for rows that may still win.
    fn search_near(
        &mut self,
        block: usize,
        gains: &mut Gains,
        round: &Round,
        reliefs: &mut Reliefs,
    ) -> f64 {
        let (index, table) = (self.next, gains.block);
        let (seat, loss) = (&round.seats.all[index], round.seats.losses[index]);
        let (largest, risen) = (&table.outline.largest, seat.risen);
        let mut shared = std::mem::take(&mut self.shared[index]);
        self.effort += 3 * largest.len();
        let mut bound = f64::MAX;
        if shared.is_empty() {
            shared.resize(largest.len(), f64::MAX);
            if block == seat.block {
                shared[seat.row] = USED_UP; // Its twins can never improve on it.
            }
        } else {
            self.room += 1;
            bound = most_sum(&gains.rows, &shared, largest, risen);
        }
        if bound - loss > round.to_beat() {
            let reliefs = reliefs.lay_out(index, block, gains, round);
            let gist = table.outline.gist(reliefs);
            // A little less is taken off than will be added, to allow for rounding.
            let discount = risen * (1.0 - 4.0 * f64::EPSILON);
            lower_to_bounds(&table.outline, gist, discount, &mut shared);
            self.effort += 8 * (largest.len() + table.tasks.len());
            let (mut row, mut ruled_out) = (0, Vec::new());
            loop {
                let needed = loss + round.to_beat();
                row +=
                    first_sum(&gains.rows[row..], &shared[row..], &largest[row..], risen, needed);
                let Some(kept) = shared.get_mut(row) else { break };
                self.effort += table.tasks.len();
                match swap(block, row, seat, gains, round) {
                    None => ruled_out.push((row, std::mem::replace(kept, USED_UP))),
                    Some(pair) if gains.refresh(row) + *kept + largest[row] * risen > needed => {
                        let exact = dot(table.row(row), reliefs);
                        *kept = exact - largest[row] * discount;
                        self.enter(gains.rows[row] + exact - loss, pair, round);
                    }
                    Some(_) => {}
                }
                row += 1;
            }
            bound = most_sum(&gains.rows, &shared, largest, risen);
            ruled_out.into_iter().for_each(|(row, kept)| shared[row] = kept);
            gains.top = most(&gains.rows);
        }
        if self.room > 0 {
            self.room -= 1;
            self.shared[index] = shared;
        }
        bound
    }

    fn enter(&mut self, rise: f64, (incoming, outgoing): (Pick, Pick), round: &Round) {
        if rise > round.to_beat() {
            round.lead.fetch_max(larger(0.0, rise - round.tie).to_bits(), Relaxed);
            self.found.push((rise, incoming, outgoing));
        }
    }
}

/// The least (incoming, outgoing) between a row and a seat that the money and the caps allow.
fn swap(
    block: usize,
    row: usize,
    seat: &Seat,
    gains: &mut Gains,
    round: &Round,
) -> Option<(Pick, Pick)> {
    let cost = round.blocks[seat.block].offers.cost[seat.row];
    if !round.price.range(cost, round.money).contains(&gains.block.offers.cost[row]) {
        return None;
    }
    let leaving = &seat.users[..if round.caps.is_some() { seat.users.len() } else { 1 }];
    let pair = |&user| Some((gains.available(row, round.caps, Some(user))?, user));
    let Some((incoming, outgoing)) = leaving.iter().filter_map(pair).min() else {
        gains.barred.insert(row);
        return None;
    };
    Some((
        Pick { block, user: incoming, row },
        Pick { block: seat.block, user: outgoing, row: seat.row },
    ))
}
