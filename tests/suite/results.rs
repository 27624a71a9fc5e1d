//! What `check`, `fit`, `eval` and `bench` print and save, on a model with a closed form.

use std::f64::consts::TAU;

use serde_json::json;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

const SPEC: &str = r#"
const sd = 2
dim year = 2001..2004 time
dim site = ["=1+1", "a, b"]
data "counts.csv" where method = "weir" { count[year, site]? }
param base = 1 # Mean count at the first site
param extra = 0
report level[s in site] = base + (if s == "a, b" then extra else 0)
observe counts[y in year, s in site]: count[y, s] ~ normal(mean = level[s], sd = sd)
"#;

/// Means of 13 (from four counts) and 22 (from three), with squared errors that sum to 28.
const COUNTS: &str = r#"Weir counts
year,site,method,count
2000,=1+1,weir,99
2001,=1+1,weir,10
2002,=1+1,weir,12
2003,=1+1,weir,14
2004,=1+1,weir,16
2001,"a, b",weir,20
2002,"a, b",weir,NA
2003,"a, b",weir,22
2004,"a, b",weir,24
2004,"a, b",tower,99
"#;

pub fn project() -> Project {
    Project::new()
        .with("means.redd", SPEC)
        .with("counts.csv", COUNTS)
}

fn objective(squares: f64) -> f64 {
    3.5 * (TAU * 4.0).ln() + squares / 8.0
}

#[test]
fn check_shows_what_was_read() {
    let project = project();
    let check = project.json("check means.redd");
    let counts = ["rows_used", "rows_filtered", "rows_outside", "missing"];
    assert_eq!(
        counts.map(|name| number(&check["files"][0][name])),
        [8.0, 1.0, 1.0, 1.0]
    );
    insta::assert_snapshot!(project.run("check means.redd").exits(0).stdout);
    assert!(!project.path("results").exists());
}

#[test]
fn fit_prints_one_screen() {
    let run = project().run("fit means.redd --out here").exits(0);
    let (before, after) = run.stdout.split_once("largest gradient").unwrap();
    insta::assert_snapshot!(format!("{before}…\n{}", after.split_once('\n').unwrap().1));
    assert_eq!(run.stderr, "");
}

#[test]
fn long_arrays_are_cut_to_a_screen() {
    let project = Project::from("specs/kuskokwim");
    let lines = |options| {
        project
            .run(&format!("fit revised.redd {options}"))
            .exits(0)
            .stdout
    };
    assert!(lines("").lines().count() <= 40);
    assert!(lines("").lines().all(|line| line.chars().count() <= 100));
    assert!(lines("").contains("run[2017]") && !lines("").contains("run[1990]"));
    assert!(lines("--all").contains("run[1990]"));
    assert_eq!(lines("--quiet"), "");
}

#[test]
fn fit_saves_what_it_prints() {
    let project = project();
    let run = project
        .run("fit means.redd --json --set sd=2 --seed 7")
        .exits(0);
    assert_eq!(run.stdout, project.read("results/means/fit.json"));
    let fit = run.json();
    assert_eq!(
        (&fit["format"], &fit["command"]),
        (&json!(1), &json!("fit"))
    );
    assert_eq!(
        (&fit["seed"], &fit["options"]["set"]),
        (&json!(7), &json!({"sd": "2"}))
    );
    assert_eq!(fit["version"], env!("CARGO_PKG_VERSION"));
    assert!(
        fit["hashes"]
            .as_object()
            .unwrap()
            .keys()
            .eq(["counts.csv", "means.redd"])
    );
    assert_close(number(&fit["objective"]), objective(28.0), 1e-12);
    assert_close(number(&fit["aic"]), 2.0 * objective(28.0) + 4.0, 1e-12);
    assert_eq!(
        (&fit["terms"][0]["count"], &fit["terms"][0]["skipped"]),
        (&json!(7), &json!(1))
    );
    assert_eq!(
        estimate(&fit, "base")["description"],
        "Mean count at the first site"
    );

    let estimates = project.table("results/means/estimates.csv");
    assert_eq!(
        (estimates[2].text("site"), estimates[3].text("site")),
        ("'=1+1", "a, b")
    );
    assert_close(estimates[3].number("value"), 22.0, 1e-9);
    assert_close(estimates[3].number("se"), 2.0 / 3f64.sqrt(), 1e-9);
    let residuals = project.table("results/means/residuals.csv");
    let first = ["year", "observed", "fitted", "residual", "standardised"];
    for (column, expected) in first.into_iter().zip([2001.0, 10.0, 13.0, -3.0, -1.5]) {
        assert_close(residuals[0].number(column), expected, 1e-9);
    }
    assert_eq!(residuals.len(), 7);
    let pairs = project.table("results/means/correlation.csv");
    assert_eq!(
        (pairs.len(), pairs[0].text("first"), pairs[0].text("second")),
        (1, "base", "extra")
    );
    assert_close(pairs[0].number("correlation"), -(3f64 / 7.0).sqrt(), 1e-9);
}

#[test]
fn correlations_are_as_asked_and_never_stale() {
    let project = project();
    project.json("fit means.redd --correlations all");
    assert_eq!(project.table("results/means/correlation.csv").len(), 6);
    project.json("fit means.redd --correlations none");
    assert!(!project.path("results/means/correlation.csv").exists());
}

