//! Stepwise selection: the single addition or removal that most lowers AIC, until none does.

use rayon::prelude::*;

use super::Subset;

pub struct Step {
    /// The candidate that was added or removed.
    pub changed: Option<usize>,
    pub subset: Subset,
    pub aic: f64,
}

/// Starts from no candidate. `aic` is NaN for a model that cannot be fitted.
pub fn path(candidates: &[usize], aic: impl Fn(&[usize]) -> f64 + Sync) -> Vec<Step> {
    let mut path = vec![Step {
        changed: None,
        subset: Subset::new(),
        aic: aic(&[]),
    }];
    loop {
        let last = &path[path.len() - 1];
        let toggled = candidates.par_iter().map(|&changed| {
            let is_in = |each: &usize| last.subset.contains(each) != (*each == changed);
            let subset: Subset = candidates.iter().copied().filter(is_in).collect();
            Step {
                changed: Some(changed),
                aic: aic(&subset),
                subset,
            }
        });
        let better: Vec<Step> = toggled.filter(|step| step.aic < last.aic).collect();
        match better.into_iter().min_by(|a, b| a.aic.total_cmp(&b.aic)) {
            Some(step) => path.push(step),
            None => return path,
        }
    }
}
