//! Rank-normalised split R-hat and effective sample sizes, as defined by Vehtari, Gelman, Simpson,
//! Carpenter and Bürkner (2021), Bayesian Analysis 16, 667-718.

use rustfft::algorithm::Radix4;
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftDirection};
use serde::Serialize;

use crate::math::dense::dot;
use crate::math::{mean_and_variance, normal_quantile, quantile};

/// Well-mixed chains need only the first few lags, which are quicker to sum than to transform.
const DIRECT_LAGS: usize = 200;
const SHORTEST_HALF: usize = 6;

/// NaN where the draws are too few, are all equal or are not all numbers.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Convergence {
    pub rhat: f64,
    pub ess_bulk: f64,
    pub ess_tail: f64,
}

impl Convergence {
    pub const UNKNOWN: Self = Self {
        rhat: f64::NAN,
        ess_bulk: f64::NAN,
        ess_tail: f64::NAN,
    };
}

/// Diagnoses any number of quantities that were drawn by the same chains.
pub struct Diagnostician {
    /// Half the length of the shortest chain.
    half: usize,
    /// For each draw, its place among the half chains; `None` if it is in neither half.
    places: Vec<Option<usize>>,
    /// The normal score of each rank, in steps of a half for ties.
    scores: Vec<f64>,
}

impl Diagnostician {
    pub fn new(lengths: &[usize]) -> Self {
        let half = lengths.iter().min().map_or(0, |shortest| shortest / 2);
        let mut places = Vec::new();
        for (chain, &length) in lengths.iter().enumerate() {
            let place = |draw: usize| match draw.checked_sub(length - half) {
                Some(late) => Some((2 * chain + 1) * half + late),
                None => (draw < half).then_some(2 * chain * half + draw),
            };
            places.extend((0..length).map(place));
        }
        let count = 2 * half * lengths.len();
        let score = |step| normal_quantile((0.5 * step as f64 + 0.625) / (count as f64 + 0.25));
        Self {
            half,
            places,
            scores: (0..2 * count).map(score).collect(),
        }
    }

    /// Takes the draws chain after chain, and leaves them sorted.
    pub fn diagnose(&self, draws: &mut [f64]) -> Convergence {
        let mut order: Vec<(f64, usize)> = draws.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        draws
            .iter_mut()
            .zip(&order)
            .for_each(|(draw, sorted)| *draw = sorted.0);
        if self.half < SHORTEST_HALF || draws.iter().any(|draw| draw.is_nan()) {
            return Convergence::UNKNOWN;
        }
        let placed = order
            .iter()
            .filter_map(|&(value, draw)| Some((value, self.places[draw]?)));
        let mut order: Vec<(f64, usize)> = placed.collect();
        let bulk = self.normalised(&order);
        let tails = [0.05, 0.95].map(|probability| {
            let (limit, mut below) = (quantile(draws, probability), vec![0.0; order.len()]);
            order
                .iter()
                .take_while(|each| each.0 <= limit)
                .for_each(|each| below[each.1] = 1.0);
            Halves::new(below, self.half).effective_size()
        });
        let median = quantile(draws, 0.5);
        order
            .iter_mut()
            .for_each(|each| each.0 = (each.0 - median).abs());
        // This sort merges the two runs that folding leaves.
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        Convergence {
            rhat: bulk.rhat().max(self.normalised(&order).rhat()),
            ess_bulk: bulk.effective_size(),
            ess_tail: tails[0].min(tails[1]),
        }
    }

    fn normalised(&self, order: &[(f64, usize)]) -> Halves {
        let (mut scores, mut below) = (vec![0.0; order.len()], 0);
        for tied in order.chunk_by(|a, b| a.0 == b.0) {
            let score = self.scores[2 * below + tied.len() - 1];
            tied.iter().for_each(|each| scores[each.1] = score);
            below += tied.len();
        }
        Halves::new(scores, self.half)
    }
}

/// Half chains of one length, end to end, each less its own mean.
struct Halves {
    centred: Vec<f64>,
    length: usize,
    /// The mean variance within a half, and the estimate of the whole variance.
    within: f64,
    total: f64,
}

impl Halves {
    fn new(mut values: Vec<f64>, length: usize) -> Self {
        let centre = |half: &mut [f64]| {
            let mean = half.iter().sum::<f64>() / length as f64;
            half.iter_mut().for_each(|value| *value -= mean);
            mean
        };
        let means: Vec<f64> = values.chunks_mut(length).map(centre).collect();
        let squares = dot(&values, &values);
        Self {
            within: squares / (values.len() - means.len()) as f64,
            total: squares / values.len() as f64 + mean_and_variance(&means).1,
            centred: values,
            length,
        }
    }

    fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    /// By Geyer's initial monotone sequence of sums of neighbouring correlations.
    fn effective_size(&self) -> f64 {
        if self.total == 0.0 {
            return f64::NAN;
        }
        let count = self.centred.len() as f64;
        let mut all_lags = None;
        let mut correlation = |lag: usize| {
            let products = if lag < DIRECT_LAGS {
                let halves = self.centred.chunks(self.length);
                halves
                    .map(|half| dot(&half[lag..], &half[..self.length - lag]))
                    .sum()
            } else {
                all_lags.get_or_insert_with(|| self.lagged_products())[lag]
            };
            1.0 - (self.within - products / count) / self.total
        };
        let (mut lag, mut even, mut pair) = (0, 1.0, 1.0 + correlation(1));
        let (mut sum, mut least) = (0.0, f64::INFINITY);
        while lag + 5 < self.length && pair > 0.0 {
            least = least.min(pair);
            sum += least;
            lag += 2;
            even = correlation(lag);
            pair = even + correlation(lag + 1);
        }
        let last = if even > 0.0 || pair >= 0.0 { even } else { 0.0 };
        count / (2.0 * sum - 1.0 + last).max(1.0 / count.log10())
    }

    /// For every lag, the sum of the products of values that far apart in one half.
    fn lagged_products(&self) -> Vec<f64> {
        let size = (2 * self.length).next_power_of_two();
        let fft = Radix4::new(size, FftDirection::Forward);
        let mut power = vec![Complex::ZERO; size];
        for half in self.centred.chunks(self.length) {
            let mut spectrum: Vec<_> = half.iter().map(Complex::from).collect();
            spectrum.resize(size, Complex::ZERO);
            fft.process(&mut spectrum);
            power
                .iter_mut()
                .zip(spectrum)
                .for_each(|(sum, each)| *sum += each.norm_sqr());
        }
        fft.process(&mut power);
        power.iter().map(|each| each.re / size as f64).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Autoregressive chains from a generator that R can repeat exactly; each is shifted by `gap`
    /// from the one before, and rounded to `grain` if that is positive.
    fn chains(count: usize, length: usize, [memory, gap, grain]: [f64; 3]) -> Vec<f64> {
        let (mut state, mut x) = (1_u64, 0.0);
        let draw = |at: usize| {
            state = state * 16807 % 2_147_483_647;
            x = memory * x + state as f64 / 2_147_483_647.0 - 0.5;
            let value = x + gap * (at / length) as f64;
            if grain > 0.0 {
                (value / grain).floor()
            } else {
                value
            }
        };
        (0..count * length).map(draw).collect()
    }

    #[test]
    fn diagnostics_equal_those_of_r() {
        // From rhat, ess_bulk and ess_tail of R's posterior package.
        let cases = [
            (
                4,
                500,
                [0.500, 0.0, 0.00],
                [1.0038699696, 706.31513907, 1147.2473926],
            ),
            (
                3,
                301,
                [-0.700, 0.0, 0.00],
                [1.0015596669, 2658.8182585, 818.76744669],
            ),
            (
                4,
                1000,
                [0.300, 0.3, 0.00],
                [1.5483758383, 7.1242553197, 31.007010218],
            ),
            (
                1,
                2000,
                [0.995, 0.0, 0.00],
                [1.1519698942, 7.0337414666, 14.058181977],
            ),
            (
                2,
                400,
                [0.800, 0.0, 0.25],
                [1.0224337877, 104.44016885, 274.5568276],
            ),
            (
                2,
                13,
                [0.200, 0.0, 0.00],
                [1.2478547117, 12.981258426, 33.125069801],
            ),
        ];
        for (count, length, shape, expected) in cases {
            let found = Diagnostician::new(&vec![length; count])
                .diagnose(&mut chains(count, length, shape));
            for (found, expected) in [found.rhat, found.ess_bulk, found.ess_tail]
                .iter()
                .zip(expected)
            {
                assert!(
                    (found / expected - 1.0_f64).abs() < 1e-9,
                    "{found} for {expected}"
                );
            }
        }
    }

    #[test]
    fn draws_that_never_change_have_no_diagnostics() {
        let found = Diagnostician::new(&[20, 20]).diagnose(&mut [3.0; 40]);
        assert!(found.rhat.is_nan() && found.ess_bulk.is_nan() && found.ess_tail.is_nan());
    }
}
