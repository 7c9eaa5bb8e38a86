//! What one seat's search of a block shows about the gains that other seats could get there.
//!
//! A block's largest gain bounds them all, but says little where it belongs to a row that is too
//! dear or at its cap. Without this, each rise would send every seat through the block again.

use crate::kernels::smaller;

/// Pairs of (cost, gain): no row of up to that cost gains more, unless it is barred. They hold for
/// one round, and for replacements that are no dearer.
#[derive(Default)]
pub struct Ceilings(Vec<(f64, f64)>);

impl Ceilings {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn note(&mut self, cost: f64, gain: f64) {
        self.0.retain(|&(other, most)| other > cost || most < gain);
        self.0.push((cost, gain));
    }

    /// The most that a row of up to this `cost` gains, unless it is barred.
    #[inline]
    pub fn over(&self, cost: f64) -> f64 {
        let known = self.0.iter().filter(|&&(other, _)| other >= cost);
        known.map(|&(_, gain)| gain).fold(f64::MAX, smaller)
    }
}
