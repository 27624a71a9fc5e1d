//! A change of coordinates that undoes the funnel between effects and their scale.
//!
//! An effect is sampled as its standard score under its prior times a normal likelihood, which the
//! warm-up learns. So it is non-centred where its prior outweighs that likelihood, and centred where
//! the likelihood does. This is the partial non-centring of Papaspiliopoulos, Roberts and Sköld (2007),
//! Statistical Science 22, 59-73, with a weight that follows the scale as it moves. Whatever is
//! learnt, the change is one to one and its Jacobian exact, so the posterior is the same.

use std::collections::BTreeSet;

use super::effects::{Copies, Effect, Effects};
use super::metric::Visit;
use crate::derive::{Compiled, Evaluator};
use crate::graph::{Builder, Node, Stage};
use crate::math::dense::add_scaled;
use crate::math::mean_and_variance;

const FEWEST_DRAWS: usize = 20;
/// An effect stays centred if its likelihood has at least this share of its precision in every draw.
const WELL_INFORMED: f64 = 0.5;
/// An unknown stays centred unless moving it lowers the [`misfit`] by this much.
const NOTABLE_MISFIT: f64 = 1.0;
/// Each effect moved, past the first few, slows the gradient enough to be worth this much misfit.
pub const PRICE_OF_EFFECT: f64 = 0.25;
const FREE_EFFECTS: usize = 10;
/// As a share of an effect's location. Any finer is lost to rounding, so a trajectory diverges there.
const FINEST_SPREAD: f64 = 1e-13;

/// All that bears on an effect besides its prior, later effects of a chain included, as a normal.
#[derive(Clone, Copy)]
struct Likelihood {
    precision: f64,
    /// Of its log, where the effect is 0.
    slope: f64,
    /// The mean stiffness of the prior that it is weighed against.
    stiffness: f64,
}

/// An effect at one draw.
struct Seen {
    value: f64,
    slope: f64,
    location: f64,
    scale: f64,
    stiffness: f64,
}

impl Likelihood {
    /// Regresses the slope of the log density, less the prior's part, on the effect.
    /// `None` if it outweighs the prior in every draw, as the effect is then as well left centred.
    fn learn(draws: &[Seen]) -> Option<Self> {
        let mut found = Self {
            precision: 0.0,
            slope: 0.0,
            stiffness: draws.iter().map(|each| each.stiffness).sum::<f64>() / draws.len() as f64,
        };
        let slope = |each: &Seen| {
            each.slope + each.stiffness * (each.value - each.location) / each.scale.powi(2)
        };
        // These weights make the scores' slopes most like a standard normal's.
        for _ in 0..3 {
            let weights: Vec<_> = (draws.iter().map(|each| found.variance(each.scale))).collect();
            let mean = |of: &dyn Fn(&Seen) -> f64| {
                let terms = draws.iter().zip(&weights).map(|(each, w)| w * of(each));
                terms.sum::<f64>() / weights.iter().sum::<f64>()
            };
            let (anchor, middle) = (mean(&|each| each.value), mean(&slope));
            let precision = -mean(&|each| (each.value - anchor) * (slope(each) - middle))
                / mean(&|each| (each.value - anchor).powi(2));
            (found.precision, found.slope) = match precision {
                ..=0.0 => (0.0, 0.0),
                _ => (precision, middle + precision * anchor),
            };
        }
        let share = |each: &Seen| found.precision * found.variance(each.scale);
        let is_weak = draws.iter().any(|each| share(each) < WELL_INFORMED);
        is_weak.then_some(found)
    }

    /// Of the effect, under both its prior and this.
    fn variance(&self, scale: f64) -> f64 {
        1.0 / (self.stiffness / scale.powi(2) + self.precision)
    }
}

/// The default leaves every effect centred.
#[derive(Default)]
pub struct Centring(Option<Change>);

