//! `redd sample`, against posteriors that are known in closed form.

use std::f64::consts::PI;

use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

fn project(spec: &str) -> Project {
    Project::new().with("model.redd", spec)
}

fn sample(spec: &str) -> Value {
    project(spec).json("sample model.redd --draws 2000 --warmup 500")
}

/// The mean to four Monte Carlo standard errors, and the standard deviation to 7%.
#[track_caller]
fn assert_moments(document: &Value, cell: &str, mean: f64, variance: f64) {
    let row = estimate(document, cell);
    let error = (variance / number(&row["ess_bulk"])).sqrt();
    assert_within(number(&row["mean"]), mean, 4.0 * error);
    assert_close(number(&row["sd"]), variance.sqrt(), 0.07);
}

#[track_caller]
fn assert_beta(document: &Value, cell: &str, a: f64, b: f64) {
    let mean = a / (a + b);
    assert_moments(document, cell, mean, mean * (1.0 - mean) / (a + b + 1.0));
}

#[test]
fn each_kind_of_bound_gives_its_conjugate_posterior() {
    let document = sample(
        "dim i = 1..3
        data y[i] = [1, 0, 2]
        param free = 0
        param above in (0, inf) = 1
        param closed in [0, inf) = 0
        param below in (-inf, 5) = 1
        param between in (0, 1) = 0.5
        param wide in [-10, 30] = 0
        param implied = 1
        random latent in (0, inf) = 1
        prior free ~ normal(mean = 5, sd = 1)
        prior above ~ gamma(shape = 2, rate = 1)
        prior closed ~ exponential(rate = 2)
        prior between ~ beta(shape1 = 0.5, shape2 = 2)
        prior implied ~ gamma(shape = 1.5, rate = 1)
        process effect: latent ~ gamma(shape = 3, rate = 2)
        observe a[k in i]: y[k] ~ normal(mean = free, sd = 1)
        observe b[k in i]: y[k] ~ poisson(mean = above)
        observe c[k in i]: y[k] ~ poisson(mean = closed)
        observe d[k in i]: y[k] ~ poisson(mean = 5 - below)
        observe e[k in i]: y[k] ~ binomial(size = 2, p = between)
        observe f[k in i]: y[k] ~ binomial(size = 4, p = (wide + 10) / 40)
        observe g[k in i]: y[k] ~ poisson(mean = implied)
        observe h[k in i]: y[k] ~ poisson(mean = latent)
        report share = (wide + 10) / 40",
    );
    assert_moments(&document, "free", 2.0, 0.25);
    for (name, shape, rate) in [
        ("above", 5.0, 4.0),
        ("closed", 4.0, 5.0),
        ("implied", 4.5, 4.0),
        ("latent", 6.0, 5.0),
    ] {
        assert_moments(&document, name, shape / rate, shape / rate / rate);
    }
    assert_moments(&document, "below", 5.0 - 4.0 / 3.0, 4.0 / 9.0);
    assert_beta(&document, "between", 3.5, 5.0);
    assert_beta(&document, "share", 4.0, 10.0);
    let codes = problem_codes(&document);
    assert_eq!(codes.iter().filter(|code| **code == "no_prior").count(), 1);
}

#[test]
fn a_simplex_and_a_sum_to_zero_give_their_conjugate_posteriors() {
    let document = sample(
        "dim age = 1..4
        data aged[age] = [0, 2, 9, 4]
        data alpha[age] = [1.5, 1, 2, 0.5]
        param p[age] simplex
        param flat[age] simplex
        param dev[age] sum_to_zero
        prior p ~ dirichlet(alpha = alpha[:])
        prior dev ~ normal(mean = 0, sd = 1)
        observe ages: aged[:] ~ multinomial(p = p[:])
        observe again: aged[:] ~ multinomial(p = flat[:])
        observe levels[a in age]: aged[a] ~ normal(mean = dev[a], sd = 1)
        report total = sum(p[:])
        report nothing = sum(dev[:])",
    );
    for (age, count, alpha) in [(1, 0.0, 1.5), (2, 2.0, 1.0), (3, 9.0, 2.0), (4, 4.0, 0.5)] {
        assert_beta(
            &document,
            &format!("p[{age}]"),
            count + alpha,
            20.0 - count - alpha,
        );
        assert_beta(
            &document,
            &format!("flat[{age}]"),
            count + 1.0,
            18.0 - count,
        );
        assert_moments(
            &document,
            &format!("dev[{age}]"),
            (count - 3.75) / 2.0,
            0.5 * 0.75,
        );
    }
}