#[test]
fn a_result_not_to_be_trusted_is_saved_and_exits_with_3() {
    let project = project().with(
        "means.redd",
        SPEC.replace("= base +", "= base + twin +") + "param twin = 0",
    );
    let run = project.run("fit means.redd --quiet").exits(3);
    assert!(run.stderr.contains("twin"), "{}", run.stderr);
    assert!(
        project
            .read("results/means/fit.json")
            .contains("\"singular\"")
    );
}

#[test]
fn options_that_name_nothing_exit_with_2() {
    for options in ["--set sdd=3", "--set sd=wide", "--fix bse=1", "--ind a.dat"] {
        project().run(&format!("fit means.redd {options}")).exits(2);
    }
    let fit = project().json("fit means.redd --fix base=12");
    assert_close(number(&estimate(&fit, "extra")["value"]), 10.0, 1e-9);
}

#[test]
fn eval_works_at_the_start_a_fit_or_a_par_file() {
    let project = project();
    let start = project.json("eval means.redd");
    let squares = 28.0 + 4.0 * 144.0 + 3.0 * 441.0;
    assert_close(number(&start["objective"]), objective(squares), 1e-12);
    assert_close(
        number(&estimate(&start, "base")["gradient"]),
        -(48.0 + 63.0) / 4.0,
        1e-12,
    );
    assert_close(
        number(&estimate(&start, "extra")["gradient"]),
        -63.0 / 4.0,
        1e-12,
    );
    insta::assert_snapshot!(project.run("eval means.redd --out here").exits(0).stdout);

    project.json("fit means.redd");
    project.write(
        "a.par",
        "# Number of parameters = 2 Objective function value = 1\n# base:\n13\n# extra:\n 9.0e0\n",
    );
    for at in ["results/means", "results/means/fit.json", "a.par"] {
        let at_fit = project.json(&format!("eval means.redd --at {at}"));
        assert_close(number(&at_fit["objective"]), objective(28.0), 1e-12);
        assert_within(number(&at_fit["max_gradient"]), 0.0, 1e-8);
        assert!(problem_codes(&at_fit).is_empty());
    }
    let refit = project.json("fit means.redd --start a.par");
    assert_close(number(&refit["objective"]), objective(28.0), 1e-12);
}

#[test]
fn values_that_do_not_suit_the_spec_are_explained() {
    let project = project();
    project.json("fit means.redd --set sd=3 --out other");
    let mut errors = project
        .run("eval means.redd --at other/fit.json")
        .exits(0)
        .stderr;
    for (par, status) in [
        ("# base:\n1 2\n", 1),
        ("# base:\n-nan\n", 1),
        ("year,count\n", 1),
        ("# r:\n1\n", 1),
        ("# base:\n1\n# extras:\n2\n", 0),
    ] {
        project.write("a.par", par);
        errors += &project
            .run("eval means.redd --at a.par")
            .exits(status)
            .stderr;
    }
    insta::assert_snapshot!(errors);
}

#[test]
fn bench_times_each_stage_of_the_same_fit() {
    let bench = project().json("bench means.redd");
    for stage in ["compile_s", "gradient_s", "fit_s", "errors_s"] {
        assert!(number(&bench[stage]) >= 0.0, "{stage}");
    }
    assert_close(number(&bench["objective"]), objective(28.0), 1e-12);
}

#[test]
fn the_library_gives_the_same_fit() {
    let project = project();
    let spec = redd::Spec::load(project.path("means.redd")).unwrap();
    let fit = spec
        .set("sd", 9)
        .set("sd", 4)
        .fix("base", 12.0)
        .fit()
        .unwrap();
    let level = fit.estimate("level[a, b]").unwrap();
    assert_close(level.value, 22.0, 1e-9);
    assert_close(level.se.unwrap(), 4.0 / 3f64.sqrt(), 1e-9);
    assert!(fit.is_trusted() && fit.problems().is_empty());
    let json: serde_json::Value = serde_json::from_str(&fit.to_json()).unwrap();
    let printed = project.json("fit means.redd --set sd=4 --fix base=12");
    assert_eq!(
        (&json["estimates"], &json["hashes"]),
        (&printed["estimates"], &printed["hashes"])
    );
    let error = redd::Spec::load(project.path("absent.redd")).unwrap_err();
    assert_eq!(error.codes(), ["missing_file"]);
}

#[test]
fn a_label_is_never_a_formula_in_any_csv_file() {
    let project = project().with(
        "study.toml",
        "spec = 'means.redd'\nbase.name = '=2+2'\n[grid]\nomit = [{ site = '=1+1', year = 2001 }]",
    );
    for command in [
        "fit means.redd --correlations all",
        "bootstrap means.redd --replicates 3",
        "jitter means.redd --starts 2",
        "retro means.redd --peels 1",
        "profile means.redd level[=1+1]",
        "simulate means.redd",
        "sample means.redd --chains 1 --draws 20 --warmup 20",
        "study study.toml",
        "compare =out =out",
    ] {
        let run = project.run(&format!("{command} --out =out"));
        assert!(matches!(run.status, Some(0 | 3)), "{}", run.stderr);
    }
    let mut guarded = 0;
    for entry in std::fs::read_dir(project.path("=out")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension() == Some("csv".as_ref()) {
            let mut reader = csv::ReaderBuilder::new()
                .has_headers(false)
                .from_path(&path)
                .unwrap();
            let rows: Vec<_> = reader.records().map(Result::unwrap).collect();
            let has = |start| rows.iter().flatten().any(|cell| cell.starts_with(start));
            assert!(!has("="), "{}", path.display());
            guarded += usize::from(has("'="));
        }
    }
    assert!(guarded >= 10, "{guarded}");
}
