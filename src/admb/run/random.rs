//! The stream of ADMB's `random_number_generator`, so that seeded simulations give the same data.
//!
//! It is the Mersenne Twister MT19937 (Matsumoto and Nishimura, 1998), less its first draw.

const WORDS: usize = 624;
const MIDDLE: usize = 397;

pub struct Generator {
    words: Vec<u32>,
    next: usize,
}

impl Generator {
    pub fn new(seed: u32) -> Self {
        let spread = |word: &mut u32, index: u32| {
            let current = *word;
            let mixed = (current ^ (current >> 30)).wrapping_mul(1_812_433_253);
            *word = mixed.wrapping_add(index);
            Some(current)
        };
        let words = (1..=WORDS as u32).scan(seed, spread).collect();
        let mut generator = Self { words, next: 0 };
        generator.uniform();
        generator
    }

    pub fn uniform(&mut self) -> f64 {
        let word = |ahead: usize| self.words[(self.next + ahead) % WORDS];
        let joined = (word(0) & 0x8000_0000) | (word(1) & 0x7fff_ffff);
        let mut bits = word(MIDDLE) ^ (joined >> 1) ^ ((joined & 1) * 0x9908_b0df);
        self.words[self.next] = bits;
        self.next = (self.next + 1) % WORDS;
        bits ^= bits >> 11;
        bits ^= (bits << 7) & 0x9d2c_5680;
        bits ^= (bits << 15) & 0xefc6_0000;
        bits ^= bits >> 18;
        (f64::from(bits) + 0.5) / 2f64.powi(32)
    }

    pub fn normal(&mut self) -> f64 {
        let radius = (-2.0 * self.uniform().ln()).sqrt();
        radius * (std::f64::consts::TAU * self.uniform()).cos()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The C++ standard fixes the 10,000th number of a default `mt19937`.
    #[test]
    fn gives_the_standard_sequence() {
        let mut generator = Generator::new(5489);
        let draws: Vec<_> = (1..10_000).map(|_| generator.uniform()).collect();
        assert_eq!(draws[9998] * 2f64.powi(32), 4_123_659_995.5);
    }
}
