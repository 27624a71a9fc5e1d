//! One model, written in many ways, gives one answer from every command.
//!
//! Each seed makes a model and its data. `REDD_EQUIVALENT_SPECS=50` tries more.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number};

const FIRST: usize = 2001;
/// What every form reports, in the same units.
const CELLS: [&str; 5] = ["trend", "spread", "share[2]", "level[2003]", "level[2012]"];

/// An index with a trend, and samples of ages.
struct Stock {
    has_effects: bool,
    /// Each error then carries on a share of the last one, which the spec computes from the data.
    is_autoregressive: bool,
    index: Vec<f64>,
    ages: Vec<[u32; 3]>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Form {
    as_log: bool,
    by_row: bool,
    weighted_shares: bool,
    raw_years: bool,
    other_units: bool,
    forecast: bool,
    /// An open bound, a closed one, or a logarithm.
    sd: usize,
}

impl Form {
    /// Each rewriting alone, and then a mixture.
    fn all(random: &mut StdRng) -> Vec<Self> {
        let of = |changed: [bool; 6], sd| {
            let [
                as_log,
                by_row,
                weighted_shares,
                raw_years,
                other_units,
                forecast,
            ] = changed;
            Self {
                as_log,
                by_row,
                weighted_shares,
                raw_years,
                other_units,
                forecast,
                sd,
            }
        };
        let alone = (0..8).map(|only| of(std::array::from_fn(|at| at == only), only.max(5) - 5));
        alone
            .chain([of(random.random(), random.random_range(0..3))])
            .collect()
    }
}

impl Stock {
    fn new(seed: u64, random: &mut StdRng) -> Self {
        let (years, trend) = (
            random.random_range(18..30),
            random.random_range(-0.05..0.05),
        );
        let mut noise = || 0.4 * random.sample::<f64, _>(StandardNormal);
        let index = (0..years)
            .map(|year| (5.0 + trend * f64::from(year) + noise()).exp())
            .collect();
        let mut sample = || [5, 20, 10].map(|least| least + random.random_range(0..10));
        Self {
            has_effects: seed % 3 == 1,
            is_autoregressive: seed % 3 == 2,
            index,
            ages: (0..years).map(|_| sample()).collect(),
        }
    }

