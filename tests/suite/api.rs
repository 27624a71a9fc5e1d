//! The Rust API. All that is used here is promised to keep working.

use crate::support::{Project, assert_close};

const MEAN: &str = "const shift = 0
dim site = [\"a\", \"b\"]
data y[site] = [1, 3]
param level = 0
param sigma in (0, inf) = 2
report fitted[s in site] = level + shift
observe counts[s in site]: y[s] ~ normal(mean = fitted[s], sd = sigma)";

#[test]
fn a_spec_is_varied_and_fitted_from_any_thread() {
    let project = Project::new().with("mean.redd", MEAN);
    let spec = redd::Spec::load(project.path("mean.redd")).unwrap();
    let varied = spec.set("shift", 0.5).fix("sigma", 4.0);
    let fit = std::thread::scope(|scope| scope.spawn(|| varied.fit()).join().unwrap()).unwrap();
    assert!(fit.is_trusted() && fit.problems().is_empty());
    assert_close(fit.estimate("level").unwrap().value, 1.5, 1e-9);
    let cell = fit.estimate("fitted[b]").unwrap();
    assert_eq!(
        (&*cell.name, &cell.index[..]),
        ("fitted", &["b".to_owned()][..])
    );
    assert_close(cell.se.unwrap(), 4.0 / 2f64.sqrt(), 1e-9);
    assert_close(
        fit.objective(),
        (16.0 * std::f64::consts::TAU).ln() + 1.0 / 16.0,
        1e-12,
    );
    assert_eq!(fit.estimates().len(), 4);
    assert!(fit.to_json().contains("\"status\": \"converged\""));

    assert_close(
        spec.fit().unwrap().estimate("sigma").unwrap().value,
        1.0,
        1e-7,
    );
    let error = redd::Spec::load(project.path("other.redd")).unwrap_err();
    assert_eq!(error.codes(), ["missing_file"]);
}

#[test]
fn a_template_is_fitted_with_its_warnings() {
    let template = "DATA_SECTION\n  init_number target\nINITIALIZATION_SECTION\n  x 9\n\
                    PARAMETER_SECTION\n  init_bounded_number x(0,5)\n  objective_function_value f\n\
                    PROCEDURE_SECTION\n  f = square(x - target);\n";
    let project = Project::new()
        .with("one.tpl", template)
        .with("one.dat", "3");
    let fit = redd::Spec::load(project.path("one.tpl"))
        .unwrap()
        .fit()
        .unwrap();
    assert!(fit.is_trusted());
    assert_close(fit.estimate("x").unwrap().value, 3.0, 1e-7);
    assert!(
        fit.problems()
            .iter()
            .any(|problem| problem.contains("bounds"))
    );
}

/// A normal mean with a known sd of 2. With n = 8 its error is 2 / √8, and its flat-prior posterior is normal.
const SERIES: &str = "dim year from \"counts.csv\" time
data \"counts.csv\" delimiter \";\" decimal \",\" { count[year]? }
param level = 0
report fitted[y in year] = level
observe counts[y in year]: count[y] ~ normal(mean = level, sd = 2)";
const COUNTS: [f64; 8] = [10.0, 12.0, 9.0, 13.0, 8.0, 11.0, 14.0, 11.0];
const ERROR: f64 = std::f64::consts::FRAC_1_SQRT_2;

fn counts(values: &[f64]) -> redd::Table {
    let years = (2001..).take(values.len());
    redd::Table::new()
        .numbers("year", years)
        .numbers("count", values.iter().copied())
}

fn series() -> redd::Spec {
    redd::Spec::parse(SERIES)
        .unwrap()
        .with_table("counts.csv", &counts(&COUNTS))
}

#[test]
fn a_table_stands_in_for_a_file() {
    let project = Project::new()
        .with("m.redd", SERIES)
        .with("counts.csv", "year;count\n2001;1,5");
    let spec = redd::Spec::load(project.path("m.redd")).unwrap();
    let level = |spec: &redd::Spec| spec.fit().unwrap().estimate("level").unwrap().value;
    assert_close(level(&spec), 1.5, 1e-12);
    let given = spec.with_table("counts.csv", &counts(&[1.234, f64::NAN, 0.1 + 0.2]));
    assert_close(level(&given), 0.767, 1e-12);
    assert_close(level(&spec), 1.5, 1e-12);

    let error = |file, table| spec.with_table(file, &table).fit().unwrap_err();
    assert_eq!(error("count.csv", counts(&[1.0])).codes(), ["unused_table"]);
    assert_eq!(
        error("counts.csv", counts(&[1.0]).numbers("more", [1, 2])).codes(),
        ["bad_table"]
    );
    assert!(
        error("counts.csv", counts(&[1.0, f64::INFINITY]))
            .to_string()
            .contains("row 3")
    );
    error("counts.csv", redd::Table::new());
}

#[test]
fn labels_in_a_table_arrive_as_they_were_given() {
    let text =
        "dim site from \"s.csv\"\ndata \"s.csv\" { n[site] }\nreport twice[s in site] = 2 * n[s]";
    let sites = ["Río, \"upper\"", "=1+1", "a;b"];
    let table = redd::Table::new()
        .labels("site", sites)
        .numbers("n", [1, 2, 3]);
    let fit = redd::Spec::parse(text)
        .unwrap()
        .with_table("s.csv", &table)
        .fit()
        .unwrap();
    let found: Vec<_> = fit
        .estimates()
        .iter()
        .map(|each| (&*each.index[0], each.value))
        .collect();
    assert_eq!(found, [(sites[0], 2.0), (sites[1], 4.0), (sites[2], 6.0)]);
}

#[test]
fn the_checks_and_the_sampler_match_closed_forms() {
    let spec = series();
    let posterior = spec.sample(&Default::default()).unwrap();
    assert!(posterior.is_trusted());
    assert_eq!(posterior.draws("fitted[2003]").unwrap().len(), 4000);
    let mut options = redd::BootstrapOptions::default();
    options.method = Some(redd::BootstrapMethod::Parametric);
    let bootstrap = spec.bootstrap(&options).unwrap();
    assert_eq!(bootstrap.replicates("level").unwrap().len(), 1000);
    for summary in [
        posterior.summary("level").unwrap(),
        bootstrap.summary("level").unwrap(),
    ] {
        assert_close(summary.mean, 11.0, 0.01);
        assert_close(summary.sd, ERROR, 0.08);
    }
    assert_ne!(
        spec.seed(2)
            .bootstrap(&options)
            .unwrap()
            .replicates("level"),
        bootstrap.replicates("level")
    );

    let (lower, upper) = spec
        .profile("level", &Default::default())
        .unwrap()
        .interval();
    assert_close(
        upper.unwrap() - lower.unwrap(),
        2.0 * 1.959_964 * ERROR,
        1e-4,
    );
    let optima = spec.jitter(&Default::default()).unwrap().optima();
    assert_eq!((optima.len(), optima[0].starts), (1, 100));
    // The peels' means are 11 and 10.5.
    assert_close(
        spec.retro(2).unwrap().rho("fitted").unwrap(),
        -0.25 / 11.0,
        1e-8,
    );
}

#[test]
fn the_objective_is_a_function_of_the_free_cells_on_their_own_scale() {
    let spec = redd::Spec::parse(MEAN).unwrap();
    let mut objective = spec.objective().unwrap();
    assert_eq!(objective.names(), ["level", "sigma"]);
    assert_eq!(objective.start(), [0.0, 2.0]);
    let (value, gradient) = objective.evaluate(&[1.0, 4.0]).unwrap();
    assert_close(
        value,
        (16.0 * std::f64::consts::TAU).ln() + 4.0 / 32.0,
        1e-12,
    );
    assert_close(gradient[0], -2.0 / 16.0, 1e-12);
    assert_close(gradient[1], 2.0 / 4.0 - 4.0 / 64.0, 1e-12);
    assert_eq!(
        objective.evaluate(&[1.0]).unwrap_err().codes(),
        ["bad_point"]
    );

    let mut held = spec.fix("level", 1.0).objective().unwrap();
    assert_eq!(held.names(), ["sigma"]);
    assert_eq!(held.evaluate(&[4.0]).unwrap(), (value, vec![gradient[1]]));
}

#[test]
fn a_result_is_saved_as_its_command_saves_it() {
    let project = Project::new().with("mean.redd", MEAN);
    let fit = redd::Spec::load(project.path("mean.redd"))
        .unwrap()
        .fit()
        .unwrap();
    fit.save(project.path("by_program")).unwrap();
    project.run("fit mean.redd --out by_command").exits(0);
    assert_eq!(
        project.read("by_program/estimates.csv"),
        project.read("by_command/estimates.csv")
    );
    project.run("compare by_program by_command").exits(0);
}

#[test]
fn options_out_of_range_are_errors() {
    let (mut sample, mut jitter) = (
        redd::SampleOptions::default(),
        redd::JitterOptions::default(),
    );
    (sample.chains, jitter.spread) = (0, f64::NAN);
    let spec = series();
    let errors = [
        spec.sample(&sample).unwrap_err(),
        spec.jitter(&jitter).unwrap_err(),
        spec.retro(0).unwrap_err(),
    ];
    errors
        .iter()
        .for_each(|error| assert_eq!(error.codes(), ["bad_option"]));
    assert_eq!(
        spec.fix("level", f64::NAN).fit().unwrap_err().codes(),
        ["bad_fix"]
    );
}

#[test]
fn work_is_cancelled_from_another_thread() {
    let cancel = redd::Cancel::default();
    let spec = series().with_cancel(&cancel);
    let mut endless = redd::BootstrapOptions::default();
    endless.replicates = 10_000_000;
    let stopped = std::thread::scope(|scope| {
        let running = scope.spawn(|| spec.bootstrap(&endless));
        std::thread::sleep(std::time::Duration::from_millis(300));
        cancel.cancel();
        running.join().unwrap()
    });
    // On a slow machine the first fit may not have ended.
    match stopped {
        Ok(partial) => {
            assert_eq!(partial.verdict(), redd::Verdict::Interrupted);
            assert!(partial.to_json().contains("\"failed\": 0,"));
        }
        Err(error) => assert_eq!(error.codes(), ["interrupted"]),
    }
    assert_eq!(spec.fit().unwrap_err().codes(), ["interrupted"]);
    assert_eq!(
        spec.sample(&Default::default()).unwrap_err().codes(),
        ["interrupted"]
    );
    assert!(
        spec.with_cancel(&redd::Cancel::default())
            .fit()
            .unwrap()
            .is_trusted()
    );
}