#[test]
fn truncation_keeps_a_constant_that_depends_on_parameters() {
    // With no data, each prior must come back as it was declared; without the constant it would not.
    let document = sample(
        "param centre = 0
        param x = 1
        param half = 1
        prior centre ~ normal(mean = 0, sd = 1)
        prior x ~ normal(mean = centre, sd = 1) truncated (0, 2)
        prior half ~ normal(mean = 0, sd = 1) truncated (0, inf)",
    );
    assert_moments(&document, "centre", 0.0, 1.0);
    assert_moments(&document, "half", (2.0 / PI).sqrt(), 1.0 - 2.0 / PI);
}

#[test]
fn an_inequality_cuts_the_posterior_even_from_a_start_that_breaks_it() {
    let document = sample(
        "param a = 0
        param b = 1
        prior a ~ normal(mean = 0, sd = 1)
        prior b ~ normal(mean = 0, sd = 1)
        constraint order: a >= b",
    );
    // The larger of two standard normals.
    assert_moments(&document, "a", 1.0 / PI.sqrt(), 1.0 - 1.0 / PI);
    assert_eq!(document["divergences"], 0);
}

#[test]
fn a_regression_on_raw_years_needs_no_scaling() {
    let document = sample(
        "dim year = 2001..2011
        let run[y in year] = 400_000 + 5000 * (y - 2006)
        param intercept = 0
        param slope = 0
        observe runs[y in year]: run[y] ~ normal(mean = intercept + slope * y, sd = 20_000)",
    );
    let variance = 4e8 / 110.0;
    assert_moments(&document, "slope", 5000.0, variance);
    assert_moments(
        &document,
        "intercept",
        4e5 - 5000.0 * 2006.0,
        4e8 / 11.0 + variance * 2006.0 * 2006.0,
    );
}

/// The density grows without limit as `tau` falls, and the penalty hides that `tau` is a scale.
const FUNNEL: &str = "dim site = 1..8
param tau in (0, inf) = 1
param effect[site] in (-50, 50) = 0
prior tau ~ gamma(shape = 0.3, rate = 1)
penalty sites[s in site] = log(tau) + (effect[s] / tau)^2 / 2";

#[test]
fn divergences_fail_the_run_and_name_their_cause() {
    let project = project(FUNNEL);
    let document = project
        .run("sample model.redd --chains 10 --json")
        .exits(3)
        .json();
    assert_eq!(document["status"], "not_converged");
    assert!(problem_codes(&document).contains(&"divergences"));
    assert_eq!(document["implicated"][0]["name"], "tau");
    assert!(number(&document["implicated"][0]["percentile"]) < 30.0);
    let flags = project.table("results/model/sampler.csv");
    let flagged: f64 = flags.iter().map(|row| row.number("divergent__")).sum();
    assert_eq!(flagged, number(&document["divergences"]));
}

#[test]
fn rare_divergences_fail_the_run_if_they_gather_in_a_tail() {
    // Beyond 3.6 the density is not a number, and about one trajectory in a thousand gets there.
    let spec = "param x = 0
        prior x ~ normal(mean = 0, sd = 1)
        penalty edge = 1e-9 * sqrt(3.6 - x)";
    let run = project(spec).run("sample model.redd --draws 20000 --json");
    let document = run.exits(3).json();
    assert!(number(&document["divergences"]) < 0.002 * 80_000.0);
    assert_eq!(problem_codes(&document), ["divergences"]);
    assert!(number(&document["implicated"][0]["percentile"]) > 50.0);
}

#[test]
fn a_tail_that_bends_sharply_needs_more_effective_draws() {
    let spec = FUNNEL.replace("shape = 0.3", "shape = 2");
    let run = project(&spec).run("sample model.redd --draws 3000 --json");
    let document = run.exits(3).json();
    let mut problems = document["problems"].as_array().unwrap().iter();
    let sharp = problems.find(|each| each["code"] == "sharp_tail").unwrap();
    let message = sharp["message"].as_str().unwrap();
    assert!(message.contains("`tau` is low, so that tail needs 1600"));
}

