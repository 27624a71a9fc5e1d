//! What a release saved opens in every later one. Never save the files in `tests/data/release-*` again.

use serde_json::{Value, json};

use crate::support::{Project, assert_close, estimate, number};

const FIRST: &str = "tests/data/release-0.1";

fn saved(project: &Project, file: &str) -> Value {
    serde_json::from_str(&project.read(file)).unwrap()
}

#[test]
fn a_lock_is_verified() {
    let project = Project::from(FIRST);
    assert_eq!(project.json("verify salmon.redd")["status"], "verified");
}

#[test]
fn a_fit_is_evaluated_resumed_and_compared() {
    let project = Project::from(FIRST);
    let objective = number(&saved(&project, "fit.json")["objective"]);
    for command in [
        "eval salmon.redd --at fit.json",
        "fit salmon.redd --start fit.json",
    ] {
        assert_close(
            number(&project.json(command)["objective"]),
            objective,
            1e-12,
        );
    }
    let compared = project.run("compare fit.json results/salmon").exits(0);
    assert!(compared.stdout.contains("lnalpha"));
}

#[test]
fn every_result_goes_into_a_report() {
    let project = Project::from(FIRST);
    let report = project.run("report salmon.redd --out . --json").json();
    let all = ["sample", "goal", "retro", "jitter", "bootstrap", "profile"];
    assert_eq!(report["included"], json!(all));
}

#[test]
fn draws_give_the_same_goal() {
    let project = Project::from(FIRST);
    let median = |goal: &Value| number(&estimate(goal, "s_msy")["quantiles"]["0.5"]);
    let then = median(&saved(&project, "goal.json"));
    let now = project.run("goal salmon.redd --out . --json").json();
    assert_close(median(&now), then, 1e-12);
}

#[test]
fn a_study_file_gives_the_same_estimates() {
    let project = Project::from(FIRST);
    project.json("study study.toml");
    let [then, now] = ["study_estimates.csv", "results/study/study_estimates.csv"]
        .map(|file| project.table(file));
    assert_eq!(then.len(), now.len());
    for (then, now) in then.iter().zip(&now) {
        assert_close(now.number("value"), then.number("value"), 1e-6);
    }
}
