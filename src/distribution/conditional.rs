//! A slice's distribution as that of each cell given those before it.

use smallvec::smallvec;

use super::{Component, Exprs, Family, gaussian, row_start};
use crate::graph::Expr;

/// The distribution of one number. Over a slice, their densities multiply to its own, up to a constant.
pub struct Conditional<'g> {
    pub family: Family,
    /// The cell, or a function of it and the earlier cells that rises with it.
    pub x: Expr<'g>,
    pub arguments: Exprs<'g>,
}

/// The scale on which a number is unbounded, and nearest to normal.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Identity,
    Log,
    Logit,
}

impl Link {
    pub fn apply(self, x: Expr<'_>) -> Expr<'_> {
        match self {
            Self::Identity => x,
            Self::Log => x.log(),
            Self::Logit => x.logit(),
        }
    }

    pub fn invert(self, y: f64) -> f64 {
        match self {
            Self::Identity => y,
            Self::Log => y.exp(),
            Self::Logit => crate::math::inv_logit(y),
        }
    }
}

/// For each cell, the sum of it and those after it.
fn remaining<'g>(cells: &[Expr<'g>]) -> Exprs<'g> {
    let mut sums: Exprs = cells.into();
    (1..sums.len())
        .rev()
        .for_each(|at| sums[at - 1] = sums[at - 1] + sums[at]);
    sums
}

impl Family {
    /// A composition has none for its last cell, which the others decide.
    pub fn conditionals<'g>(
        self,
        left: &[Expr<'g>],
        canonical: &[Expr<'g>],
    ) -> Vec<Conditional<'g>> {
        let of = |family, x, arguments| Conditional {
            family,
            x,
            arguments,
        };
        match self {
            Self::MultivariateNormal => return normals(left, canonical),
            Self::MarkovField => {
                return normals(left, &gaussian::by_covariance(left.len(), canonical));
            }
            _ if !self.is_composition() => return vec![of(self, left[0], canonical.into())],
            _ => {}
        }
        let (p, last) = (&canonical[..left.len()], canonical[canonical.len() - 1]);
        let (amounts, chances) = (remaining(left), remaining(p));
        let share = |at: usize| chances[at].equal(0.0).select(0.0, p[at] / chances[at]);
        let logs =
            |cells: &[Expr<'g>]| remaining(&cells.iter().map(|cell| cell.log()).collect::<Exprs>());
        let logs = (self == Self::LogisticNormal).then(|| [logs(left), logs(p)]);
        let cell = |at: usize| match self {
            Self::Multinomial => of(Self::Binomial, left[at], smallvec![amounts[at], share(at)]),
            Self::DirichletMultinomial => of(
                Self::BetaBinomial,
                left[at],
                smallvec![amounts[at], share(at), last * chances[at]],
            ),
            // Helmert's contrasts, of each log share with the mean of those after it, are independent.
            _ if let Some([of_left, of_p]) = &logs => {
                let later = (left.len() - at - 1) as f64;
                let contrast = |cells: &[Expr<'g>], sums: &Exprs<'g>| {
                    cells[at].log() - sums[at + 1] * (1.0 / later)
                };
                of(
                    Self::Normal,
                    contrast(left, of_left),
                    smallvec![contrast(p, of_p), last * (1.0 + 1.0 / later).sqrt()],
                )
            }
            _ => of(
                Self::Beta,
                left[at] / amounts[at],
                smallvec![p[at], chances[at + 1]],
            ),
        };
        (0..left.len() - 1).map(cell).collect()
    }

    /// One for each canonical argument of a distribution of one number, which has these values.
    pub fn links(self, canonical: &[f64]) -> Vec<Link> {
        if self.is_mixture() {
            let own = |each: Component<f64>| {
                each.family
                    .map_or(Vec::new(), |family| family.links(each.arguments))
            };
            let components = Component::all(canonical, |code| code);
            return components
                .flat_map(|each| [vec![Link::Log, Link::Identity], own(each)].concat())
                .collect();
        }
        let link = |at: usize| match (self, at) {
            (Self::Uniform, _) | (Self::Lognormal, 0) | (Self::Tweedie, 2) => Link::Identity,
            (_, 0) if self.has_location() => Link::Identity,
            (Self::Bernoulli, 0) | (Self::Binomial | Self::BetaBinomial, 1) => Link::Logit,
            _ => Link::Log,
        };
        (0..canonical.len()).map(link).collect()
    }
}

fn normals<'g>(left: &[Expr<'g>], canonical: &[Expr<'g>]) -> Vec<Conditional<'g>> {
    let (means, factor) = canonical.split_at(left.len());
    let mut scores = Exprs::new();
    let cell = |(at, (&x, &mean)): (usize, (&Expr<'g>, &Expr<'g>))| {
        let row = &factor[row_start(at)..];
        let mean = row
            .iter()
            .zip(&scores)
            .fold(mean, |sum, (&weight, &score)| sum + weight * score);
        scores.push((x - mean) / row[at]);
        Conditional {
            family: Family::Normal,
            x,
            arguments: smallvec![mean, row[at]],
        }
    };
    left.iter().zip(means).enumerate().map(cell).collect()
}
