//! The published assessments that need constraints, a bootstrap or a jitter.

use crate::support::{Project, assert_close, assert_within, estimate, number};

const APPROACHES: [(&str, &str); 4] = [
    ("I", "commercial"),
    ("II", "pooled"),
    ("III", "stratified"),
    ("IV", "time_varying"),
];

#[test]
fn copper_river_catch_age_matches_the_thesis() {
    let project = Project::from("specs/copper-catch-age");
    for (approach, spec) in APPROACHES {
        let fit = project.json(&format!("fit {spec}.redd"));
        let value = |cell: &str| number(&estimate(&fit, cell)["value"]);
        let rows = |file: &str| {
            project
                .table(file)
                .into_iter()
                .filter(|row| row.text("approach") == approach)
        };
        for row in rows("reference.csv") {
            match (row.text("cell"), row.number("value")) {
                ("objective", expected) => assert_within(number(&fit["objective"]), expected, 0.05),
                (cell, expected) if cell.starts_with(['p', 'u']) => {
                    assert_within(value(cell), expected, 0.003)
                }
                (cell, expected) => assert_close(value(cell), expected, 0.005),
            }
        }
        for row in rows("published_run.csv") {
            let year = row.text("year");
            assert_close(
                value(&format!("run[{year}]")),
                row.number("total_return"),
                0.02,
            );
            assert_close(
                value(&format!("escapement[{year}]")),
                row.number("escapement"),
                0.02,
            );
        }
        let points = rows("published_reference_points.csv").next().unwrap();
        for name in ["r_peak", "s_peak", "r_msy", "s_msy", "c_msy", "u_msy"] {
            assert_close(value(name), points.number(name), 0.02);
        }
    }
}

#[test]
fn copper_river_catch_age_bootstraps_and_peels() {
    let project = Project::from("specs/copper-catch-age");
    for (_, spec) in APPROACHES {
        let bootstrap = project.json(&format!("bootstrap {spec}.redd --replicates 20"));
        assert_eq!(bootstrap["failed"], 0, "{spec}");
        assert_within(number(&estimate(&bootstrap, "forecast")["cv"]), 0.2, 0.18);
        let retro = project.json(&format!("retro {spec}.redd --peels 2"));
        assert_eq!(retro["rho"][0]["years"], serde_json::json!([1998, 1997]));
    }
}

#[test]
fn copper_river_forecasts_under_either_curve() {
    let fit = Project::from("specs/copper-catch-age")
        .json("fit pooled.redd --set recruitment=beverton_holt");
    let value = |cell: &str| number(&estimate(&fit, cell)["value"]);
    let curve = |spawners: f64| value("alpha") * spawners / (1.0 + value("beta") * spawners);
    assert_close(
        curve(value("s_msy") + 0.5) - curve(value("s_msy") - 0.5),
        1.0,
        1e-4,
    );
    let older = (4..=8)
        .map(|age| value(&format!("brood_return[{}]", 2000 - age)) * value(&format!("p[{age}]")));
    let youngest = curve(value("escapement[1997]")) * value("p[3]");
    assert_close(value("forecast"), older.sum::<f64>() + youngest, 1e-10);
}

#[test]
fn salcha_and_chena_brood_tables_and_bootstraps() {
    let project = Project::from("specs/salcha-chena");
    for row in project.table("reference.csv") {
        let set = format!(
            "--set river={} --set share={}",
            row.text("river"),
            row.text("share")
        );
        let rebuilt = project.json(&format!("fit brood_table.redd {set}"));
        for (cell, column) in [
            ("n_msy", "rebuilt_n_msy"),
            ("recruits[1994]", "rebuilt_1994"),
        ] {
            assert_close(
                number(&estimate(&rebuilt, cell)["value"]),
                row.number(column),
                1e-6,
            );
        }
        let bootstrap = project.json(&format!("bootstrap ricker.redd {set}"));
        let (found, is_salcha) = (estimate(&bootstrap, "n_msy"), row.text("river") == "salcha");
        let upper = if is_salcha { 0.05 } else { 0.12 };
        for (probability, column, tolerance) in [
            ("0.05", "lower90", 0.04),
            ("0.5", "median", 0.04),
            ("0.95", "upper90", upper),
        ] {
            assert_close(
                number(&found["quantiles"][probability]),
                row.number(column),
                tolerance,
            );
        }
        if is_salcha {
            assert_close(number(&found["mean"]), row.number("mean"), 0.02);
            assert_within(number(&found["cv"]), row.number("cv"), 0.015);
        }
    }
}

#[test]
fn the_previous_kuskokwim_model_has_several_optima_and_the_revised_has_one() {
    let project = Project::from("specs/kuskokwim");
    let previous = project.json("jitter previous.redd --starts 40");
    for (optimum, expected) in [3245.561444, 3246.302064].into_iter().enumerate() {
        assert_within(
            number(&previous["optima"][optimum]["objective"]),
            expected,
            1e-5,
        );
    }
    let revised = project.json("jitter revised.redd --starts 40");
    assert_eq!(revised["optima"].as_array().unwrap().len(), 1);
    assert_eq!(revised["optima"][0]["starts"], 40);
}
