//! Retrospective peels: fits to the data as they stood in earlier years, and Mohn's rho.
//!
//! Each peel is a `cut` of the model, and its `hindcast` predicts the next year.

mod cut;
mod hindcast;
mod scale;

use std::collections::BTreeMap;

use serde::Serialize;

use self::cut::Cutter;
use self::hindcast::{Mase, Prediction};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Estimate, Fit, Kind, Start, Status};
use crate::model::{Member, Unknown};
use crate::progress::Monitor;
use crate::tasks;
use crate::words::list;

#[derive(Clone, Debug, Serialize)]
pub struct Peel {
    /// How many steps of time were removed.
    pub peel: usize,
    /// The last that was kept.
    pub last: Member,
    /// `None` if the spec cannot be lowered or started on so few data.
    pub status: Option<Status>,
    pub objective: f64,
    pub failure: Option<String>,
    #[serde(skip)]
    pub estimates: Vec<Estimate>,
    #[serde(skip)]
    series: Series,
    #[serde(skip)]
    predictions: Vec<Prediction>,
}

/// Mohn's rho: the mean over peels of (peel - full) / full, at each peel's last year.
#[derive(Clone, Debug, Serialize)]
pub struct Rho {
    pub name: String,
    /// The subscripts other than time.
    pub index: Vec<Member>,
    pub value: f64,
    pub years: Vec<Member>,
    /// The relative difference in each of those years.
    pub differences: Vec<f64>,
}

pub struct Retro {
    /// The full fit, then each peel.
    pub peels: Vec<Peel>,
    pub rho: Vec<Rho>,
    /// For parameters and random effects that are declared positive, and are not logarithms.
    pub rho_unknowns: Vec<Rho>,
    pub mase: Vec<Mase>,
    pub is_trusted: bool,
    pub problems: Vec<Diagnostic>,
}

/// For each array over time, by its place in the spec and its other subscripts: the value at each time.
type Series = BTreeMap<(usize, Vec<Member>), BTreeMap<i64, f64>>;

/// `start` is that of the full fit, so that each peel is the fit that the shorter files would give.
pub fn retro(
    full: &Fit,
    start: &Start,
    peels: usize,
    monitor: Monitor,
) -> Result<Retro, Diagnostics> {
    let cutter = Cutter::new(full, peels)?;
    let (time, times) = (cutter.time, cutter.times);
    let (untimed, is_spoilt) = cutter.untimed(times[times.len() - peels - 1]);
    let numbers: Vec<u64> = (1..=peels as u64).collect();
    let warm = Start::at(full.model(), &full.optimum.x);
    let mut all = vec![Peel::of(full, 0, time.member(times[times.len() - 1]))];
    all.extend(tasks::run(
        monitor,
        &numbers,
        || (),
        |(), number| {
            let kept = times.len() - number as usize;
            let (peel, last) = (number as usize, times[kept - 1]);
            match fit_until(&cutter, last, [start, &warm]) {
                Ok(fit) => Peel {
                    predictions: hindcast::predict(&cutter, &fit, times[kept]),
                    ..Peel::of(&fit, peel, time.member(last))
                },
                Err(Diagnostics(errors)) => Peel {
                    peel,
                    last: time.member(last),
                    status: None,
                    objective: f64::NAN,
                    failure: errors.first().map(ToString::to_string),
                    estimates: Vec::new(),
                    series: Series::new(),
                    predictions: Vec::new(),
                },
            }
        },
    ));
    let usable: Vec<&Peel> = all[1..]
        .iter()
        .filter(|peel| peel.failure.is_none() && !is_spoilt)
        .collect();
    let (mut rho, mut rho_unknowns) = (Vec::new(), Vec::new());
    let model = full.model();
    let quantities: Vec<_> = model.quantities().collect();
    let logarithms = scale::logarithms(model);
    // A relative difference means something only for an amount.
    let is_amount = |unknown: &Unknown| {
        unknown.cells.iter().all(|cell| cell.lower.value >= 0.0)
            && !unknown
                .quantity
                .nodes
                .iter()
                .any(|node| model.graph.varies(*node) && logarithms[node.index()])
    };
    for (key, values) in all[0].series.iter().filter(|_| !is_spoilt) {
        let target = match key.0 < model.unknowns.len() {
            true if is_amount(&model.unknowns[key.0])
                && values.values().all(|&value| value > 0.0) =>
            {
                &mut rho_unknowns
            }
            true => continue,
            false => &mut rho,
        };
        let compared = usable.iter().filter_map(|peel| {
            let last = times[times.len() - 1 - peel.peel];
            let (year, value) = peel.series.get(key)?.range(..=last).next_back()?;
            Some((
                time.member(*year),
                (value - values.get(year)?) / values.get(year)?,
            ))
        });
        let (years, differences): (Vec<Member>, Vec<f64>) = compared.unzip();
        target.push(Rho {
            name: quantities[key.0].name.clone(),
            index: key.1.clone(),
            value: differences.iter().sum::<f64>() / years.len() as f64,
            years,
            differences,
        });
    }
    let mase = hindcast::scores(time, usable.iter().flat_map(|peel| &peel.predictions));
    Ok(Retro {
        is_trusted: !is_spoilt
            && all
                .iter()
                .all(|peel| peel.status == Some(Status::Converged)),
        problems: untimed.into_iter().chain(problems(&all[1..])).collect(),
        peels: all,
        rho,
        rho_unknowns,
        mase,
    })
}

