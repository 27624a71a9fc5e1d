//! The Kuskokwim and Salcha-Chena specs against their reports.

use std::f64::consts::TAU;

use crate::support::{Project, assert_close, assert_within, estimate, number};

#[test]
fn kuskokwim_gives_the_published_runs() {
    let project = Project::from("specs/kuskokwim");
    let fit = project.json("fit revised.redd");
    assert_eq!(fit["status"], "converged");
    let published = project.table("published.csv");
    assert_eq!(published.len(), 42);
    for row in published {
        let year = row.text("year");
        let [run, escapement] =
            ["run", "escapement"].map(|name| estimate(&fit, &format!("{name}[{year}]")));
        assert!(run["kind"] == "report" && escapement["kind"] == "report");
        let (value, tolerance) = (number(&run["value"]), 2e-4 * row.number("revised_run"));
        assert_within(value, row.number("revised_run"), tolerance);
        assert_within(
            number(&escapement["value"]),
            row.number("revised_escapement"),
            tolerance,
        );
        assert_within(number(&run["se"]) / value, row.number("revised_cv"), 0.005);
    }
    assert!(project.read("revised.redd").lines().count() < 60);
}

/// The figures are those of ADMB 13.2 on the agency's template.
#[test]
fn kuskokwim_agrees_with_admb() {
    let project = Project::from("specs/kuskokwim");
    let fit = project.json("fit revised.redd");
    for (cell, expected) in [
        ("cv_weir", 0.34376),
        ("cv_aerial", 0.63998),
        ("cv_cpue", 0.41442),
        ("q[unrestricted]", 7.2523e-5),
        ("q[restricted]", 4.3874e-5),
    ] {
        assert_close(number(&estimate(&fit, cell)["value"]), expected, 2e-5);
    }
    let residuals = project.table("results/revised/residuals.csv");
    // The template drops the constants of each density, and the variance of the last.
    let log_sd = |row: &crate::support::Row| {
        (row.number("sd") / row.number("run")).powi(2).ln_1p().ln() / 2.0
    };
    let last: f64 = project.table("inriver.csv").iter().map(log_sd).sum();
    let admb = [
        (121, -72.115213),
        (291, -10.067875),
        (35, -14.736015),
        (9, 2.232759 + last),
    ];
    for (position, (count, expected)) in admb.into_iter().enumerate() {
        let term = &fit["terms"][position];
        let own = residuals
            .iter()
            .filter(|row| term["name"] == row.text("term"));
        let constants: f64 = own
            .map(|row| row.number("observed").ln() + TAU.ln() / 2.0)
            .sum();
        assert_eq!(term["count"], count);
        assert_within(number(&term["value"]) - constants, expected, 2e-5);
    }
}

#[test]
fn salcha_and_chena_give_the_published_goals() {
    let project = Project::from("specs/salcha-chena");
    let published = project.table("published.csv");
    assert_eq!(published.len(), 12);
    for row in published {
        let (river, share) = (row.text("river"), row.text("share"));
        let fit = project.json(&format!(
            "fit ricker.redd --set river={river} --set share={share}"
        ));
        for (name, tolerance) in [
            ("n_msy", 1.0),
            ("r_msy", 1.0),
            ("c_msy", 1.0),
            ("u_msy", 0.01),
            ("alpha", 0.01),
        ] {
            assert_within(
                number(&estimate(&fit, name)["value"]),
                row.number(name),
                tolerance,
            );
        }
    }
}
