//! The section on a jitter.

use serde::Deserialize;
use serde_json::Value;

use super::basis::{cell_name, number, rows};
use super::page::{Page, figure};
use super::plot::{BLUE, Mark, Plot, Scale};
use crate::diagnostic::Diagnostic;
use crate::store::saved::Saved;
use crate::words::{count, fixed, joined, objective, row};

#[derive(Deserialize)]
struct JitterRun {
    start: f64,
    #[serde(deserialize_with = "csv::invalid_option")]
    objective: Option<f64>,
    #[serde(deserialize_with = "csv::invalid_option")]
    optimum: Option<f64>,
}

pub fn add(page: &mut Page, jitter: &Saved) -> Result<(), Diagnostic> {
    let runs: Vec<JitterRun> = jitter.table("jitter.csv")?;
    let optima = rows(&jitter.json["optima"]);
    let best = number(&jitter.json["optima"][0]["objective"]);
    page.section("Jitter");
    let (starts, failed) = (count(runs.len(), "start"), &jitter.json["failed"]);
    page.paragraph(&(tally(&starts, optima.len(), failed) + "."));
    let row = |optimum: &Value| {
        let difference = |each: &Value| {
            let [value, best] = ["value", "best"].map(|field| figure(number(&each[field]), 4));
            format!("{} ({value}, not {best})", cell_name(each))
        };
        let differences = rows(&optimum["differences"]).iter().take(3);
        let differences = joined(differences.map(difference), "; ");
        let value = number(&optimum["objective"]);
        let above = fixed(value - best, 4);
        row![objective(value), above, optimum["starts"], differences]
    };
    let headers = [
        ">Objective",
        ">Above the best",
        ">Starts",
        "Differs most from the best in",
    ];
    page.table(&headers, optima.iter().take(20).map(row));
    let point = |run: &JitterRun| Some((run.start, run.optimum.and(run.objective)? - best));
    let above = Scale::number("objective above the best").including([-0.05, 1.0]);
    let plot = Plot::new("Objective from each start", Scale::whole("start"), above)
        .with(Mark::Points(runs.iter().filter_map(point).collect()), BLUE);
    let caption = "A point at 0 is a start that reached the best optimum.";
    page.figure("jitter", &[plot], 2, caption);
    Ok(())
}

/// `20 starts found 2 optima; 1 failed`.
pub fn tally(starts: &str, optima: usize, failed: impl std::fmt::Display) -> String {
    match optima {
        1 => format!("{starts} found one optimum; {failed} failed"),
        _ => format!("{starts} found {optima} optima; {failed} failed"),
    }
}