#[test]
fn the_draws_are_doubled_until_the_diagnostics_pass() {
    // Single steps mix slowly.
    let project = project(SMALL);
    let run = |options: &str, status| {
        let command =
            format!("sample model.redd --max-depth 1 --target-accept 0.97 --json {options}");
        let document = project.run(&command).exits(status).json();
        (
            number(&document["draws"]),
            project.read("results/model/draws.csv"),
        )
    };
    let (draws, saved) = run("--threads 1", 0);
    assert!([8e3, 16e3, 32e3, 64e3].contains(&draws), "{draws}");
    assert_eq!(run("--threads 3", 0).1, saved);
    assert_eq!(run("--draws 1000", 3).0, 4000.0);
    assert_eq!(run("--draws 400 --max-draws 900", 3).0, 3600.0);
    assert_eq!(project.json("sample model.redd")["draws"], 4000);
    let backwards = project.run("sample model.redd --draws 900 --max-draws 400");
    assert!(backwards.exits(2).stderr.contains("from 900"));
}

#[test]
fn only_the_draws_named_are_saved_but_all_are_summarised() {
    let project = project(SMALL);
    let all = project.json("sample model.redd");
    let some = project.json("sample model.redd --save doubled,m");
    assert_eq!(some["estimates"], all["estimates"]);
    let draws = project.read("results/model/draws.csv");
    assert!(draws.starts_with(".chain,.iteration,.draw,m,doubled\n"));
    let values = project.table("results/model/draws.csv");
    let mean = values.iter().map(|row| row.number("doubled")).sum::<f64>() / 4000.0;
    assert_within(number(&estimate(&all, "doubled")["mean"]), mean, 1e-12);
    project.run("report model.redd").exits(0);
    let slip = project.run("sample model.redd --save dubled").exits(2);
    assert!(slip.stderr.contains("did you mean `doubled`?"));
}

#[test]
fn a_mean_that_the_draws_cannot_estimate_is_marked() {
    // A uniform to the power -k is Pareto with shape k.
    let project = project(
        "param z = 0
        prior z ~ normal(mean = 0, sd = 1)
        report mild = normal_cdf(z)^(-0.1)
        report wild = -1 / normal_cdf(z)
        report above = if z > 2 then 1 else 0",
    );
    let shown = project
        .run("sample model.redd --draws 10000")
        .exits(0)
        .stdout;
    let document: Value = serde_json::from_str(&project.read("results/model/sample.json")).unwrap();
    for (name, shape, tolerance) in [("mild", 0.1, 0.25), ("wild", 1.0, 0.45)] {
        assert_within(
            number(&estimate(&document, name)["pareto_k"]),
            shape,
            tolerance,
        );
    }
    for row in project.table("results/model/sample.csv") {
        let (name, heavy) = (row.text("name"), row.text("name") == "wild");
        assert_eq!(estimate(&document, name)["heavy_tailed"], heavy);
        assert_eq!(row.text("heavy_tailed") == "TRUE", heavy);
        let line = shown.lines().find(|line| line.trim().starts_with(name));
        assert_eq!(line.unwrap().contains('*'), heavy);
    }
    assert!(shown.contains("Quote the median"));
}

/// `sam` passes too, but takes too long to run here.
#[test]
fn every_starter_passes_with_the_defaults() {
    for name in [
        "ricker",
        "run-reconstruction",
        "surplus-production",
        "catch-at-age",
        "state-space",
        "spawner-recruit-ages",
    ] {
        let project = Project::new();
        project.run(&format!("new m --template {name}")).exits(0);
        assert_eq!(project.json("sample m/m.redd")["status"], "converged");
    }
}

#[test]
fn chains_in_different_modes_fail_the_run() {
    let spec =
        "data y = 4\nparam x in (-9, 9) = 0.1\nobserve seen: y ~ normal(mean = x^2, sd = 0.1)";
    let document = project(spec)
        .run("sample model.redd --chains 8 --draws 200 --json")
        .exits(3)
        .json();
    assert!(number(&estimate(&document, "x")["rhat"]) > 1.2);
    assert!(problem_codes(&document).contains(&"high_rhat"));
}

#[test]
fn a_posterior_that_does_not_exist_fails_the_run() {
    let spec =
        "data y = 4\nparam a = 0\nparam b = 0\nobserve seen: y ~ normal(mean = a + b, sd = 1)";
    let run = project(spec)
        .run("sample model.redd --draws 200 --warmup 200 --json")
        .exits(3);
    assert!(problem_codes(&run.json()).contains(&"no_prior"));
}

