//! `redd study`: the published families of fits, resuming, and shards.

use std::fs;

use serde_json::Value;

use crate::estimation::sample;
use crate::support::{Project, assert_close, assert_within, number};

/// The first row of a table that has all these values.
#[track_caller]
fn row<'a>(study: &'a Value, table: &str, keys: &[(&str, &str)]) -> &'a Value {
    let mut rows = study[table].as_array().unwrap().iter();
    let found = rows.find(|row| keys.iter().all(|(key, value)| row[key] == *value));
    found.unwrap_or_else(|| panic!("no {keys:?} in {table}"))
}

#[test]
fn chum_weight_sensitivity() {
    let project = Project::from("specs/chum");
    for river in ["kuskokwim", "yukon"] {
        let study = project.json(&format!("study {river}_weights.toml"));
        for expected in project
            .table("reference.csv")
            .iter()
            .filter(|each| each.text("river") == river)
        {
            let case = ("scenario", expected.text("scenario"));
            assert_close(
                number(&row(&study, "scenarios", &[case])["objective"]),
                expected.number("objective"),
                1e-6,
            );
            for term in ["escapements", "catches", "test_fishery", "sonar"] {
                assert_close(
                    number(&row(&study, "terms", &[case, ("term", term)])["mse"]),
                    expected.number(term),
                    1e-4,
                );
            }
            for name in ["run", "escapement"] {
                let found = row(&study, "changes", &[case, ("name", name)]);
                for (column, short) in [("mean_percent", "mpd"), ("mean_absolute_percent", "mape")]
                {
                    assert_within(
                        number(&found[column]),
                        expected.number(&format!("{short}_{name}")),
                        0.1,
                    );
                }
            }
        }
    }
}

#[test]
fn chum_measurement_error() {
    let study = Project::from("specs/chum").json("study measurement_error.toml");
    // Bias and spread of the run, then of the escapement, each with its tolerance.
    let expected = [
        (
            "no error",
            [(10.377, 0.1), (15.565, 0.1), (23.836, 0.1), (29.673, 0.1)],
        ),
        (
            "runs 10%",
            [(10.457, 1.9), (15.797, 0.6), (24.053, 4.05), (30.086, 1.25)],
        ),
        (
            "escapements 25%",
            [(11.794, 1.25), (19.082, 0.6), (27.985, 2.8), (39.239, 1.65)],
        ),
        (
            "escapements 25%, runs 10%",
            [(11.891, 2.4), (19.309, 0.9), (28.247, 5.0), (39.651, 2.25)],
        ),
        (
            "escapements 50%, runs 25%",
            [(15.142, 5.5), (25.547, 2.25), (37.249, 12.5), (55.57, 5.5)],
        ),
    ];
    for (case, figures) in expected {
        let found = ["run", "escapement"]
            .map(|name| row(&study, "arrays", &[("scenario", case), ("name", name)]));
        let found = found
            .iter()
            .flat_map(|row| [&row["bias_percent"], &row["spread_percent"]]);
        for (found, (value, tolerance)) in found.zip(figures) {
            assert_within(number(found), value, tolerance);
        }
    }
}

#[test]
fn chum_covariates() {
    let project = Project::from("specs/chum");
    let kuskokwim = (
        "kuskokwim",
        132,
        [
            "fw1 + em1 + pr1",
            "fw1 + em1 + em2 + pr1",
            "fw1 + em2 + pr1",
            "fw1 + em1 + pr1 + oo1",
            "fw1 + em1 + em3 + pr1",
        ],
        "add pr1, add fw1, add em1, add fw2",
        [
            -43.5960348,
            0.775258814,
            0.320170524,
            2258441.91,
            1473685.46,
            3461091.26,
            0.12587596,
        ],
    );
    let yukon = (
        "yukon",
        72,
        [
            "fw1 + em2 + oo1",
            "fw1 + oo1",
            "fw1 + em2 + pr1 + oo1",
            "fw1 + em2 + oo1 + co2",
            "fw1 + pr1 + oo1",
        ],
        "add oo2, add fw1, add oo1, add em2, drop oo2",
        [
            -69.0282122,
            0.620171788,
            0.13714538,
            5546139.19,
            4614687.62,
            6665599.58,
            0.150333921,
        ],
    );
    for (river, count, best, path, figures) in [kuskokwim, yukon] {
        let study = project.json(&format!("study covariates.toml --set river={river}"));
        let column = |table: &str, name: &str| -> Vec<&str> {
            study[table]
                .as_array()
                .unwrap()
                .iter()
                .filter_map(|row| row[name].as_str())
                .collect()
        };
        assert_eq!(study["tasks"], count);
        assert_eq!(column("models", "model")[..5], best);
        assert_eq!(column("stepwise", "change").join(", "), path);
        let [base, first] =
            ["base", "rank 1"].map(|chosen| row(&study, "forecasts", &[("chosen", chosen)]));
        let found = [
            &study["models"][0]["aicc_rss"],
            &base["cvfe"],
            &first["cvfe"],
            &first["value"],
            &first["lower"],
            &first["upper"],
            &row(
                &study,
                "estimates",
                &[("chosen", "rank 1"), ("name", "lnalpha")],
            )["se"],
        ];
        found
            .into_iter()
            .zip(figures)
            .for_each(|(found, expected)| assert_close(number(found), expected, 1e-6));
    }
}

