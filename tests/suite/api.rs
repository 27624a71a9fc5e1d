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