const SMALL: &str = "dim gear = [\"net\", \"hook, long\"]
dim year = 1990..1991
param q[gear, year] = 0
param m = 0.2 fixed
prior q ~ normal(mean = 0, sd = 1)
report doubled = 2 * q[\"net\", 1991] + m";

#[test]
fn draws_are_laid_out_for_r_and_do_not_depend_on_threads() {
    let project = project(SMALL);
    let draws = |options: &str| {
        project
            .run(&format!(
                "sample model.redd --chains 3 --draws 500 --thin 2 {options}"
            ))
            .exits(0);
        project.read("results/model/draws.csv")
    };
    assert_ne!(draws("--seed 2"), draws("--threads 1"));
    assert_eq!(draws("--threads 1"), draws("--threads 3"));
    let rows = project.table("results/model/draws.csv");
    assert_eq!(rows.len(), 1500);
    assert_eq!(
        [".chain", ".iteration", ".draw"].map(|name| rows[501].number(name)),
        [2.0, 2.0, 502.0]
    );
    for row in &rows {
        assert_eq!(
            row.number("doubled"),
            2.0 * row.number("q[net,1991]") + row.number("m")
        );
    }
    let mean = rows
        .iter()
        .map(|row| row.number("q[hook, long,1990]"))
        .sum::<f64>()
        / 1500.0;
    assert_within(
        project.table("results/model/sample.csv")[2].number("mean"),
        mean,
        1e-12,
    );
}

/// Presses Ctrl-C after so many milliseconds.
#[cfg(unix)]
pub fn interrupt(command: &mut std::process::Command, wait: u64) -> crate::support::Run {
    use std::process::{Command, Stdio};
    let child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    std::thread::sleep(std::time::Duration::from_millis(wait));
    let signal = format!("kill -INT {}", child.id());
    Command::new("sh").args(["-c", &signal]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    crate::support::Run {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_draws_so_far() {
    let project = project(SMALL);
    // On a busy machine the signal may come before the first draw; then wait longer.
    for wait in [300, 1500, 8000] {
        let mut command =
            project.command("sample model.redd --draws 100000 --thin 1000 --warmup 100");
        let status = interrupt(&mut command, wait).status;
        if project.path("results/model/sample.json").exists() {
            let document: Value =
                serde_json::from_str(&project.read("results/model/sample.json")).unwrap();
            assert_eq!(
                (status, &document["status"]),
                (Some(130), &"interrupted".into())
            );
            return assert_eq!(
                document["draws"],
                project.table("results/model/draws.csv").len()
            );
        }
    }
    panic!("no draws were kept");
}

/// Figures that depend on the draws vary between processors, so they are masked.
pub fn masked(text: &str) -> String {
    let mut masked = String::new();
    for character in text.chars() {
        if !character.is_ascii_digit() {
            masked.push(character);
        } else if !masked.ends_with('#') {
            masked.push('#');
        }
    }
    masked
}

#[test]
fn each_problem_says_what_to_do() {
    let normal = "param x = 0\nprior x ~ normal(mean = 0, sd = 1)\n";
    let cases = [
        (
            "param x = 1 fixed\nprior x ~ normal(mean = 0, sd = 1)".to_owned(),
            "",
            1,
        ),
        (format!("{normal}constraint level: x == 1"), "", 1),
        (
            format!("{normal}constraint high: x >= 1\nconstraint low: x <= -1"),
            "",
            1,
        ),
        (normal.to_owned(), "--draws 100000000", 2),
        (normal.to_owned(), "--draws 3 --warmup 100", 3),
        (format!("{normal}report root = sqrt(x + 1)"), "", 0),
        (normal.to_owned(), "--max-depth 1 --draws 5000", 0),
        (
            "data y = 2\nparam x = 0\nobserve seen: y ~ least_squares(fitted = x)".to_owned(),
            "",
            0,
        ),
        (
            "data y = 4\nparam x in (-9, 9) = 0.1\nobserve seen: y ~ normal(mean = x^2, sd = 0.1)"
                .to_owned(),
            "--chains 8 --draws 200",
            3,
        ),
    ];
    let shown = cases.map(|(spec, options, status)| {
        masked(
            &project(&spec)
                .run(&format!("sample model.redd {options}"))
                .exits(status)
                .stderr,
        )
    });
    let funnel = project(FUNNEL)
        .run("sample model.redd --chains 10 --json")
        .json();
    let mut problems = funnel["problems"].as_array().unwrap().iter();
    let diverged = problems.find(|each| each["code"] == "divergences").unwrap();
    // Which effects follow `tau` in the list is a matter of chance.
    let message = diverged["message"]
        .as_str()
        .unwrap()
        .split_inclusive("is low")
        .next();
    let diverged = masked(&format!(
        "divergences\n{}\n{}",
        message.unwrap(),
        diverged["help"]
    ));
    insta::assert_snapshot!(shown.concat() + &diverged);
}
