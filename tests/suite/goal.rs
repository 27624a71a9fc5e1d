//! `redd goal`, from new draws, saved draws and bootstrap replicates.

use serde_json::Value;

use crate::support::{Project, assert_close, estimate, number, problem_codes};

/// Synthetic broods.
const RICKER: &str = "dim brood = 1..10
data spawners[brood] = [2000, 4000, 5000, 7000, 8000, 10000, 12000, 15000, 17000, 20000]
data recruits[brood] = [8100, 10500, 15900, 13800, 18400, 14700, 17900, 13600, 15800, 11200]
const highest = 5
param lnalpha in (0, highest) = 1
param beta in (0, 0.01) = 1e-4
param sigma in (0, 3) = 0.3
observe returns[b in brood]:
  recruits[b] ~ lognormal(median = spawners[b] * exp(lnalpha - beta * spawners[b]), sdlog = sigma)
report s_msy = (1 - lambert_w(exp(1 - lnalpha))) / beta
report mean_s_msy = (lnalpha + sigma^2 / 2) * (0.5 - 0.07 * (lnalpha + sigma^2 / 2)) / beta
report a = exp(lnalpha)";

fn project() -> Project {
    Project::new().with("ricker.redd", RICKER)
}

#[track_caller]
fn assert_same_quantiles(goal: &Value, run: &Value, report: &str) {
    for (level, expected) in estimate(run, report)["quantiles"].as_object().unwrap() {
        assert_close(
            number(&estimate(goal, "s_msy")["quantiles"][level]),
            number(expected),
            1e-12,
        );
    }
}

#[test]
fn saved_draws_are_used_while_they_are_of_the_same_model() {
    let project = project();
    let sample = project.json("sample ricker.redd --seed 7 --draws 1500 --target-accept 0.9");
    let goal = project.json("goal ricker.redd");
    assert_eq!(
        (&goal["draws"], &goal["correction"]),
        (&6000.into(), &"none".into())
    );
    assert_same_quantiles(&goal, &sample, "s_msy");
    assert_same_quantiles(
        &project.json("goal ricker.redd --alpha a"),
        &sample,
        "s_msy",
    );
    let corrected = project.json("goal ricker.redd --correction lognormal --method hilborn");
    assert_same_quantiles(&corrected, &sample, "mean_s_msy");

    let saved = project.read("results/ricker/draws.csv");
    assert_eq!(
        project.json("goal ricker.redd --set highest=4 --target-accept 0.9")["draws"],
        4000
    );
    assert_eq!(
        project
            .run("goal ricker.redd --set highest=4 --json")
            .json()["draws"],
        4000
    );
    assert_eq!(project.read("results/ricker/draws.csv"), saved);
    let other = project.json("goal ricker.redd --set highest=4 --from results/ricker");
    assert_eq!(problem_codes(&other), ["other_model"]);
}

#[test]
fn probabilities_are_shares_of_the_draws() {
    let project = project();
    let goal = project.json("goal ricker.redd --range 4000 9000 --target-accept 0.9");
    let draws = project.table("results/ricker/draws.csv");
    let optimal = draws.iter().filter(|draw| {
        let surplus = |s: f64| s * (draw.number("lnalpha") - draw.number("beta") * s).exp() - s;
        surplus(4000.0) > 0.9 * surplus(draw.number("s_msy"))
    });
    let share = optimal.count() as f64 / 4000.0;
    assert!(share > 0.05 && share < 0.95);
    assert_eq!(goal["proposed_range"][0]["optimal_yield"]["0.9"], share);
    let profile = project.table("results/ricker/goal_profile.csv");
    let row = profile
        .iter()
        .find(|row| row.number("escapement") == 4000.0)
        .unwrap();
    assert_eq!(row.number("optimal_yield_90"), share);
    assert_close(row.number("overfishing_90"), 1.0 - share, 1e-12);
}

