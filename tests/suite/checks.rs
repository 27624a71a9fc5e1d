//! Bootstrap, jitter, retro, profile, simulate and compare, against closed forms.

use crate::estimation::sample;
use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

const NORMAL: &str = "param mu = 0\nparam sigma in (0, inf) = 1\nreport cube = mu^3
report level[y in year] = mu\nobserve xs[y in year]: x[y] ~ normal(mean = mu, sd = sigma)";

#[test]
fn the_bootstrap_of_a_mean_has_its_known_spread() {
    let project = sample(NORMAL);
    for method in ["residual", "parametric"] {
        let found = project.json(&format!(
            "bootstrap model.redd --replicates 4000 --method {method}"
        ));
        assert_eq!(
            (&found["replicates"], &found["failed"]),
            (&4000.into(), &0.into())
        );
        assert_within(number(&estimate(&found, "mu")["mean"]), 5.0, 0.04);
        assert_close(number(&estimate(&found, "mu")["sd"]), 0.5f64.sqrt(), 0.04);
        // The estimate of a variance is short by one part in n.
        let rows = project.table("results/model/replicates.csv");
        let squares: f64 = rows.iter().map(|row| row.number("sigma").powi(2)).sum();
        assert_close(squares / 4000.0, 3.5, 0.03);
    }
}

#[test]
fn refits_agree_on_any_number_of_threads() {
    let project = Project::from("specs/kuskokwim");
    for command in [
        "bootstrap revised.redd --replicates 40",
        "jitter revised.redd --starts 8",
    ] {
        let on = |threads: u32| project.json(&format!("{command} --threads {threads}"));
        assert_eq!(on(1), on(3));
    }
}

#[test]
fn counts_are_not_resampled() {
    let project =
        sample("param rate in (0, inf) = 1\nobserve xs[y in year]: x[y] ~ poisson(mean = rate)");
    let run = project
        .run("bootstrap model.redd --replicates 2000 --json")
        .exits(0);
    assert_close(
        number(&estimate(&run.json(), "rate")["sd"]),
        (5.0f64 / 8.0).sqrt(),
        0.05,
    );
    insta::assert_snapshot!(run.stderr);
}

#[test]
fn failed_refits_are_counted() {
    let project = sample(
        "param mu = 0\nobserve xs[y in year]: x[y] ~ normal(mean = mu, sd = 2)
         penalty cliff = if mu > 5.5 then 1e3 else 0\nreport root = sqrt(mu - 4.5)",
    );
    let run = project
        .run("bootstrap model.redd --replicates 400 --method parametric --json")
        .exits(3);
    // The mean exceeds 5.5 with probability 0.24.
    let failed = number(&run.json()["failed"]);
    assert_within(failed, 96.0, 30.0);
    assert_eq!(
        project.table("results/model/replicates.csv").len() as f64,
        400.0 - failed
    );
    insta::assert_snapshot!(run.stderr);
}

#[test]
fn jitter_finds_a_better_optimum_and_fit_can_start_there() {
    let project = Project::new().with(
        "model.redd",
        "param x = 0.4\npenalty wells = (x^2 - 1)^2 + x^3 / 3 - x + 2 * (x - x^3 / 3)",
    );
    let run = project
        .run("jitter model.redd --starts 60 --spread 1 --json")
        .exits(0);
    let optima = run.json()["optima"].clone();
    assert_eq!(optima.as_array().unwrap().len(), 2);
    assert_close(number(&optima[0]["objective"]), -2.0 / 3.0, 1e-10);
    assert_eq!(
        number(&optima[0]["starts"]) + number(&optima[1]["starts"]),
        60.0
    );
    assert_eq!(optima[1]["differences"][0]["name"], "x");
    let fit = project.json("fit model.redd --start results/model/best.json");
    assert_close(number(&estimate(&fit, "x")["value"]), -1.0, 1e-10);
    insta::assert_snapshot!(run.stderr);
}