#[test]
fn a_grid_gives_the_twelve_salcha_and_chena_fits() {
    let project = Project::from("specs/salcha-chena");
    project.json("study shares.toml --out out");
    let rows = project.table("out/study_estimates.csv");
    let found: Vec<_> = rows
        .iter()
        .filter(|row| row.text("name") == "n_msy")
        .skip(1)
        .collect();
    let published = project.table("published.csv");
    assert_eq!(found.len(), published.len());
    for (found, published) in found.iter().zip(&published) {
        assert_eq!(found.text("set.river"), published.text("river"));
        assert_within(found.number("value"), published.number("n_msy"), 1.0);
    }
}

#[test]
fn catch_age_weights() {
    let study = Project::from("specs/copper-catch-age").json("study weights.toml");
    for (case, objective, recruitment, escapement) in [
        ("recruitment doubled", 13239.8755, 17935.2568, 26507.5859),
        ("aerial halved", 10791.6134, 23401.6269, 24356.2974),
    ] {
        let case = ("scenario", case);
        assert_within(
            number(&row(&study, "scenarios", &[case])["objective"]),
            objective,
            0.05,
        );
        assert_close(
            number(&row(&study, "terms", &[case, ("term", "spawner_recruit")])["unweighted"]),
            recruitment,
            1e-3,
        );
        assert_close(
            number(&row(&study, "changes", &[case, ("name", "escapement")])["mean"]),
            escapement,
            1e-3,
        );
    }
}

#[test]
fn leaving_out_observations_is_as_if_the_file_lacked_them() {
    let project = Project::from("specs/kuskokwim");
    let study = project.json("study mark_recapture.toml");
    let text = project.read("inriver.csv");
    let early: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with("201"))
        .collect();
    project.write("early.csv", early.join("\n"));
    project.write(
        "cut.toml",
        "spec = 'revised.redd'\n[[scenario]]\nfiles = { 'inriver.csv' = 'early.csv' }",
    );
    let expected = number(&project.json("study cut.toml")["scenarios"][1]["objective"]);
    assert_eq!(study["tasks"], 11);
    assert_close(
        number(&study["scenarios"][10]["objective"]),
        expected,
        1e-12,
    );
}

#[test]
fn intervals_cover_as_theory_says() {
    let study = Project::from("specs/salcha-chena").json("study self_test.toml");
    // With sigma estimated from 8 points, coverage is P(|t₆| < 1.96 √(6/8)).
    for (case, expected) in [("sigma known", 0.95), ("sigma estimated", 0.8594)] {
        let found = row(
            &study,
            "performance",
            &[("scenario", case), ("name", "beta")],
        );
        assert_within(
            number(&found["coverage"]),
            expected,
            3.0 * number(&found["coverage_mcse"]),
        );
        assert_within(
            number(&found["bias"]),
            0.0,
            3.0 * number(&found["bias_mcse"]),
        );
    }
    let bias = |case| {
        number(
            &row(
                &study,
                "performance",
                &[("scenario", case), ("name", "lnalpha")],
            )["bias"],
        )
    };
    assert_within(bias("sigma known"), bias("sigma estimated"), 1e-9);
}

fn small_study() -> Project {
    sample("param mu = 0\nobserve xs[y in year]: x[y] ~ normal(mean = mu, sd = 2)").with(
        "test.toml",
        "spec = 'model.redd'\n[simulation]\nreplicates = 25\n[[scenario]]\nweights = { xs = 4 }",
    )
}