/// An effect that is not left centred.
#[derive(Clone, Copy)]
struct Moved {
    /// Its place among all the effects.
    at: usize,
    effect: Effect,
    likelihood: Likelihood,
}

struct Change {
    moved: Vec<Moved>,
    /// From scores to the effects that are moved, and then the log Jacobian.
    forward: Evaluator,
    priors: Evaluator,
    /// Room for the slope by each output of `forward`, and by each input.
    seeds: Vec<(usize, f64)>,
    slopes: Vec<f64>,
}

impl Centring {
    /// From draws in the model's coordinates. Each effect that is moved must be worth its `price`.
    pub fn learn(effects: &Effects, visits: &[Visit], price: f64) -> Self {
        if visits.len() < FEWEST_DRAWS {
            return Self::default();
        }
        let mut priors = effects.priors.evaluator();
        let mut seen: Vec<Vec<Seen>> = effects.all.iter().map(|_| Vec::new()).collect();
        for visit in visits {
            priors.run(&visit.position);
            for (at, (effect, draws)) in effects.all.iter().zip(&mut seen).enumerate() {
                draws.push(Seen {
                    value: visit.position[effect.coordinate],
                    slope: visit.gradient[effect.coordinate],
                    location: priors.output(3 * at),
                    scale: priors.output(3 * at + 1),
                    stiffness: priors.output(3 * at + 2),
                });
            }
        }
        let learn = |(at, (&effect, draws)): (usize, (&Effect, &Vec<Seen>))| {
            let likelihood = Likelihood::learn(draws)?;
            Some(Moved {
                at,
                effect,
                likelihood,
            })
        };
        let all = effects.all.iter().zip(&seen).enumerate();
        let mut moved: Vec<_> = all.filter_map(learn).collect();
        // Each unknown in turn goes back to being centred, unless that is clearly worse.
        let cost = |moved: &[Moved]| {
            let visits = Self::new(effects, moved.to_vec()).visits_to_sampler(visits.to_vec());
            misfit(&visits) + price * moved.len().saturating_sub(FREE_EFFECTS) as f64
        };
        let unknowns: BTreeSet<_> = moved.iter().map(|each| each.effect.unknown).collect();
        let mut least = cost(&moved);
        for unknown in unknowns {
            let mut others = moved.clone();
            others.retain(|each| each.effect.unknown != unknown);
            let without = cost(&others);
            if least.is_nan() || without < least + NOTABLE_MISFIT {
                (moved, least) = (others, without);
            }
        }
        Self::new(effects, moved)
    }

    fn new(effects: &Effects, moved: Vec<Moved>) -> Self {
        Self((!moved.is_empty()).then(|| Change {
            forward: compile(effects, &moved).evaluator(),
            priors: effects.priors.evaluator(),
            seeds: Vec::new(),
            slopes: vec![0.0; effects.inputs.len()],
            moved,
        }))
    }

    /// How many effects are not left centred.
    pub fn moved(&self) -> usize {
        self.0.as_ref().map_or(0, |change| change.moved.len())
    }

    /// Turns scores into effects, and gives the log Jacobian.
    pub fn scores_to_effects(&mut self, position: &mut [f64]) -> f64 {
        let Some(Change { moved, forward, .. }) = &mut self.0 else {
            return 0.0;
        };
        forward.run(position);
        for (output, each) in moved.iter().enumerate() {
            position[each.effect.coordinate] = forward.output(output);
        }
        forward.output(moved.len())
    }

    pub fn effects_to_scores(&mut self, position: &mut [f64]) {
        let Some(Change { moved, priors, .. }) = &mut self.0 else {
            return;
        };
        priors.run(position);
        for &Moved {
            at,
            effect,
            likelihood,
        } in &*moved
        {
            let location = priors.output(3 * at);
            let variance = likelihood.variance(priors.output(3 * at + 1));
            let mean = location + variance * (likelihood.slope - likelihood.precision * location);
            let value = &mut position[effect.coordinate];
            *value = (*value - mean) / variance.sqrt();
        }
    }

