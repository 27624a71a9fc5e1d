//! Whether some of a quantity's draws, such as those that diverged, gather in one of its tails.

use std::f64::consts::LN_2;

use crate::math::Law;

/// The chance that draws taken at random are said to gather, in any of the quantities.
const FALSE_ALARMS: f64 = 0.01;

/// Both are NaN if no draw was picked.
#[derive(Clone, Copy, Debug)]
pub struct Gathering {
    /// Where they lie, on average: from -1, below every draw, to 1, above them all.
    pub rank: f64,
    /// The log of the chance that as many, taken at random, lie so far into either tail.
    pub log_chance: f64,
}

impl Gathering {
    /// Combines the shares of all draws that lie as far out as each one picked, by Fisher's method.
    pub fn of(picked: impl Iterator<Item = f64>, sorted: &[f64]) -> Self {
        let size = sorted.len() as f64;
        let (mut count, mut ranks, mut surprises) = (0.0, 0.0, [0.0; 2]);
        for value in picked {
            let below = sorted.partition_point(|&draw| draw <= value) as f64;
            let above = size - sorted.partition_point(|&draw| draw < value) as f64;
            count += 1.0;
            ranks += (below - above) / size;
            for (surprise, beyond) in surprises.iter_mut().zip([below, above]) {
                *surprise -= ((beyond + 1.0) / (size + 1.0)).ln();
            }
        }
        let surprise = surprises[0].max(surprises[1]);
        Self {
            rank: ranks / count,
            log_chance: Law::Gamma.log_mass([count, 1.0, 0.0, surprise, f64::INFINITY]) + LN_2,
        }
    }

    /// When this many quantities are examined. More draws of the same kind only make it surer.
    pub fn is_beyond_chance(self, quantities: usize) -> bool {
        self.log_chance < (FALSE_ALARMS / quantities as f64).ln()
    }

    pub fn side(self) -> &'static str {
        if self.rank < 0.0 { "low" } else { "high" }
    }
}
