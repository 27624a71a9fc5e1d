//! Random numbers that do not depend on threads or machines.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

/// A named generator, as the library's default may change between versions.
pub type Random = Xoshiro256PlusPlus;

/// The random numbers of one task, whichever thread or machine runs it.
pub fn random(seed: u64, task: u64) -> Random {
    Random::seed_from_u64(Random::seed_from_u64(seed).next_u64() ^ task)
}
