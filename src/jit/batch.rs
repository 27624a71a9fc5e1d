//! Functions applied to all the results of a step at once, in vector code where there is some.

use crate::graph::Function;
use crate::math::{exp_in_place, lgamma_in_place, log_in_place, polygamma_in_place};

pub fn apply(function: Function, values: &mut [f64]) {
    match function {
        Function::Exp => exp_in_place(values),
        Function::Log => log_in_place(values),
        Function::Lgamma => lgamma_in_place(values),
        Function::Polygamma(order) => polygamma_in_place(order.into(), values),
        Function::InvLogit => {
            values.iter_mut().for_each(|x| *x = -*x);
            exp_in_place(values);
            values
                .iter_mut()
                .for_each(|odds| *odds = 1.0 / (1.0 + *odds));
        }
        Function::Softplus => values.chunks_mut(CHUNK).for_each(softplus),
        _ => values.iter_mut().for_each(|x| *x = function.apply(*x)),
    }
}

const CHUNK: usize = 64;

fn softplus(values: &mut [f64]) {
    let (mut small, mut logs) = ([0.0; CHUNK], [0.0; CHUNK]);
    let (small, logs) = (&mut small[..values.len()], &mut logs[..values.len()]);
    small
        .iter_mut()
        .zip(&*values)
        .for_each(|(small, x)| *small = -x.abs());
    exp_in_place(small);
    logs.iter_mut()
        .zip(&*small)
        .for_each(|(log, small)| *log = 1.0 + small);
    log_in_place(logs);
    for ((x, small), log) in values.iter_mut().zip(small).zip(logs) {
        // The second term restores what rounding 1 + small lost.
        let sum = 1.0 + *small;
        *x = x.max(0.0) + (*log + (*small - (sum - 1.0)) / sum);
    }
}
