//! Escapement goals from draws of a Ricker curve, recruits = spawners × exp(lnalpha - beta × spawners).

use rayon::prelude::*;
use serde::Serialize;

use super::TailShape;
use crate::diagnostic::Diagnostic;
use crate::math::{self, Spread};

/// The shares of the maximum at which profiles are given.
pub const LEVELS: [f64; 3] = [0.7, 0.8, 0.9];
/// The multiples of S_MSY that bound the customary goal range.
pub const RANGE_MULTIPLES: [f64; 2] = [0.8, 1.6];
/// About how many escapements a profile has.
const PROFILE_POINTS: f64 = 200.0;
/// With more draws left out than this, the rest are not a fair sample.
const TOLERABLE_SHARE_UNUSABLE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// (1 - W(exp(1 - lnalpha))) / beta
    Exact,
    /// lnalpha (0.5 - 0.07 lnalpha) / beta
    Hilborn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Correction {
    /// The curve of median recruitment
    None,
    /// The curve of mean recruitment: add sigma² / (2 (1 - phi²)) to lnalpha
    Lognormal,
}

/// One draw. Only a correction reads `sigma` and `phi`.
#[derive(Clone, Copy, Debug)]
pub struct Ricker {
    pub lnalpha: f64,
    pub beta: f64,
    pub sigma: f64,
    pub phi: f64,
}

/// One draw's curve, with any correction made. A stock that cannot replace itself has no yield,
/// so its S_MSY, S_EQ and U_MSY are 0.
#[derive(Clone, Copy)]
struct Curve {
    lnalpha: f64,
    beta: f64,
    /// 1 / alpha. Yields are compared after dividing by alpha, which itself may overflow.
    inverse_alpha: f64,
    u_msy: f64,
    scaled_msy: f64,
}

impl Curve {
    fn new(draw: Ricker, method: Method, correction: Correction) -> Option<Self> {
        let lnalpha = match correction {
            Correction::None => draw.lnalpha,
            Correction::Lognormal if draw.phi.abs() >= 1.0 => return None,
            Correction::Lognormal => {
                draw.lnalpha + draw.sigma.powi(2) / (2.0 * (1.0 - draw.phi.powi(2)))
            }
        };
        let u_msy = match method {
            _ if lnalpha <= 0.0 => 0.0,
            Method::Exact => 1.0 - math::lambert_w((1.0 - lnalpha).exp()),
            Method::Hilborn => lnalpha * (0.5 - 0.07 * lnalpha),
        };
        let (beta, inverse_alpha) = (draw.beta, (-lnalpha).exp());
        let scaled_msy = u_msy / beta * ((-u_msy).exp() - inverse_alpha);
        let usable = lnalpha.is_finite() && beta.is_finite() && beta > 0.0;
        usable.then_some(Self {
            lnalpha,
            beta,
            inverse_alpha,
            u_msy,
            scaled_msy,
        })
    }

    fn s_msy(&self) -> f64 {
        self.u_msy / self.beta
    }
}

/// What the draws say of one quantity.
#[derive(Clone, Debug, Serialize)]
pub struct Marginal {
    #[serde(flatten)]
    pub spread: Spread,
    #[serde(flatten)]
    pub tails: TailShape,
}

impl Marginal {
    fn of(mut draws: Vec<f64>) -> Self {
        draws.sort_unstable_by(f64::total_cmp);
        Self {
            spread: Spread::of_sorted(&draws),
            tails: TailShape::of_sorted(&draws),
        }
    }
}

#[derive(Clone, Debug)]
pub struct ReferencePoint {
    pub name: &'static str,
    pub spread: Spread,
    pub tails: TailShape,
}

/// What to expect of one escapement. Each array has a probability for each of [`LEVELS`].
#[derive(Clone, Debug)]
pub struct Prospect {
    pub escapement: f64,
    /// Yield is above that share of MSY.
    pub optimal_yield: [f64; 3],
    /// Yield is not, and the escapement is below S_MSY.
    pub overfishing: [f64; 3],
    /// Recruitment is above that share of its maximum.
    pub optimal_recruitment: [f64; 3],
    pub expected_yield: Marginal,
}

pub struct Goal {
    pub method: Method,
    pub correction: Correction,
    pub points: Vec<ReferencePoint>,
    /// Draws that give no curve with a peak.
    pub left_out: usize,
    pub problems: Vec<Diagnostic>,
    curves: Vec<Curve>,
}