    /// Turns the model's gradient into that by the scores, Jacobian included, at the last scores
    /// that were turned into effects.
    pub fn gradient_by_scores(&mut self, gradient: &mut [f64]) {
        let Some(change) = &mut self.0 else {
            return;
        };
        let by_effect =
            (change.moved.iter()).map(|each| std::mem::take(&mut gradient[each.effect.coordinate]));
        change.seeds.clear();
        change.seeds.extend(by_effect.chain([1.0]).enumerate());
        change.forward.gradient(&change.seeds, &mut change.slopes);
        add_scaled(gradient, 1.0, &change.slopes);
    }

    pub fn visits_to_sampler(&mut self, mut visits: Vec<Visit>) -> Vec<Visit> {
        for visit in &mut visits {
            self.effects_to_scores(&mut visit.position);
            self.scores_to_effects(&mut visit.position.clone());
            self.gradient_by_scores(&mut visit.gradient);
        }
        visits
    }
}

/// Writes each effect in terms of its score, and of the scores of those that its prior reads.
fn compile(effects: &Effects, moved: &[Moved]) -> Compiled {
    let (graph, mut builder) = (&effects.graph, Builder::default());
    let mut copies = Copies::of(graph);
    for &input in &effects.inputs {
        copies.add(input, builder.graph());
    }
    let scores: Vec<Node> = effects.inputs.iter().map(|&x| copies.get(x)).collect();
    let mut moves = vec![None; graph.len()];
    let input = |each: &Moved| effects.inputs[each.effect.coordinate];
    for each in moved {
        moves[input(each).index()] = Some(each);
    }
    let priors = (moved.iter()).flat_map(|each| [each.effect.location, each.effect.scale]);
    let mut wanted = graph.reached_from(priors);
    for input in &effects.inputs {
        wanted[input.index()] = false;
    }
    let mut log_spreads = Vec::new();
    for &node in &effects.order {
        if wanted[node.index()] {
            copies.add(node, builder.graph());
        }
        let Some(Moved {
            effect, likelihood, ..
        }) = moves[node.index()]
        else {
            continue;
        };
        builder.graph().origin = graph.origin_of(node);
        let learnt = [likelihood.precision, likelihood.slope, likelihood.stiffness];
        let learnt = learnt.map(|value| builder.graph().leaf(Stage::Data, value));
        let [precision, slope, stiffness] = learnt.map(|node| builder.expr(node));
        let [score, location, scale] =
            [node, effect.location, effect.scale].map(|node| builder.expr(copies.get(node)));
        let spread = 1.0 / (stiffness * (1.0 / scale.square()) + precision).sqrt();
        let mean = location + spread.square() * (slope - precision * location);
        let is_resolved = (FINEST_SPREAD * location.abs()).less(spread);
        let spread = spread * is_resolved.select(1.0, f64::NAN);
        copies.set(node, (mean + spread * score).node);
        log_spreads.push(spread.log().node);
    }
    let mut outputs: Vec<_> = (moved.iter()).map(|each| copies.get(input(each))).collect();
    outputs.push(builder.graph().sum(log_spreads));
    Compiled::new(builder.graph(), &scores, &outputs, &effects.compiler)
}

/// How far the coordinates are from independent normals, for each of which the variances of the
/// position and of the slope multiply to 1.
fn misfit(visits: &[Visit]) -> f64 {
    let log_variance = |of: &dyn Fn(&Visit) -> f64| {
        let values: Vec<_> = visits.iter().map(of).collect();
        (mean_and_variance(&values).1 + f64::MIN_POSITIVE).ln()
    };
    let of_coordinate = |at: usize| {
        log_variance(&|visit| visit.position[at]) + log_variance(&|visit| visit.gradient[at])
    };
    (0..visits[0].position.len()).map(of_coordinate).sum()
}
