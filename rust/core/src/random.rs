//! Seeded random numbers.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};

/// One of the independent streams of a seed.
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64, stream: usize) -> Self {
        let offset = (stream as u64).wrapping_mul(0xd134_2543_de82_ef95);
        Self(Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add(offset)))
    }

    /// A number below `count`, and 32 further random bits.
    pub fn draw(&mut self, count: usize) -> (usize, u32) {
        let bits = self.0.next_u64();
        ((((bits >> 32) * count as u64) >> 32) as usize, bits as u32)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.draw(count).0
    }
}

/// Discrete distributions that are sampled in constant time, by Walker's alias method.
#[derive(Default)]
pub struct Lotteries {
    spans: Vec<(u32, u32)>,
    tickets: Vec<Ticket>,
}

struct Ticket {
    threshold: u32,
    outcomes: [u32; 2],
}

impl Lotteries {
    /// Adds a distribution over at least one outcome, whose `chances` sum to 1.
    pub fn push(&mut self, outcomes: &[u32], chances: &[f64]) {
        let first = self.tickets.len();
        self.spans.push((first as u32, outcomes.len() as u32));
        let certain = |&outcome| Ticket { threshold: u32::MAX, outcomes: [outcome; 2] };
        self.tickets.extend(outcomes.iter().map(certain));
        let mut mass: Vec<f64> = chances.iter().map(|p| p * chances.len() as f64).collect();
        let (mut light, mut heavy): (Vec<_>, Vec<_>) =
            (0..mass.len()).partition(|&k| mass[k] < 1.0);
        while let (Some(short), Some(&donor)) = (light.pop(), heavy.last()) {
            let ticket = &mut self.tickets[first + short];
            ticket.threshold = (mass[short] * f64::from(u32::MAX)) as u32;
            ticket.outcomes[1] = outcomes[donor];
            mass[donor] -= 1.0 - mass[short];
            if mass[donor] < 1.0 {
                light.extend(heavy.pop());
            }
        }
    }

    #[inline]
    pub fn draw(&self, lottery: u32, random: &mut Random) -> u32 {
        let (first, count) = self.spans[lottery as usize];
        let (index, coin) = random.draw(count as usize);
        let ticket = &self.tickets[first as usize + index];
        ticket.outcomes[usize::from(coin >= ticket.threshold)]
    }
}
