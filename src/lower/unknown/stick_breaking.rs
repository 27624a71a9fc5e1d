//! A simplex by stick-breaking, for sampling: each coordinate is the logit of the share that one
//! cell takes of what the earlier ones left. Under a Dirichlet these are independent, so a rare
//! cell's long tail stays in one coordinate, whose scale the sampler can learn.

use crate::graph::{Builder, Expr};

/// The cells, with the log Jacobian for all but the last.
pub fn shares<'g>(builder: &'g Builder, coordinates: &[Expr<'g>]) -> (Vec<Expr<'g>>, Expr<'g>) {
    let mut log_rest = builder.constant(0.0);
    let mut logs = Vec::with_capacity(coordinates.len() + 1);
    for &logit in coordinates {
        log_rest = log_rest - logit.softplus();
        logs.push(log_rest + logit);
    }
    logs.push(log_rest);
    (
        logs.iter().map(|log| log.exp()).collect(),
        builder.sum(logs),
    )
}

/// The coordinates of positive cells.
pub fn coordinates(shares: &[f64]) -> Vec<f64> {
    let (mut later, mut logits) = (0.0, Vec::with_capacity(shares.len()));
    for pair in shares.windows(2).rev() {
        later += pair[1];
        logits.push((pair[0] / later).ln());
    }
    logits.reverse();
    logits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_come_back_from_their_coordinates() {
        let (builder, expected) = (Builder::default(), [0.2, 0.5, 1e-9, 0.3 - 1e-9]);
        let logits: Vec<_> = coordinates(&expected)
            .iter()
            .map(|&z| builder.constant(z))
            .collect();
        for (found, expected) in shares(&builder, &logits).0.iter().zip(expected) {
            assert!((found.as_constant().unwrap() / expected - 1.0).abs() < 1e-14);
        }
    }
}
