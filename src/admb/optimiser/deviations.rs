//! ADMB bounds a vector of deviations before it centres them, and charges for the mean that it takes away. So
//! deviations pressed against a bound pass it by that mean, until the pressure equals the slope of the charge.

use crate::admb::Loaded;
use crate::admb::load::translate;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Engine, Fit, Optimum};
use crate::model::Constraint;
use crate::spec::with_deep_stack;

/// The second derivative of ADMB's charge, which is 10,000 times the square of the mean.
const STIFFNESS: f64 = 2e4;
/// A change in the objective that is not worth another fit.
const NEGLIGIBLE: f64 = 1e-3;
const MOST_REFITS: usize = 20;

/// The search for the mean that ADMB takes from one vector of deviations.
struct Centring {
    /// Its place among the state's globals.
    global: usize,
    mean: f64,
    /// The mean tried before, and the pressure that the charge did not balance there.
    earlier: Option<(f64, f64)>,
    /// The answer lies between these.
    bracket: (f64, f64),
}

impl Centring {
    /// Takes a secant step, or halves the bracket. Gives roughly how much that will change the objective.
    fn advance(&mut self, pressure: f64) -> f64 {
        let (mean, excess) = (self.mean, pressure - STIFFNESS * self.mean);
        let slope = self.earlier.map_or(STIFFNESS, |(before, excess_before)| {
            ((excess_before - excess) / (mean - before)).max(STIFFNESS)
        });
        self.earlier = Some((mean, excess));
        if excess == 0.0 {
            return 0.0;
        } else if excess > 0.0 {
            self.bracket.0 = mean;
        } else {
            self.bracket.1 = mean;
        }
        let (step, (least, most)) = (mean + excess / slope, self.bracket);
        // The mean is now one end of the bracket. A step to the other comes from two means that both free the deviations.
        let is_inside = (step - mean).abs() < (1.0 - 1e-9) * (most - least);
        self.mean = if is_inside {
            step
        } else {
            (least + most) / 2.0
        };
        ((self.mean - mean) * pressure.abs().max(excess.abs())).abs()
    }
}

impl Loaded {
    /// Refits until every vector of deviations is as far past its bound as in ADMB.
    pub fn ease_deviations(&self, mut fit: Fit) -> Result<Fit, Diagnostics> {
        let globals = self.state.globals.iter().enumerate();
        let centrings = globals.filter_map(|(at, global)| {
            let unknown = global
                .unknown
                .as_ref()
                .filter(|unknown| unknown.deviations)?;
            let bracket = (*unknown.lower.first()?, *unknown.upper.first()?);
            Some(Centring {
                global: at,
                mean: 0.0,
                earlier: None,
                bracket,
            })
        });
        let mut centrings: Vec<_> = centrings.collect();
        for _ in 0..MOST_REFITS {
            let change: f64 = (centrings.iter_mut())
                .map(|each| each.advance(self.pressure(&fit, each.global)))
                .sum();
            if change.is_nan() || change < NEGLIGIBLE {
                break;
            }
            let eased = self.refit(&fit, &centrings)?;
            if fit.status.is_trusted() && !eased.status.is_trusted() {
                break;
            }
            fit = eased;
        }
        Ok(fit)
    }

    /// How fast the objective would fall if both bounds of a vector of deviations were lowered.
    fn pressure(&self, fit: &Fit, global: usize) -> f64 {
        let name = self.translation.names[global]
            .as_deref()
            .unwrap_or_default();
        let on = |side: &str| -> f64 {
            let bound = Constraint::name_of_bound(side, name);
            let active = fit
                .active_constraints
                .iter()
                .filter(|each| each.name == bound);
            active.map(|each| each.multiplier).sum()
        };
        on("lower") - on("upper")
    }

    fn refit(&self, from: &Fit, centrings: &[Centring]) -> Result<Fit, Diagnostics> {
        let (mut state, mut remarks) = (self.state.clone(), Vec::new());
        for &Centring { global, mean, .. } in centrings.iter().filter(|each| each.mean != 0.0) {
            let global = &mut state.globals[global];
            let bounds = global
                .unknown
                .iter_mut()
                .flat_map(|unknown| unknown.lower.iter_mut().chain(&mut unknown.upper));
            bounds.for_each(|bound| *bound -= mean);
            let message = format!(
                "`{}` passes its bound by {:.1e}, as in ADMB, which bounds deviations before it centres them",
                global.name,
                mean.abs()
            );
            let remark = Diagnostic::warning("admb_deviation_bound", message).at(&global.span, "");
            remarks.push(remark.help(
                "widen the bounds; other commands, and an imported spec, keep to them exactly",
            ));
        }
        let (mut spec, ..) = with_deep_stack(|| {
            translate(&self.template, &state, &self.spec.path, &self.spec.files)
        })?;
        spec.cancel = from.engine().spec.cancel.clone();
        // The bounds of deviations are constraints, so the coordinates are as they were.
        let engine = Engine::new(&spec, &from.engine().options)?;
        let minimum = engine.worker().optimise(&[], from.optimum.x.clone());
        let mut fit = Optimum { engine, minimum }.into_fit();
        fit.problems.extend(remarks);
        Ok(fit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each advance costs a fit. A pressure of 400 - 200 m balances the charge at m = 400 / 20200.
    #[test]
    fn a_linear_pressure_is_balanced_in_two_steps() {
        let mut centring = Centring {
            global: 0,
            mean: 0.0,
            earlier: None,
            bracket: (-1.0, 5.0),
        };
        let changes = [0; 3].map(|_| centring.advance(400.0 - 200.0 * centring.mean + 1e-9));
        assert!((centring.mean - 400.0 / 20200.0).abs() < 1e-12);
        assert!(changes[2] < NEGLIGIBLE);
    }
}