    /// Its first `years`, as m.redd and its data.
    fn project(&self, form: Form, years: usize) -> Project {
        let unit = if form.other_units { 1e3 } else { 1.0 };
        let mut data = format!(
            "{},index,n,1,2,3\n",
            if form.by_row { "season" } else { "year" }
        );
        for (year, (index, ages)) in (FIRST..).zip(self.index.iter().zip(&self.ages)).take(years) {
            let total: u32 = ages.iter().sum();
            let divisor = if form.weighted_shares { total } else { 1 };
            let [a, b, c] = ages.map(|count| f64::from(count) / f64::from(divisor));
            data += &format!("{year},{},{total},{a},{b},{c}\n", index * unit);
        }
        let last = FIRST + years - 1 + if form.forecast { 3 } else { 0 };
        let (keys, rows, year, set) = match form.by_row {
            true => (
                "row",
                "dim row from rows of \"d.csv\"\ndata \"d.csv\" { when[row] in year = season }",
                "when[i]",
                "row",
            ),
            false => ("year", "", "i", "year"),
        };
        let (sd, origin) = (
            [
                "param sd in (0, inf) = 1",
                "param sd in [0, 10] = 1",
                "param log_sd = 0\nlet sd = exp(log_sd)",
            ][form.sd],
            if form.raw_years { 0 } else { 2010 },
        );
        let (effects, effect, process) = match self.has_effects {
            true => (
                "random u[year] = 0",
                " + u[y]",
                "process u ~ normal(mean = 0, sd = 0.1)",
            ),
            false => ("", "", ""),
        };
        let carried = match self.is_autoregressive {
            true => format!(
                " + (if i == first({set}) then 0 else 0.4 * (log(index[i - 1]) - centre[{year} - 1]))"
            ),
            false => String::new(),
        };
        let index = match form.as_log {
            true => format!("log(index[i]) ~ normal(mean = centre[{year}]{carried}, sd = sd)"),
            false => format!("index[i] ~ lognormal(meanlog = centre[{year}]{carried}, sdlog = sd)"),
        };
        let weight = if form.weighted_shares {
            "weight n[i]"
        } else {
            ""
        };
        let spec = format!(
            "dim year = {FIRST}..{last} time\ndim age = 1..3\n{rows}
             data \"d.csv\" {{ index[{keys}]?, n[{keys}]?, aged[{keys}, age]? }}
             param intercept = 0\nparam trend = 0\nparam share[age] simplex\n{sd}\n{effects}
             let centre[y in year] = intercept + trend * (y - {origin}){effect}
             observe survey[i in {set}]: {index}
             observe ages[i in {set}]: aged[i, :] ~ multinomial(p = share[:]) {weight}\n{process}
             report level[y in year] = exp(centre[y]) / {unit}\nreport spread = sd"
        );
        Project::new().with("m.redd", spec).with("d.csv", data)
    }
}

fn for_each_form(check: impl Fn(&Stock, &[Form])) {
    let seeds = std::env::var("REDD_EQUIVALENT_SPECS").map_or(3, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut random = StdRng::seed_from_u64(seed);
        println!("seed {seed}");
        check(&Stock::new(seed, &mut random), &Form::all(&mut random));
    }
}

/// Every figure that should not depend on the form, with how nearly.
fn figures(project: &Project) -> Vec<(String, f64)> {
    let mut figures = Vec::new();
    let mut add = |name: String, value: &Value| figures.push((name, number(value)));
    let fit = project.json("fit m.redd");
    for (method, fields) in [
        ("", ["value", "se"]),
        ("residual", ["mean", "sd"]),
        ("parametric", ["mean", "sd"]),
    ] {
        let command = format!("bootstrap m.redd --replicates 12 --method {method}");
        let found = if method.is_empty() {
            fit.clone()
        } else {
            project.json(&command)
        };
        for (cell, field) in CELLS
            .iter()
            .flat_map(|cell| fields.map(|field| (cell, field)))
        {
            add(
                format!("{method} {field} of {cell}"),
                &estimate(&found, cell)[field],
            );
        }
    }
    let ahead = project.json("residuals m.redd");
    for (check, field) in [0, 1]
        .into_iter()
        .flat_map(|check| ["standardised_rmse", "lag1", "runs_p"].map(|field| (check, field)))
    {
        // With random effects, only these show streaks.
        let found = Some(&fit["residual_checks"][check][field]).filter(|found| !found.is_null());
        add(
            format!("{field} of term {check}"),
            found.unwrap_or(&ahead["residual_checks"][check][field]),
        );
    }
    let retro = project.json("retro m.redd --peels 2");
    add("rho".into(), &retro["rho"][0]["value"]);
    add("mase".into(), &retro["mase"][0]["value"]);
    let profile = project.json("profile m.redd spread --points 6");
    add("lower limit".into(), &profile["lower"]);
    add("upper limit".into(), &profile["upper"]);
    figures
}

#[test]
fn every_command_agrees_on_every_form() {
    for_each_form(|stock, forms| {
        let expected = figures(&stock.project(Form::default(), stock.index.len()));
        for &form in forms {
            let found = figures(&stock.project(form, stock.index.len()));
            for ((name, found), (_, expected)) in found.iter().zip(&expected) {
                let is_same = (found - expected).abs() <= 1e-3 * expected.abs() + 1e-6;
                assert!(
                    is_same,
                    "{name} is {found} and not {expected}, with {form:?}"
                );
            }
        }
    });
}

#[test]
fn every_form_has_the_same_posterior() {
    for_each_form(|stock, forms| {
        // A flat prior on a logarithm is another model.
        let mixed = Form {
            sd: forms[8].sd % 2,
            ..forms[8]
        };
        let [plain, mixed] = [Form::default(), mixed]
            .map(|form| stock.project(form, stock.index.len()).json("sample m.redd"));
        for cell in CELLS {
            let (expected, found) = (estimate(&plain, cell), estimate(&mixed, cell));
            let error = |row: &Value| number(&row["sd"]) / number(&row["ess_bulk"]).sqrt();
            assert_within(
                number(&found["mean"]),
                number(&expected["mean"]),
                4.5 * error(expected).hypot(error(found)),
            );
        }
    });
}

#[test]
fn a_replicate_is_a_fit_to_simulated_files() {
    for_each_form(|stock, forms| {
        for &form in forms {
            let project = stock.project(form, stock.index.len());
            project.json("bootstrap m.redd --method parametric --replicates 2");
            project.json("simulate m.redd --new-effects --replicates 2 --out fake");
            let (fit, replicates) = (
                project.json("fit fake/2/m.redd --out again"),
                project.table("results/m/replicates.csv"),
            );
            for cell in CELLS {
                let found = estimate(&fit, cell);
                assert_within(
                    replicates[1].number(cell),
                    number(&found["value"]),
                    1e-3 * number(&found["se"]),
                );
            }
        }
    });
}

#[test]
fn a_peel_is_a_fit_to_cut_files() {
    for_each_form(|stock, forms| {
        for &form in forms {
            let (years, project) = (stock.index.len(), stock.project(form, stock.index.len()));
            let retro = project.json("retro m.redd --peels 3");
            let cut = stock
                .project(
                    Form {
                        forecast: false,
                        ..form
                    },
                    years - 3,
                )
                .json("fit m.redd");
            assert_close(
                number(&retro["peels"][3]["objective"]),
                number(&cut["objective"]),
                1e-9,
            );
        }
    });
}
