//! `redd new`.

use crate::support::{Project, assert_within, estimate, number, problem_codes};

#[test]
fn every_template_recovers_the_values_that_its_data_were_drawn_with() {
    let truths: [(&str, &[(&str, f64)]); 7] = [
        (
            "ricker",
            &[("lnalpha", 1.6), ("beta", 2e-4), ("sigma", 0.4)],
        ),
        (
            "run-reconstruction",
            &[("k[north_fork]", 12.0), ("k[clear_creek]", 55.0)],
        ),
        ("surplus-production", &[("r", 0.4), ("k", 1e4), ("q", 1e-3)]),
        (
            "catch-at-age",
            &[
                ("mean_recruits", 5e3),
                ("a50", 3.5),
                ("slope", 1.5),
                ("q", 0.5),
            ],
        ),
        (
            "state-space",
            &[
                ("log_k", 9.0),
                ("phi", 0.7),
                ("sd_process", 0.25),
                ("q", 0.3),
            ],
        ),
        (
            "sam",
            &[
                ("sd_f", 0.15),
                ("rho", 0.8),
                ("sd_recruits", 0.3),
                ("sd_survival", 0.15),
                ("sd_catch", 0.15),
                ("sd_survey[spring]", 0.2),
                ("sd_survey[autumn]", 0.3),
            ],
        ),
        (
            "spawner-recruit-ages",
            &[
                ("lnalpha", 1.5),
                ("beta", 1e-4),
                ("phi", 0.5),
                ("sigma", 0.3),
                ("mean_maturity[5]", 0.5),
            ],
        ),
    ];
    for (template, truth) in truths {
        let project = Project::new();
        project
            .run(&format!("new stock --template {template}"))
            .exits(0);
        assert!(project.read("stock/stock.redd").contains("synthetic"));
        let fit = project.json("fit stock/stock.redd");
        assert!(
            problem_codes(&fit).is_empty(),
            "{template}: {}",
            fit["problems"]
        );
        for &(cell, value) in truth {
            let row = estimate(&fit, cell);
            assert_within(number(&row["value"]), value, 3.0 * number(&row["se"]));
        }
    }
}

#[test]
fn nothing_is_overwritten() {
    let project = Project::new().with("stock/broods.csv", "mine");
    insta::assert_snapshot!(project.run("new stock").exits(2).stderr);
    assert_eq!(project.read("stock/broods.csv"), "mine");
    assert!(!project.path("stock/stock.redd").exists());
}

/// Abundance is lognormal given the data, so its mean is exp(variance / 2) times its median.
#[test]
fn bias_correction_gives_the_mean_of_a_lognormal() {
    let project = Project::new();
    project.run("new stock --template state-space").exits(0);
    let held = "--fix log_k=9 --fix phi=0.7 --fix q=0.3 --fix sd_process=0.25 --fix sd_survey=0.15";
    let fit = project.json(&format!("fit stock/stock.redd --bias-correct {held}"));
    let variance = number(&estimate(&fit, "log_n[1977]")["se"]).powi(2);
    let rows = project.table("results/stock/estimates.csv");
    let row = rows
        .iter()
        .find(|row| row.text("name") == "abundance" && row.text("year") == "1977");
    let ratio = row.unwrap().number("corrected") / row.unwrap().number("value");
    assert_within(ratio, (variance / 2.0).exp(), variance.powi(2));
}