#[test]
fn mohns_rho_and_mase_of_a_running_mean() {
    let project = sample(NORMAL);
    let found = project.json("retro model.redd --peels 2");
    let means = [31.0 / 7.0, 4.0f64];
    assert_eq!(found["rho"][0]["name"], "level");
    assert_eq!(found["rho"][0]["years"], serde_json::json!([2007, 2006]));
    assert_close(
        number(&found["rho"][0]["value"]),
        (means[0] + means[1]) / 10.0 - 1.0,
        1e-9,
    );
    let mase = ((9.0 / means[0]).ln() + (7.0 / means[1]).ln()) / (9.0f64 / 5.0).ln();
    assert_close(number(&found["mase"][0]["value"]), mase, 1e-9);
    insta::assert_snapshot!(
        project
            .run("retro model.redd --peels 2")
            .stdout
            .replace('\\', "/")
    );
}

#[test]
fn a_peel_is_a_fit_to_files_cut_short() {
    let project = Project::from("specs/kuskokwim");
    project.json("retro revised.redd --peels 2");
    for file in [
        "harvest.csv",
        "weir.csv",
        "aerial.csv",
        "inriver.csv",
        "weekly.csv",
    ] {
        let text = project.read(file);
        let kept = text
            .lines()
            .filter(|line| !line.starts_with("2016") && !line.starts_with("2017"));
        project.write(file, kept.collect::<Vec<_>>().join("\n"));
    }
    let fit = project.json("fit revised.redd");
    let rows = project.table("results/revised/retro.csv");
    let runs: Vec<_> = rows
        .iter()
        .filter(|row| row.text("peel") == "2" && row.text("name") == "run")
        .collect();
    assert_eq!(runs.len(), 40);
    for row in runs {
        let cut = estimate(&fit, &format!("run[{}]", row.text("year")));
        assert_close(row.number("value"), number(&cut["value"]), 1e-9);
    }
}

#[test]
fn profiles_of_a_parameter_and_of_a_report() {
    let project = sample(NORMAL);
    // With the variance profiled out, the objective rises by (n / 2) log(1 + d² / 4).
    let half_width = 2.0 * (3.841_458_820_694_124f64 / 8.0).exp_m1().sqrt();
    for (name, power) in [("mu", 1), ("cube", 3), ("level[2003]", 1)] {
        let found = project.json(&format!("profile model.redd {name}"));
        assert_close(
            number(&found["lower"]),
            (5.0 - half_width).powi(power),
            1e-5,
        );
        assert_close(
            number(&found["upper"]),
            (5.0 + half_width).powi(power),
            1e-5,
        );
    }
    let found = project.json("profile model.redd mu --values -1");
    assert_close(
        number(&found["points"][0]["change"]),
        4.0 * 10f64.ln(),
        1e-9,
    );
}

#[test]
fn a_profile_says_what_ends_it() {
    let project = sample(
        "param mu in [4.5, inf) = 6\nparam k in (0, inf) = 1
         observe xs[y in year]: x[y] ~ normal(mean = mu, sd = 2)\npenalty weak = (1 / k - 1)^2",
    );
    let bounded = project.run("profile model.redd mu --json").exits(0);
    assert_eq!(bounded.json()["lower"], 4.5);
    let open = project.run("profile model.redd k --json").exits(0);
    assert!(open.json()["upper"].is_null());
    assert_close(
        number(&open.json()["lower"]),
        1.0 / (1.0 + 1.920_729_4f64.sqrt()),
        1e-5,
    );
    insta::assert_snapshot!(bounded.stderr + &open.stderr);
}

#[test]
fn simulated_files_can_be_fitted() {
    let project = Project::from("specs/kuskokwim");
    project.json("simulate revised.redd --out fake");
    assert_eq!(
        project.read("fake/harvest.csv"),
        project.read("harvest.csv")
    );
    project.json("fit fake/revised.redd --out again");
    // Catch rates are derived from the weekly table, and must come back as they were drawn.
    let (drawn, read) = (
        project.table("fake/observations.csv"),
        project.table("again/residuals.csv"),
    );
    assert_eq!(drawn.len(), read.len());
    for (drawn, read) in drawn.iter().zip(&read) {
        assert_close(read.number("observed"), drawn.number("observed"), 1e-9);
    }
}

