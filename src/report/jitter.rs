//! The section on a jitter.

use serde::Deserialize;
use serde_json::Value;

use super::basis::{cell_name, number, rows};
use super::page::{Page, figure};
use super::plot::{BLUE, Mark, Plot, Scale};
use crate::diagnostic::Diagnostic;
use crate::store::saved::Saved;
use crate::words::{count, fixed, objective};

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
    let found = if optima.len() == 1 {
        "one optimum".into()
    } else {
        format!("{} optima", optima.len())
    };
    page.paragraph(&format!(
        "{} found {found}; {} failed.",
        count(runs.len(), "start"),
        jitter.json["failed"]
    ));
    let row = |optimum: &Value| {
        let difference = |each: &Value| {
            let [value, best] = ["value", "best"].map(|field| figure(number(&each[field]), 4));
            format!("{} ({value}, not {best})", cell_name(each))
        };
        let differences: Vec<_> = rows(&optimum["differences"])
            .iter()
            .take(3)
            .map(difference)
            .collect();
        let value = number(&optimum["objective"]);
        vec![
            objective(value),
            fixed(value - best, 4),
            optimum["starts"].to_string(),
            differences.join("; "),
        ]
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
    page.figure(
        "jitter",
        &[plot],
        2,
        "A point at 0 is a start that reached the best optimum.",
    );
    Ok(())
}
