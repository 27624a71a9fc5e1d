//! The results of `redd retro`.

use super::Present;
use super::terminal::Table;
use crate::command::Check;
use crate::command::Conclusion;
use crate::estimate::label;
use crate::model::Member;
use crate::refit::retro::Retro;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::output_table::OutputTable;
use crate::words::{count, fixed, joined};

const MOST_SHOWN: usize = 20;

fn failed(retro: &Retro) -> usize {
    retro.peels[1..]
        .iter()
        .filter(|peel| peel.failure.is_some())
        .count()
}

/// Listed from the latest; shown in rising order, and as a range where there is no gap.
fn years(years: &[Member]) -> String {
    match years {
        [last, _, .., first] if years.windows(2).all(|pair| pair[0].follows(&pair[1])) => {
            format!("{first} to {last}")
        }
        _ => joined(years.iter().rev(), ", "),
    }
}

fn rest(total: usize) -> String {
    match total.saturating_sub(MOST_SHOWN) {
        0 => String::new(),
        more => format!("  and {more} more in retro.json\n"),
    }
}

impl Present for Check<Retro> {
    fn fields(&self, document: Document) -> Document {
        let retro = &self.found;
        document
            .field("objective", self.fit.objective)
            .field("failed", failed(retro))
            .rows("peels", &retro.peels)
            .rows("rho", &retro.rho)
            .rows("rho_unknowns", &retro.rho_unknowns)
            .rows("mase", &retro.mase)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let mut table = OutputTable::new(self.fit.model(), &["peel", "last"], &["value", "se"]);
        for peel in &self.found.peels {
            for estimate in &peel.estimates {
                table.csv.integer(peel.peel as i64).member(&peel.last);
                table
                    .cell(estimate)
                    .number(estimate.value)
                    .number(estimate.se);
            }
        }
        folder.add("retro.csv", table.csv.finish());
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let retro = &self.found;
        let peels = count(retro.peels.len() - 1, "peel");
        let mut text = format!(
            "{peels} back from {}; {} failed\n\n",
            retro.peels[0].last,
            failed(retro)
        );
        let mut table = Table::new(&["", ">Rho", "Years compared"]);
        for rho in retro.rho.iter().chain(&retro.rho_unknowns).take(MOST_SHOWN) {
            table.row([
                label(&rho.name, &rho.index),
                fixed(rho.value, 3),
                years(&rho.years),
            ]);
        }
        text += &match retro.rho.len() + retro.rho_unknowns.len() {
            0 if !retro.is_trusted => "There is no Mohn's rho.\n".to_owned(),
            0 => "No report is indexed by time, so there is no Mohn's rho; \
              retro.csv has each peel's estimates.\n"
                .to_owned(),
            total => format!(
                "Mohn's rho: the mean of (peel - full) / full, each at the peel's last year\n{table}{}",
                rest(total)
            ),
        };
        let mut table = Table::new(&["", ">MASE", ">Adjusted", "Years predicted", ""]);
        for mase in retro.mase.iter().take(MOST_SHOWN) {
            let note = if mase.uses_other_terms {
                "given that year's other terms"
            } else {
                ""
            };
            table.row([
                label(&mase.name, &mase.index),
                fixed(mase.value, 2),
                fixed(mase.adjusted, 2),
                years(&mase.years),
                note.to_owned(),
            ]);
        }
        text + &match retro.mase.len() {
            0 => "\nNo index can be predicted one step past a peel, so there is no hindcast.\n"
                .to_owned(),
            total => format!(
                "\nHindcast: the error one step ahead, over that of repeating the last observation\n{table}{}",
                rest(total)
            ),
        }
    }
}