#[test]
fn simulation_follows_the_order_of_dependence() {
    let rows: String = (1..=400).map(|year| format!("{year},0,0\n")).collect();
    let spec = "dim year from \"walk.csv\"\ndata \"walk.csv\" { walk[year], seen[year] }
        param state[year] = 0
        observe steps[y in year where y > 1]: walk[y] ~ normal(mean = walk[y - 1] + 10, sd = 1)
        observe looks[y in year]: seen[y] ~ normal(mean = state[y], sd = 0.01)
        process drift[y in year where y > 1]: state[y] ~ normal(mean = state[y - 1] - 5, sd = 1)";
    let project = Project::new()
        .with("model.redd", spec)
        .with("walk.csv", format!("year,walk,seen\n{rows}"));
    for (flag, state) in [("", 0.0), ("--new-effects", -5.0 * 399.0)] {
        project.json(&format!("simulate model.redd --at-start --out fake {flag}"));
        let last = project.table("fake/walk.csv").pop().unwrap();
        assert_within(last.number("walk"), 3990.0, 80.0);
        assert_within(last.number("seen"), state, 80.0);
    }
}

#[test]
fn compare_ranks_fits_and_tests_their_errors() {
    let project = sample(
        "param mu = 0\nparam step = 0\nparam sigma in (0, inf) = 1
         observe xs[y in year]: x[y] ~ normal(mean = mu + (if y > 2004 then step else 0), sd = sigma)",
    );
    project.json("fit model.redd --fix step=0 --out level");
    project.json("fit model.redd --out stepped");
    let found = project.json("compare level stepped");
    let gap = 8.0 * (32.0f64 / 14.0).ln() + (4.0 + 12.0 / 5.0) - (6.0 + 24.0 / 4.0);
    assert_close(number(&found["fits"][0]["delta_aicc"]), gap, 1e-8);
    // The differences are ±1.5, with a sum of squares of 18; the sums' is 4 × 14 + 18.
    assert_close(
        number(&found["lehmann"][0]["correlation"]),
        (18.0f64 / 74.0).sqrt(),
        1e-8,
    );
    // From R's cor.test.
    assert_close(number(&found["lehmann"][0]["p"]), 0.2142713, 1e-5);
    insta::assert_snapshot!(project.run("compare level stepped").stdout);

    project.write(
        "model.redd",
        project.read("model.redd").replace("7, 9", "7, 8"),
    );
    project.json("fit model.redd --out other");
    assert_eq!(
        problem_codes(&project.json("compare level other")),
        ["different_data"]
    );
}

