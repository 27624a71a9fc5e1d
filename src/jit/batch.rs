//! Functions applied to all the results of a step at once, in vector code where there is some.

use crate::graph::Function;
use crate::math;

pub fn apply(function: Function, values: &mut [f64]) {
    match function {
        Function::Exp => math::exp_in_place(values),
        Function::Log => math::log_in_place(values),
        Function::Lgamma => math::lgamma_in_place(values),
        Function::Digamma => math::polygamma_in_place(0, values),
        Function::Trigamma => math::polygamma_in_place(1, values),
        Function::InvLogit => math::inv_logit_in_place(values),
        Function::Softplus => math::softplus_in_place(values),
        Function::Log1p => math::log1p_in_place(values),
        _ => values.iter_mut().for_each(|x| *x = function.apply(*x)),
    }
}