#[test]
fn shards_merge_to_the_local_result() {
    let project = small_study();
    for (command, file) in [
        ("study test.toml", "study.json"),
        ("bootstrap model.redd --replicates 50", "replicates.csv"),
    ] {
        project.json(&format!("{command} --out local"));
        for shard in 1..=3 {
            project.json(&format!(
                "{command} --out split --shard {shard}/3 --threads {shard}"
            ));
        }
        project.json(&format!("{command} --out split --merge"));
        assert_eq!(
            project.read(&format!("split/{file}")),
            project.read(&format!("local/{file}"))
        );
    }
    assert!(!project.path("local/study.journal").exists());
}

#[test]
fn a_killed_study_resumes_but_not_after_a_change() {
    let project = small_study();
    let whole = project.json("study test.toml --out out");
    // A kill leaves the records so far, perhaps ending in half a line.
    project.json("study test.toml --out other --shard 1/1");
    let journal = project.read("other/shards/study-1-of-1.journal");
    let kill = || {
        project.write(
            "out/study.journal",
            &journal[..journal.find("\n31\t").unwrap() + 9],
        )
    };
    kill();
    let resumed = project.run("study test.toml --out out --json").exits(0);
    assert_eq!(resumed.json(), whole);
    kill();
    project.write(
        "model.redd",
        project.read("model.redd").replace("sd = 2", "sd = 3"),
    );
    let refused = project.run("study test.toml --out out").exits(1);
    project.json("study test.toml --out out --restart");
    insta::assert_snapshot!((resumed.stderr + &refused.stderr).replace('\\', "/"));
}

#[test]
fn a_merge_notices_missing_doubled_and_foreign_shards() {
    let project = small_study();
    let mut shown = String::new();
    let mut merge = || {
        shown += &project
            .run("study test.toml --out out --merge")
            .exits(1)
            .stderr
    };
    let (first, copy) = (
        "out/shards/study-1-of-3.journal",
        "out/shards/study copy.journal",
    );
    merge();
    project.json("study test.toml --out out --shard 1/3");
    project.json("study test.toml --out out --shard 2/3");
    project.write(
        first,
        project.read(first).replace("\n16\tnull", "\n16\tnull\t1"),
    );
    merge();
    project.write(copy, project.read(first));
    merge();
    project.write(copy, "not a shard\n");
    merge();
    fs::remove_file(project.path(copy)).unwrap();
    project.json("study test.toml --out out --shard 3/3 --seed 2");
    merge();
    insta::assert_snapshot!(shown.replace('\\', "/"));
}

#[test]
fn mistakes_in_a_study_file_are_shown_in_place() {
    let project = small_study()
        .with("other.redd", "data z = 1\nparam mu = 0\nobserve zs: z ~ normal(mean = mu, sd = 1)")
        .with("prior.redd", "data z = 1\nparam mu = 0\nparam k in (0, inf) = 1\nobserve zs: z ~ normal(mean = mu, sd = 1)\npenalty p = log(k)^2");
    let mistakes = [
        "reprots = ['mu']",
        "reports = ['mew']",
        "[simulation]\nreplicates = 0",
        "[simulation]\ntruth = 'fit'",
        "[[scenario]]\nname = 'a",
        "[[scenario]]\nset = { m = 1 }",
        "[[scenario]]\nspec = 'modle.redd'",
        "[[scenario]]\nweights = { xs = -1 }",
        "[[scenario]]\nfiles = { 'x.csv' = 'y.csv' }",
        "[[scenario]]\nomit = [{ year = 1999 }]",
        "[[scenario]]\nname = 'base'",
        "[[scenario]]\noperating.fix = { mu = 1 }",
        "[grid]\nfix.mu = []",
        "[base]\noperating.spec = 'other.redd'\n[simulation]\nreplicates = 5",
        "[selection]\nparameter = 'nu'",
        "[selection]\nparameter = 'mu'\nterm = 'ys'",
        "[selection]\nparameter = 'mu'\ncategories.a = { members = ['b'], most = 1 }",
        "[selection]\nparameter = 'mu'\n[[scenario]]",
        "base.spec = 'prior.redd'\n[selection]\nparameter = 'mu'",
        "base.spec = 'prior.redd'\n[selection]\nparameter = 'k'",
    ];
    let shown = mistakes.map(|mistake| {
        project.write("bad.toml", format!("spec = 'model.redd'\n{mistake}\n"));
        project.run("study bad.toml").exits(1).stderr
    });
    insta::assert_snapshot!(shown.concat());
}