#[test]
fn mistakes_are_explained() {
    let project = sample(NORMAL)
        .with("bare.redd", "param x = 1\nparam m = 2 fixed\npenalty p = (x - m)^2")
        .with("few.json", r#"{"format": 1, "estimates": [{"name": "mu", "index": [], "kind": "param", "value": 1}]}"#);
    let commands = [
        ("retro bare.redd", 1),
        ("retro model.redd --peels 8", 1),
        ("retro model.redd --peels 7", 3),
        ("bootstrap bare.redd", 1),
        ("profile model.redd sigam", 2),
        ("profile model.redd level", 2),
        ("profile bare.redd m", 2),
        ("simulate model.redd --out .", 1),
        ("simulate model.redd", 3),
        ("compare few.json few.json", 1),
        ("fit model.redd --start few.json", 0),
    ];
    let shown = commands.map(|(command, status)| {
        format!(
            "$ redd {command}\n{}",
            project.run(command).exits(status).stderr
        )
    });
    insta::assert_snapshot!(shown.concat());
}

#[test]
fn every_check_works_with_random_effects() {
    // Marginally each value is normal with variance 1 + tau², so tau² is 3 and the modes shrink by 3/4.
    let project = sample(
        "param mu = 0\nparam tau in (0, inf) = 1\nrandom state[year] = 0\nreport level[y in year] = state[y]
         process states[y in year]: state[y] ~ normal(mean = mu, sd = tau)
         observe xs[y in year]: x[y] ~ normal(mean = state[y], sd = 1)",
    );
    let fit = project.json("fit model.redd");
    assert_close(number(&estimate(&fit, "tau")["value"]), 3f64.sqrt(), 1e-7);
    assert_close(number(&estimate(&fit, "mu")["se"]), 0.5f64.sqrt(), 1e-6);
    // The mode's own variance, then those through mu and through tau.
    let variance: f64 = 0.75 + 0.5 / 16.0 + 0.25;
    assert_close(
        number(&estimate(&fit, "level[2008]")["se"]),
        variance.sqrt(),
        1e-6,
    );

    let half_width = 2.0 * (3.841_458_820_694_124f64 / 8.0).exp_m1().sqrt();
    assert_close(
        number(&project.json("profile model.redd mu")["upper"]),
        5.0 + half_width,
        1e-5,
    );
    // With tau known the model is linear and normal, so the interval is that of the standard error.
    let half_width = 1.959_963_984_540_054 * (0.75 + 0.5 / 16.0f64).sqrt();
    for name in ["level[2008]", "state[2008]"] {
        let level = project.json(&format!(
            "profile model.redd {name} --fix tau={}",
            3f64.sqrt()
        ));
        assert_close(number(&level["lower"]), 8.0 - half_width, 1e-5);
        assert_close(number(&level["upper"]), 8.0 + half_width, 1e-5);
    }
    // Otherwise the rise is the least over tau of that of the marginal, plus the level's squared distance.
    let rise = |level: f64| {
        let at = |tau: f64| {
            let (total, share) = (1.0 + tau * tau, tau * tau / (1.0 + tau * tau));
            let variance = share + (1.0 - share).powi(2) * total / 8.0;
            4.0 * (total / 4.0).ln() + 16.0 / total - 4.0
                + (level - 5.0 - 4.0 * share).powi(2) / (2.0 * variance)
        };
        (1..10_000)
            .map(|step| at(1e-3 * f64::from(step)))
            .fold(f64::INFINITY, f64::min)
    };
    let level = project.json("profile model.redd level[2008]");
    for limit in ["lower", "upper"] {
        assert_close(rise(number(&level[limit])), 1.920_729_4, 1e-4);
    }
    let bootstrap = project.json("bootstrap model.redd --replicates 300");
    assert_close(
        number(&estimate(&bootstrap, "mu")["sd"]),
        0.5f64.sqrt(),
        0.12,
    );
    assert_eq!(
        project.json("jitter model.redd --starts 6")["optima"][0]["starts"],
        6
    );
    // Cut at 2007, the mean is 31/7 and the variance 96/49.
    let peeled = 7.0 - (7.0 - 31.0 / 7.0) * 49.0 / 96.0;
    let rho = number(&project.json("retro model.redd --peels 1")["rho"][0]["value"]);
    assert_close(rho, peeled / 6.5 - 1.0, 1e-6);
}

#[test]
fn a_share_that_has_vanished_has_an_upper_limit() {
    let spec = "dim age = 1..3\ndata n[age] = [20, 0, 30]\nparam p[age] simplex
                observe ages: n[:] ~ multinomial(p = p[:])";
    let found = Project::new()
        .with("model.redd", spec)
        .json("profile model.redd p[2]");
    assert_eq!(found["lower"], 0.0);
    assert_close(
        number(&found["upper"]),
        -(-1.920_729_4f64 / 50.0).exp_m1(),
        1e-4,
    );
}

#[test]
fn profiles_with_like_names_are_both_kept() {
    let spec =
        "dim gear = [\"a b\", \"a_b\"]\nparam q[gear] = 0\npenalty p = sum(g in gear: q[g]^2)";
    let project = Project::new().with("model.redd", spec);
    for name in ["q[ab]", "q[a_b]", "q[ab]"] {
        project.json(&format!("profile model.redd {name}"));
    }
    assert!(
        project
            .read("results/model/profile_q_a_b.json")
            .contains("[\"a b\"]")
    );
    assert!(
        project
            .read("results/model/profile_q_a_b-2.json")
            .contains("[\"a_b\"]")
    );
}

#[test]
fn the_checks_of_a_template_share_its_verdict() {
    let template = "DATA_SECTION\n  init_vector x(1,4)\nPARAMETER_SECTION\n  init_number m
  objective_function_value f\nPROCEDURE_SECTION\n  f=norm2(x-m);\n";
    let project = Project::new()
        .with("model.tpl", template)
        .with("model.dat", "1 2 4\n");
    for command in [
        "fit model.tpl",
        "profile model.tpl m",
        "jitter model.tpl --starts 2",
    ] {
        let run = project.run(&format!("{command} --json")).exits(3);
        assert_eq!(run.json()["status"], "unconfirmed");
    }
}
