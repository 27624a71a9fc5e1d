//! The results of `redd consistency`.

use super::Present;
use super::terminal::{Table, and_more};
use crate::command::{Check, Conclusion};
use crate::estimate::label;
use crate::refit::consistency::{Bias, Consistency};
use crate::store::document::Document;
use crate::words::{chance, count, fixed, row, significant};

const MOST_SHOWN: usize = 15;

impl Present for Check<Consistency> {
    fn fields(&self, document: Document) -> Document {
        let found = &self.found;
        document
            .field("replicates", found.replicates)
            .field("failed", found.failed)
            .field("p_value", found.p_value)
            .rows("estimates", &found.biases)
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let mut biases: Vec<_> = self
            .found
            .biases
            .iter()
            .filter(|each| each.se > 0.0)
            .collect();
        let size = |each: &Bias| (each.bias / each.se).abs();
        biases.sort_by(|a, b| size(b).total_cmp(&size(a)));
        let mut table = Table::new(&[
            "",
            ">Estimate",
            ">Bias",
            ">In standard errors",
            ">Give or take",
        ]);
        for each in biases.iter().take(MOST_SHOWN) {
            let [value, bias] =
                [(each.value, 4), (each.bias, 2)].map(|(x, digits)| significant(x, digits));
            table.row(row![
                label(&each.name, &each.index),
                value,
                bias,
                fixed(each.bias / each.se, 2),
                fixed(2.0 * each.mcse / each.se, 2)
            ]);
        }
        let test = self.found.p_value.map_or("too few for a test".into(), |p| {
            format!("test of no bias: p = {}", chance(p))
        });
        let (sets, more) = (
            count(self.found.replicates, "simulated data set"),
            biases.len().saturating_sub(MOST_SHOWN),
        );
        format!(
            "The bias of Laplace's approximation, from {sets} ({test})\n\n{table}{}",
            and_more(more, "more parameter", "")
        )
    }
}
