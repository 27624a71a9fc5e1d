//! The parameters that the data do not determine, alone or in combination.

use super::{Judge, structure};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Status, Worker};
use crate::math::dense::column;
use crate::minimise::BoundStatus;
use crate::words::{MOST_LISTED, list, rounded};

impl Judge<'_> {
    pub(super) fn unused(&mut self) {
        let idle: Vec<usize> = self.with_status(BoundStatus::Flat).collect();
        if idle.is_empty() {
            return;
        }
        let reached = self.model.graph.reached_from([self.model.objective]);
        let (level, unused): (Vec<usize>, Vec<usize>) = idle
            .iter()
            .partition(|&&i| reached[self.model.coordinates[i].node.index()]);
        let cases = [
            (
                unused,
                "no term depends on",
                "remove it, mark it `fixed`, or leave out the cell with `where`",
            ),
            (
                level,
                "the objective does not change with",
                "it cancels out, or is multiplied by 0; fix it or give it a prior",
            ),
        ];
        for (coordinates, cause, advice) in cases.into_iter().filter(|case| !case.0.is_empty()) {
            let outputs: Vec<usize> = coordinates.iter().map(|&i| self.output_of[i]).collect();
            let message = format!(
                "{cause} {}, so the data say nothing of its value",
                self.names(&outputs)
            );
            self.raise(
                Status::Singular,
                self.about("unused_parameter", message, &outputs)
                    .help(advice),
            );
        }
    }

    pub(super) fn confounded(&mut self, worker: &mut Worker) {
        let covariance = self.covariance;
        let directions = covariance.flat.iter().chain(&covariance.downward);
        for direction in directions.take(MOST_LISTED) {
            let weight: Vec<f64> = (direction.iter().zip(&covariance.scale))
                .map(|(entry, &scale)| if scale > 0.0 { entry / scale } else { 0.0 })
                .collect();
            let movers = self.movers(worker, direction, &weight);
            let outputs: Vec<usize> = movers.iter().map(|&(at, _)| at).collect();
            let (names, together) = (self.names(&outputs), self.combination(&movers));
            let problem = if covariance.downward.is_some() {
                let message =
                    format!("this is not a minimum: the objective curves down along {together}");
                self.about("saddle", message, &outputs)
                    .help("try other start values, or `redd jitter`")
            } else if outputs.len() == 1 {
                let message = format!(
                    "the objective has no curvature in {names}, so it has no standard error"
                );
                self.about("singular_hessian", message, &outputs)
                    .help("use `redd profile` for its interval")
            } else {
                let message =
                    format!("{names} are confounded: the objective is unchanged by {together}");
                let advice = "fix one of them, give one a prior, or add data that tell them apart";
                self.about("confounded", message, &outputs).help(advice)
            };
            self.raise(Status::Singular, problem);
        }
        if covariance.flat.len() > MOST_LISTED {
            let more = covariance.flat.len() - MOST_LISTED;
            let message = format!("{more} more combinations of parameters are confounded");
            self.note(
                Diagnostic::warning("confounded", message)
                    .help("their estimates have no standard error"),
            );
        }
        if !covariance.singular.is_empty() {
            let outputs: Vec<usize> = covariance
                .singular
                .iter()
                .map(|&i| self.output_of[i])
                .collect();
            let message = format!(
                "the second derivative in {} is not finite",
                self.names(&outputs)
            );
            let advice = match structure::has_root(self.model) {
                true => {
                    "look for a root or a fractional power of something that is 0 at the estimates"
                }
                false => {
                    "the objective does not exist just beside the estimates; add a bound there"
                }
            };
            self.raise(
                Status::Singular,
                self.about("singular_hessian", message, &outputs)
                    .help(advice),
            );
        }
    }

    /// Changes made together, in percent where that shows a product or a ratio.
    fn combination(&self, movers: &[(usize, f64)]) -> String {
        let relative = |&(at, change): &(usize, f64)| change / self.estimates[at].value;
        let Some(first) = movers.first() else {
            return "a combination of parameters".to_owned();
        };
        let alike = |ratio: f64| (ratio.abs() - 1.0).abs() < 1e-3;
        // In a product of powers the percentages are simple fractions, wherever the search stopped.
        let is_power = |ratio: f64| {
            ratio.abs().log10().abs() < 1.0 && (12.0 * ratio - (12.0 * ratio).round()).abs() < 0.02
        };
        let as_percent = !movers.iter().all(|each| alike(each.1 / first.1))
            && movers
                .iter()
                .all(|each| is_power(relative(each) / relative(first)));
        list(movers.iter().map(|each| {
            let (change, unit) = match as_percent {
                true => (relative(each) / relative(first), "%"),
                false => (each.1 / first.1, ""),
            };
            let sign = if change < 0.0 { "-" } else { "+" };
            format!(
                "{sign}{}{unit} in `{}`",
                rounded(change.abs()),
                self.outputs[each.0].name()
            )
        }))
    }

    /// Warns when one loose combination accounts for nearly all the error of many parameters.
    pub(super) fn weakly_determined(&mut self) {
        const INFLATION: f64 = 25.0;
        let Some(root) = self
            .covariance
            .root
            .as_ref()
            .filter(|_| self.verdict.status.is_trusted())
        else {
            return;
        };
        let mut variances = vec![0.0; root.nrows()];
        for j in 0..root.ncols() {
            variances
                .iter_mut()
                .zip(column(root, j))
                .for_each(|(sum, entry)| *sum += entry * entry);
        }
        let scale = &self.covariance.scale;
        let free = || (0..scale.len()).filter(|&i| scale[i] > 0.0);
        let inflation = |&i: &usize| variances[i] / scale[i].powi(2);
        let Some(worst) = free().max_by(|a, b| inflation(a).total_cmp(&inflation(b))) else {
            return;
        };
        let shared = root * root.row(worst).transpose();
        let follows = |&i: &usize| shared[i].powi(2) > 0.8 * variances[i] * variances[worst];
        let group: Vec<usize> = free().filter(follows).map(|i| self.output_of[i]).collect();
        if inflation(&worst) < INFLATION || group.len() < 10 || 2 * group.len() < free().count() {
            return;
        }
        let message = format!(
            "the data say little about one common scale: {} move together, with correlations beyond 0.89",
            self.names(&group)
        );
        let advice = "an absolute estimate or a prior for any of them would tie down all; check with `redd profile`";
        self.note(
            self.about("weakly_determined", message, &group)
                .help(advice),
        );
    }
}