impl Goal {
    pub fn new(
        draws: &[Ricker],
        method: Method,
        correction: Correction,
    ) -> Result<Self, Diagnostic> {
        let curves: Vec<_> = draws
            .iter()
            .filter_map(|&draw| Curve::new(draw, method, correction))
            .collect();
        let needs = match correction {
            Correction::None => "a finite lnalpha and a positive beta",
            Correction::Lognormal => {
                "a finite lnalpha and sigma, a positive beta, and phi between -1 and 1"
            }
        };
        if curves.is_empty() {
            let message = format!("none of the {} draws has {needs}", draws.len());
            let help =
                "the curve must be written recruits = spawners * exp(lnalpha - beta * spawners)";
            return Err(Diagnostic::error("no_ricker_curve", message).help(help));
        }
        let point = |name, value: fn(&Curve) -> f64| {
            let Marginal { spread, tails } = Marginal::of(curves.iter().map(value).collect());
            ReferencePoint {
                name,
                spread,
                tails,
            }
        };
        let mut points = vec![
            point("s_msy", Curve::s_msy),
            point("s_max", |curve| 1.0 / curve.beta),
            point("s_eq", |curve| curve.lnalpha.max(0.0) / curve.beta),
            point("u_msy", |curve| curve.u_msy),
            point("msy", |curve| curve.scaled_msy / curve.inverse_alpha),
        ];
        if correction == Correction::Lognormal {
            points.push(point("lnalpha_corrected", |curve| curve.lnalpha));
        }

        let left_out = draws.len() - curves.len();
        let count = |test: fn(&Curve) -> bool| curves.iter().filter(|curve| test(curve)).count();
        let doubts = [
            (
                "draws_left_out",
                left_out,
                format!("are left out, as a curve needs {needs}"),
                "the data say little about where recruitment peaks; a prior or a bound may help",
            ),
            (
                "no_surplus",
                count(|curve| curve.lnalpha <= 0.0),
                "have lnalpha of 0 or less, so no escapement gives a yield".into(),
                "they are kept, with an S_MSY, S_EQ and U_MSY of 0",
            ),
            (
                "hilborn_fails",
                count(|curve| curve.u_msy < 0.0),
                "have lnalpha above 7.14, where Hilborn's S_MSY is negative".into(),
                "they are kept as the formula gives them; `--method exact` holds for any lnalpha",
            ),
        ];
        let problems =
            doubts
                .into_iter()
                .filter(|doubt| doubt.1 > 0)
                .map(|(code, count, what, help)| {
                    Diagnostic::warning(code, format!("{count} of {} draws {what}", draws.len()))
                        .help(help)
                });
        Ok(Self {
            method,
            correction,
            points,
            left_out,
            problems: problems.collect(),
            curves,
        })
    }

    pub fn draws(&self) -> usize {
        self.curves.len()
    }

    pub fn is_trusted(&self) -> bool {
        self.left_out as f64 <= TOLERABLE_SHARE_UNUSABLE * (self.left_out + self.draws()) as f64
    }

    pub fn median(&self, name: &str) -> f64 {
        let point = self.points.iter().find(|point| point.name == name);
        point.map_or(f64::NAN, |point| point.spread.quantile(0.5))
    }

    /// [`RANGE_MULTIPLES`] of the median S_MSY.
    pub fn customary_range(&self) -> [f64; 2] {
        RANGE_MULTIPLES.map(|multiple| multiple * self.median("s_msy"))
    }

    /// At round escapements, from 0 to well past both the peak of recruitment and `reach`.
    pub fn profile(&self, reach: f64) -> Vec<Prospect> {
        let end = (2.5 * self.median("s_max")).max(1.25 * self.median("s_eq").max(reach));
        let rough = end / PROFILE_POINTS;
        let unit = 10_f64.powf(rough.log10().floor());
        let multiple = [5.0, 2.0]
            .into_iter()
            .find(|multiple| multiple * unit <= rough);
        let step = multiple.unwrap_or(1.0) * unit;
        let steps = (end / step).ceil().min(3.0 * PROFILE_POINTS) as usize;
        (0..=steps)
            .into_par_iter()
            .map(|at| self.prospect(at as f64 * step))
            .collect()
    }