#[test]
fn bootstrap_replicates_serve_as_draws() {
    let project = project();
    let bootstrap = project.json("bootstrap ricker.redd --replicates 200");
    let goal = project.json("goal ricker.redd");
    assert_eq!(
        (&goal["source"], &goal["draws"]),
        (&"bootstrap".into(), &200.into())
    );
    assert_same_quantiles(&goal, &bootstrap, "s_msy");
}

#[test]
fn draws_saved_without_a_parameter_of_the_curve_are_not_used() {
    let spec = format!("{RICKER}\nreport phi = sigma / 4");
    let project = Project::new().with("ricker.redd", spec);
    project.json("sample ricker.redd --draws 1500 --save lnalpha,beta,sigma");
    assert_eq!(project.json("goal ricker.redd")["draws"], 6000);
    let corrected = "goal ricker.redd --correction lognormal";
    let anew = project.json(corrected);
    assert_eq!(
        (&anew["file"], &anew["names"]["phi"]),
        (&Value::Null, &"phi".into())
    );
    let refused = project.run(&format!("{corrected} --from results/ricker"));
    assert!(refused.exits(1).stderr.contains("left `phi` out"));
}

#[test]
fn a_reference_point_with_no_mean_is_marked() {
    // The quantiles of a beta that is uniform from 0, whose inverse is Pareto with shape 1.
    let draw = |at: i32| {
        format!(
            "{},{}\n",
            1.0 + f64::from(at % 7) / 10.0,
            (f64::from(at) + 0.5) * 1e-7
        )
    };
    let draws: String = (0..2000).map(draw).collect();
    let project = project().with("flat.csv", format!("lnalpha,beta\n{draws}"));
    let command = "goal ricker.redd --from flat.csv";
    let goal = project.json(command);
    assert_close(number(&estimate(&goal, "s_max")["pareto_k"]), 1.0, 0.05);
    for row in project.table("results/ricker/goal.csv") {
        let heavy = row.text("name") != "u_msy";
        assert_eq!(estimate(&goal, row.text("name"))["heavy_tailed"], heavy);
        assert_eq!(row.text("heavy_tailed") == "TRUE", heavy);
    }
    assert!(
        project
            .run(command)
            .stdout
            .contains("a mean for s_msy, s_max, s_eq and msy")
    );
}

const DRAWS: &str = "lnalpha,b,sd,rho\n1.5,1e-4,0.6,0.8\n1.2,0.8e-4,0.5,0.3\n1.9,1.3e-4,0.4,0.5\n";

#[test]
fn the_summary_states_its_choices() {
    let project = project().with("other.csv", DRAWS);
    let common = "goal ricker.redd --out goal --from other.csv --beta b";
    let corrected =
        "--correction lognormal --sigma sd --phi rho --method hilborn --range 4000,9000";
    let shown =
        ["", corrected].map(|options| project.run(&format!("{common} {options}")).exits(0).stdout);
    insta::assert_snapshot!(shown.join("\n"));
}

#[test]
fn each_problem_says_what_to_do() {
    let project = project()
        .with("other.csv", DRAWS)
        .with("array.csv", "lnalpha[1],lnalpha[2],beta\n1,2,1e-4\n")
        .with("alpha.csv", "alpha,beta\n4,1e-4\n")
        .with("text.csv", "lnalpha,beta\n1,1e-4\n1,oops\n")
        .with("empty/notes.txt", "");
    project
        .run("sample ricker.redd --draws 20 --out short")
        .exits(3);
    let cases = [
        ("--range 9000 4000", 2),
        ("--beta betta", 1),
        ("--from other.csv", 1),
        ("--from array.csv", 1),
        ("--from alpha.csv", 1),
        ("--from text.csv", 1),
        ("--from empty", 1),
        ("--from short --set highest=4", 3),
    ];
    let shown = cases.map(|(options, status)| {
        project
            .run(&format!("goal ricker.redd {options}"))
            .exits(status)
            .stderr
    });
    insta::assert_snapshot!(shown.concat());
}
