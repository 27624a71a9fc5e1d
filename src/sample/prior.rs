//! The location and the scale that a `prior` or a `process` gives a coordinate.

use crate::distribution::{Family, Link};
use crate::graph::Expr;
use crate::model::{Statement, Transform};

/// Of a cell, on the scale of its link.
#[derive(Clone, Copy)]
pub struct Prior<'g> {
    link: Link,
    pub location: Expr<'g>,
    pub scale: Expr<'g>,
    /// Its pull at the cell's value, over that of a normal. Heavy tails weaken it.
    pub stiffness: Expr<'g>,
}

impl<'g> Prior<'g> {
    /// For the cells of the left side, each given those before it. `nodes` are the statement's.
    pub fn of_each_cell(family: Family, statement: &Statement, nodes: &[Expr<'g>]) -> Vec<Self> {
        let (left, arguments) = nodes.split_at(statement.left().len());
        let arguments = &arguments[..statement.arguments().len()];
        let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
        let heavy = |stiffness: &dyn Fn(Expr<'g>) -> Expr<'g>| Self {
            stiffness: stiffness(((left[0] - first) / arguments[1]).square()),
            ..Self::new(Link::Identity, first, arguments[1])
        };
        vec![match family {
            Family::Normal => Self::new(Link::Identity, first, last),
            Family::Lognormal => Self::new(Link::Log, first, last),
            Family::StudentT => heavy(&|square| (last + 1.0) / (last + square)),
            Family::Cauchy => heavy(&|square| 2.0 / (1.0 + square)),
            Family::Logistic => heavy(&|square| 1.0 / (4.0 + square).sqrt()),
            Family::Gamma => {
                let (mean, variance) = log_gamma_moments(first);
                Self::new(Link::Log, mean - last.log(), variance.sqrt())
            }
            Family::InverseGamma => {
                let (mean, variance) = log_gamma_moments(first);
                Self::new(Link::Log, last.log() - mean, variance.sqrt())
            }
            Family::Beta | Family::Dirichlet => return Self::stick_breaking(arguments),
            Family::MultivariateNormal => {
                let cells = family.conditionals(left, arguments).into_iter();
                return cells
                    .map(|cell| Self::new(Link::Identity, cell.arguments[0], cell.arguments[1]))
                    .collect();
            }
            _ => return Vec::new(),
        }]
    }

    fn new(link: Link, location: Expr<'g>, scale: Expr<'g>) -> Self {
        Self {
            link,
            location,
            scale,
            stiffness: scale.builder.constant(1.0),
        }
    }

    /// The share that each cell but the last takes of what the earlier ones left has a beta distribution.
    fn stick_breaking(shapes: &[Expr<'g>]) -> Vec<Self> {
        let (mut later, mut priors) = (shapes[0].builder.constant(0.0), Vec::new());
        for pair in shapes.windows(2).rev() {
            later = later + pair[1];
            let (own, rest) = (log_gamma_moments(pair[0]), log_gamma_moments(later));
            priors.push(Self::new(
                Link::Logit,
                own.0 - rest.0,
                (own.1 + rest.1).sqrt(),
            ));
        }
        priors.reverse();
        priors
    }

    /// The location and the scale, carried over to the cell's coordinate. With no transform, that is
    /// one of a sum to zero.
    pub fn on_coordinate(self, transform: Option<Transform>) -> (Expr<'g>, Expr<'g>) {
        let (middle, spread) = (self.location, self.scale);
        let (location, scale) = match (self.link, transform) {
            (Link::Log, Some(Transform::Above(0.0)))
            | (Link::Logit, Some(Transform::Between(0.0, 1.0))) => return (middle, spread),
            (Link::Identity, _) => (middle, spread),
            (Link::Log, _) => (middle.exp(), middle.exp() * spread),
            (Link::Logit, _) => {
                let share = middle.inv_logit();
                (share, share * (1.0 - share) * spread)
            }
        };
        // The log of the distance from a bound, and its spread. As under truncation, the distance
        // is the gap when that is wide, and shrinks without vanishing when the location is outside.
        let beside = |gap: Expr<'g>| {
            let far = 0.5 * (gap.abs() + (gap.square() + 4.0 * scale.square()).sqrt());
            let distance = gap.less(0.0).select(scale.square() / far, far);
            let spread = scale / (distance.square() + scale.square()).sqrt();
            (distance.log(), spread)
        };
        match transform {
            // Those coordinates are orthonormal.
            None => (location.builder.constant(0.0), scale),
            Some(Transform::Identity) => (location, scale),
            Some(Transform::Above(lower)) => beside(location - lower),
            Some(Transform::Below(upper)) => {
                let (log_distance, spread) = beside(upper - location);
                (-log_distance, spread)
            }
            Some(Transform::Between(lower, upper)) => {
                let (low, high) = (beside(location - lower), beside(upper - location));
                (low.0 - high.0, low.1 + high.1)
            }
        }
    }
}

/// Nearly the mean and the variance of the log of a gamma with rate 1: digamma and trigamma.
fn log_gamma_moments(shape: Expr<'_>) -> (Expr<'_>, Expr<'_>) {
    /// Past this, rounding swamps the density, and a chain could be trapped by a false peak.
    const GREATEST_SHAPE: f64 = 1e12;
    let inverse = shape.less(GREATEST_SHAPE).select(1.0 / shape, f64::NAN);
    let beyond = shape + 0.5;
    (beyond.log() - inverse, inverse.square() + 1.0 / beyond)
}