    pub fn prospect(&self, escapement: f64) -> Prospect {
        let mut survivals: Vec<f64> = self
            .curves
            .iter()
            .map(|curve| -curve.beta * escapement)
            .collect();
        math::exp_in_place(&mut survivals);
        let mut counts = [[0_usize; 3]; 3];
        let mut yields = Vec::with_capacity(survivals.len());
        for (curve, survival) in self.curves.iter().zip(survivals) {
            let scaled_yield = escapement * (survival - curve.inverse_alpha);
            let share_of_peak = escapement * survival * curve.beta * std::f64::consts::E;
            for (at, level) in LEVELS.into_iter().enumerate() {
                let optimal = scaled_yield > level * curve.scaled_msy;
                counts[0][at] += usize::from(optimal);
                counts[1][at] += usize::from(!optimal && escapement < curve.s_msy());
                counts[2][at] += usize::from(share_of_peak > level);
            }
            yields.push(if scaled_yield == 0.0 {
                0.0
            } else {
                scaled_yield / curve.inverse_alpha
            });
        }
        let [optimal_yield, overfishing, optimal_recruitment] =
            counts.map(|each| each.map(|count| count as f64 / self.draws() as f64));
        Prospect {
            escapement,
            optimal_yield,
            overfishing,
            optimal_recruitment,
            expected_yield: Marginal::of(yields),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAW: Ricker = Ricker {
        lnalpha: 1.5,
        beta: 1e-4,
        sigma: 0.6,
        phi: 0.8,
    };

    fn goal(draws: &[Ricker], method: Method, correction: Correction) -> Goal {
        Goal::new(draws, method, correction).unwrap()
    }

    #[test]
    fn the_exact_s_msy_maximises_yield() {
        let goal = goal(&[DRAW], Method::Exact, Correction::None);
        let surplus = |s: f64| s * (1.5 - 1e-4 * s).exp() - s;
        let best = (1..15_000)
            .map(f64::from)
            .max_by(|&a, &b| surplus(a).total_cmp(&surplus(b)));
        let s_msy = goal.median("s_msy");
        assert_eq!(Some(s_msy.round()), best);
        assert!((goal.median("msy") - surplus(s_msy)).abs() < 1e-8);
        assert!((goal.median("u_msy") - surplus(s_msy) / (surplus(s_msy) + s_msy)).abs() < 1e-14);
        assert_eq!(
            (goal.median("s_max"), goal.median("s_eq")),
            (10_000.0, 15_000.0)
        );
        assert!((goal.prospect(3000.0).expected_yield.spread.mean - surplus(3000.0)).abs() < 1e-8);
    }

    #[test]
    fn the_correction_and_the_approximation_follow_their_formulas() {
        // lnalpha becomes 1.5 + 0.36 / 0.72 = 2.
        let goal = goal(&[DRAW], Method::Hilborn, Correction::Lognormal);
        assert!((goal.median("s_msy") - 7200.0).abs() < 1e-8);
        assert!((goal.customary_range()[1] - 11_520.0).abs() < 1e-8);
    }

    #[test]
    fn profiles_count_the_draws_past_each_level() {
        // At 3,000 spawners these give 79% and 100% of MSY, and 60% and 89.5% of peak recruitment.
        let draws = [DRAW, Ricker { beta: 2e-4, ..DRAW }];
        let goal = goal(&draws, Method::Exact, Correction::None);
        let low = goal.prospect(3000.0);
        assert_eq!(low.optimal_yield, [1.0, 0.5, 0.5]);
        assert_eq!(low.overfishing, [0.0, 0.5, 0.5]);
        assert_eq!(low.optimal_recruitment, [0.5, 0.5, 0.0]);
        let high = goal.prospect(14_000.0);
        assert_eq!((high.optimal_yield, high.overfishing), ([0.0; 3], [0.0; 3]));
    }

    #[test]
    fn extreme_draws_are_counted_and_give_no_nan() {
        let draws = [
            DRAW,
            Ricker {
                beta: -1e-5,
                ..DRAW
            },
            Ricker {
                lnalpha: -2.0,
                ..DRAW
            },
            Ricker {
                phi: 1.0 - 1e-9,
                ..DRAW
            },
        ];
        let exact = goal(&draws, Method::Exact, Correction::Lognormal);
        assert!(!exact.is_trusted());
        assert_eq!(exact.prospect(9000.0).optimal_yield, [2.0 / 3.0; 3]);
        assert!(
            exact.profile(0.0).iter().all(|each| each
                .expected_yield
                .spread
                .quantile(0.5)
                .is_finite())
        );
        let mut problems = goal(&draws, Method::Hilborn, Correction::Lognormal).problems;
        problems.extend(Goal::new(&draws[1..2], Method::Exact, Correction::None).err());
        let lines: Vec<_> = problems.iter().map(ToString::to_string).collect();
        insta::assert_snapshot!(lines.join("\n"));
    }
}