/// From the first of the starts that converges.
fn fit_until(cutter: &Cutter, last: i64, starts: [&Start; 2]) -> Result<Fit, Diagnostics> {
    let engine = cutter.engine(last, |_| false)?;
    let optimum = match engine.optimise(starts[0]) {
        Ok(optimum) if optimum.outcome.is_minimum() => optimum,
        _ => engine.optimise(starts[1])?,
    };
    Ok(optimum.into_best_fit())
}

impl Peel {
    fn of(fit: &Fit, peel: usize, last: Member) -> Self {
        let (mut series, mut array) = (Series::new(), 0);
        let model = fit.model();
        let places: Vec<_> = model.quantities().collect();
        for (output, estimate) in fit.engine().outputs().zip(&fit.estimates) {
            while !std::ptr::eq(places[array], output.quantity) {
                array += 1;
            }
            let cells = &output.quantity.cells;
            if let Some(time) = cells
                .time_position()
                .filter(|_| estimate.kind == Kind::Report || !estimate.fixed)
            {
                let mut index = estimate.index.clone();
                index.remove(time);
                series
                    .entry((array, index))
                    .or_default()
                    .insert(cells.keys(output.cell)[time], estimate.value);
            }
        }
        Self {
            peel,
            last,
            status: Some(fit.status),
            objective: fit.objective,
            failure: tasks::failure(fit.optimum.outcome).map(str::to_owned),
            estimates: fit.estimates.clone(),
            series,
            predictions: Vec::new(),
        }
    }
}

fn problems(peels: &[Peel]) -> Vec<Diagnostic> {
    let failed = peels.iter().filter_map(|peel| {
        let message = format!(
            "the peel to {} failed: {}",
            peel.last,
            peel.failure.as_ref()?
        );
        Some(Diagnostic::warning("failed_peel", message).help("it is left out of rho and MASE"))
    });
    let mut problems: Vec<Diagnostic> = failed.collect();
    let singular = peels
        .iter()
        .filter(|peel| peel.status == Some(Status::Singular));
    let years = list(singular.map(|peel| peel.last.to_string()));
    if !years.is_empty() {
        let message = format!("the data to {years} do not determine every parameter");
        let advice = "these peels are kept in rho; what they leave undetermined has no standard error in retro.csv";
        problems.push(Diagnostic::warning("singular_peel", message).help(advice));
    }
    problems
}
