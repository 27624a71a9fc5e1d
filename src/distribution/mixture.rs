//! Mixtures. Their canonical arguments are, for each component, its share, a number that says which
//! family it is, and that family's own arguments.

use super::density::{unless_negative, unless_total_is_one};
use super::{Distribution, Exprs, Family};
use crate::graph::{Expr, Op};

pub struct Component<'a, T> {
    pub share: T,
    /// `None` is always 0.
    pub family: Option<Family>,
    pub arguments: &'a [T],
}

impl<'a, T: Copy> Component<'a, T> {
    /// `value` reads a number that is a constant.
    pub fn all(mut canonical: &'a [T], value: impl Fn(T) -> f64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let ([share, code], rest) = canonical.split_first_chunk()?;
            let family = Family::ALL.get(value(*code) as usize).map(|each| each.1);
            let arguments;
            (arguments, canonical) =
                rest.split_at(family.map_or(0, |family| family.forms()[0].len()));
            Some(Self {
                share: *share,
                family,
                arguments,
            })
        })
    }
}

impl<'g> Component<'_, Expr<'g>> {
    pub fn append_to(&self, canonical: &mut Exprs<'g>) {
        let code = Family::ALL
            .iter()
            .position(|each| Some(each.1) == self.family);
        canonical.extend([
            self.share,
            self.share
                .builder
                .constant(code.unwrap_or(Family::ALL.len()) as f64),
        ]);
        canonical.extend_from_slice(self.arguments);
    }
}

impl<'a> Component<'a, f64> {
    pub(super) fn distribution(&self) -> Option<Distribution<'a>> {
        Some(Distribution::of(self.family?, self.arguments))
    }
}

pub(super) fn negative_log_density<'g>(x: Expr<'g>, canonical: &[Expr<'g>]) -> Expr<'g> {
    let builder = x.builder;
    let components: Vec<_> =
        Component::all(canonical, |code| builder.view().value(code.node)).collect();
    let has_zeros = components.iter().any(|each| each.family.is_none());
    let log_density = |component: &Component<Expr<'g>>| {
        let Some(family) = component.family else {
            return x.equal(0.0).select(0.0, f64::NEG_INFINITY);
        };
        let ((least, most), own) = (
            family.support(),
            -family.negative_log_density(&[x], component.arguments),
        );
        let inside = match family {
            _ if family.is_discrete() || family == Family::Exponential => {
                builder.constant(least).less_or_equal(x) * x.less_or_equal(most)
            }
            _ => builder.constant(least).less(x) * x.less(most),
        };
        // A density is nothing beside a probability.
        let counts = if has_zeros && !family.is_discrete() {
            1.0 - x.equal(0.0)
        } else {
            builder.constant(1.0)
        };
        (inside * counts).select(own, f64::NEG_INFINITY)
    };
    let logs: Exprs = components.iter().map(log_density).collect();
    let top = logs
        .iter()
        .fold(builder.constant(f64::MIN), |top, &log| {
            top.binary(Op::Max, log)
        })
        .detach();
    let shares: Exprs = components.iter().map(|each| each.share).collect();
    let terms = shares
        .iter()
        .zip(logs)
        .map(|(&share, log)| share * (log - top).exp() + unless_negative(share));
    let unsound = if has_zeros {
        builder.constant(0.0)
    } else {
        unless_total_is_one(&shares)
    };
    unsound - top - builder.sum(terms).log()
}
