//! The best exchange of a chosen candidate for an unchosen one.
//!
//! Without the chosen `o`, task `i` is wanted `r_i = value_i * miss_i^(-o) * p_io` more: its
//! *relief*. So `o` is worth `loss = sum r_i`, and a replacement `c` is worth its gain plus
//! `shared = sum r_i * p_ic`. Additions only lower both, so old values of them are bounds. One gain
//! serves every `o`, and `shared` is the smaller part, so it seldom needs working out again.

mod ceilings;
mod challengers;
mod reliefs;
mod seat;
mod terms;

use std::sync::{Mutex, PoisonError};

use crate::gas::plan::{Pick, Plan};
use crate::gas::rounds::Price;
use crate::gas::{Candidates, IMPROVEMENT, TIE};
use crate::kernels::larger;
use crate::{Result, Work};
use challengers::{Challengers, Round};
use reliefs::Reliefs;
use seat::Seats;

/// How much memory may hold what chosen rows share with the others.
const KEPT_BYTES: usize = 512 << 20;
/// Threads pay for their waking once rounds read about this many numbers.
const THREADED_EFFORT: usize = 500_000;

pub struct Exchanges {
    seats: Seats,
    /// How many of [`Plan::chosen`] have a seat.
    seated: usize,
    /// One for each block.
    challengers: Vec<Challengers>,
    /// The largest task value, which tolerances are relative to.
    scale: f64,
    /// A running mean of the numbers read in a round.
    effort: usize,
    /// Kept for their allocations.
    spare: Mutex<Vec<Reliefs>>,
    overlaps: Vec<bool>,
}

impl Exchanges {
    pub fn new(candidates: &Candidates) -> Self {
        let blocks = &candidates.blocks;
        Self {
            seats: Seats::new(blocks.len()),
            seated: 0,
            challengers: blocks
                .iter()
                .map(|block| Challengers::new(block, KEPT_BYTES / blocks.len()))
                .collect(),
            scale: candidates.values.iter().copied().fold(0.0, larger),
            effort: 0,
            spare: Mutex::default(),
            overlaps: vec![false; blocks.len()],
        }
    }

    /// Makes the exchange that raises the value most, and says whether there was one.
    pub fn make_best(&mut self, plan: &mut Plan, price: Price, work: &Work) -> Result<bool> {
        if price == Price::Dearer && plan.money == 0 {
            return Ok(false);
        }
        for &pick in &plan.chosen[self.seated..] {
            self.seat(plan, pick);
        }
        self.seats.update(plan);
        // Bounds hold for replacements that are no dearer, so the rarer search stands apart.
        self.forget_if(price == Price::Dearer);
        let best = self.search(plan, price, work)?;
        self.forget_if(price == Price::Dearer);
        self.seated = plan.chosen.len();
        let Some((incoming, outgoing)) = best else { return Ok(false) };
        self.seats.leave(outgoing);
        self.seated -= 1;
        plan.exchange(outgoing, incoming);
        Ok(true)
    }

    fn forget_if(&mut self, wanted: bool) {
        self.challengers.iter_mut().filter(|_| wanted).for_each(|block| block.forget(None));
    }

    fn seat(&mut self, plan: &Plan, pick: Pick) {
        let (index, is_new) = self.seats.take(plan, pick);
        if is_new {
            let overlaps = &mut self.overlaps;
            plan.candidates.touched_by(pick, |block| overlaps[block] = true);
            for ((block, gains), overlaps) in
                self.challengers.iter_mut().zip(&plan.gains).zip(overlaps)
            {
                block.seat(index, std::mem::take(overlaps), gains);
            }
        } else if plan.caps.is_some() {
            // The newcomer could make way for its own other rows.
            self.challengers.iter_mut().for_each(|block| block.forget(Some(index)));
        }
    }

    /// The best (incoming, outgoing).
    fn search(
        &mut self,
        plan: &mut Plan,
        price: Price,
        work: &Work,
    ) -> Result<Option<(Pick, Pick)>> {
        let (least, tie) = (IMPROVEMENT * self.scale, TIE * self.scale);
        let (blocks, wanted, caps) = (plan.blocks, &plan.wanted[..], plan.caps.as_ref());
        let round = Round {
            blocks,
            wanted,
            caps,
            seats: &self.seats,
            money: plan.money,
            price,
            tie,
            lead: least.to_bits().into(),
        };
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let borrow = || spare().pop().unwrap_or_else(|| Reliefs::new(wanted.len()));
        let blocks = self.challengers.iter_mut().zip(&mut plan.gains).enumerate();
        if self.effort < THREADED_EFFORT {
            let mut reliefs = borrow();
            for (block, (challengers, gains)) in blocks {
                if challengers.begin(gains, &round) {
                    challengers.search(block, gains, &round, &mut reliefs);
                }
                while challengers.has_suspects() {
                    work.check()?;
                    challengers.search(block, gains, &round, &mut reliefs);
                }
            }
            spare().push(reliefs);
        } else {
            let mut jobs: Vec<_> = blocks.collect();
            jobs.retain_mut(|(_, (challengers, gains))| challengers.begin(gains, &round));
            while !jobs.is_empty() {
                work.each(jobs.len() > 1, jobs.iter_mut(), |(block, (challengers, gains))| {
                    let mut reliefs = borrow();
                    challengers.search(*block, gains, &round, &mut reliefs);
                    spare().push(reliefs);
                })?;
                jobs.retain_mut(|(_, (challengers, _))| challengers.has_suspects());
            }
        }
        let effort: usize = self.challengers.iter().map(|block| block.effort).sum();
        self.effort = (3 * self.effort + effort) / 4;
        let to_beat = round.to_beat();
        let found = self.challengers.iter().flat_map(|block| &block.found);
        let tied = found.filter(|(rise, ..)| *rise >= to_beat);
        Ok(tied.map(|&(_, incoming, outgoing)| (incoming, outgoing)).min())
    }
}
