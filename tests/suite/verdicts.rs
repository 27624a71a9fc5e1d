//! Every command gives the verdict that `fit` gives on a model that cannot be trusted.

use crate::support::{Project, assert_close, estimate, number, problem_codes};

const TEMPLATE: &str = "DATA_SECTION
  init_int n
  init_vector y(1,n)
PARAMETER_SECTION
  init_number mu
  init_bounded_number sg(0.01,100)
  objective_function_value f
PROCEDURE_SECTION
  f = n*log(sg) + 0.5*norm2(y-mu)/square(sg);
";

/// Each way of running each command, in an order in which they find what they need.
const RUNS: [&str; 21] = [
    "check m.tpl",
    "eval m.tpl",
    "fit m.tpl",
    "eval m.tpl --at results/m",
    "fit m.tpl --start results/m --out again",
    "compare results/m again",
    "jitter m.tpl --starts 4",
    "profile m.tpl mu",
    "report m.tpl",
    "goal m.tpl --lnalpha mu --beta sg --draws 2000",
    "sample m.tpl --draws 2000",
    "goal m.tpl --lnalpha mu --beta sg",
    "study scenarios.toml",
    "study scenarios.toml --shard 1/1",
    "study scenarios.toml --merge",
    "study other.toml",
    "lock m.tpl",
    "verify m.tpl",
    "bench m.tpl",
    "bench m.tpl --no-fit",
    "import m.tpl --out imported",
];
/// These need an `observe` or a `time`, which no template has.
const REFUSED: [&str; 5] = [
    "residuals m.tpl",
    "consistency m.tpl",
    "bootstrap m.tpl",
    "retro m.tpl",
    "simulate m.tpl",
];
const WITHOUT_A_MODEL: [&str; 4] = ["new", "fmt", "completions", "help"];

fn project(data: &str) -> Project {
    Project::new()
        .with("m.tpl", TEMPLATE)
        .with("m.dat", data)
        .with("sound.redd", "param mu = 1\npenalty p = (mu - 2)^2")
        .with(
            "scenarios.toml",
            "spec = 'm.tpl'\n[[scenario]]\nname = 'a'\nfix = { mu = 1 }",
        )
        .with(
            "other.toml",
            "spec = 'sound.redd'\n[[scenario]]\nname = 'a'\nspec = 'm.tpl'",
        )
}

#[test]
fn every_command_is_listed_here() {
    let help = Project::new().run("--help").exits(0).stdout;
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands = lines.map_while(|line| line.split_whitespace().next());
    let listed = RUNS.iter().chain(&REFUSED).chain(&WITHOUT_A_MODEL);
    let listed = listed.filter_map(|run| run.split(' ').next());
    assert_eq!(
        std::collections::BTreeSet::from_iter(commands),
        listed.collect()
    );
}

#[test]
fn a_short_data_file_is_unconfirmed_by_every_command() {
    let project = project("8  1 2 3 4 6");
    for run in RUNS {
        let found = project.run(&format!("{run} --json")).exits(3).json();
        assert_eq!(found["status"], "unconfirmed", "{run}");
        let cause = if run.starts_with("compare") {
            "untrusted_fit"
        } else {
            "admb_missing_data"
        };
        let codes = problem_codes(&found);
        assert_eq!(
            codes.iter().filter(|code| **code == cause).count(),
            1 + usize::from(cause == "untrusted_fit"),
            "{run}"
        );
    }
    for run in REFUSED {
        project.run(run).exits(1);
    }
    let spec = redd::Spec::load(project.path("m.tpl")).unwrap();
    let verdicts = [
        spec.fit().unwrap().verdict(),
        spec.sample(&Default::default()).unwrap().verdict(),
        spec.jitter(&Default::default()).unwrap().verdict(),
        spec.profile("mu", &Default::default()).unwrap().verdict(),
    ];
    assert_eq!(verdicts, [redd::Verdict::Unconfirmed; 4]);
    assert!(!spec.objective().unwrap().is_trusted());
}

#[test]
fn a_whole_data_file_passes_every_command() {
    let project = project("16  1 2 3 4 6 2 3 4 1 2 3 4 6 2 3 4");
    for run in RUNS {
        project.run(run).exits(0);
    }
}

#[test]
fn an_unchanged_fit_that_cannot_be_trusted_is_not_verified() {
    let project = Project::new().with(
        "m.redd",
        "param a = 1\nparam b = 1\npenalty p = (a + b - 3)^2",
    );
    project.run("lock m.redd").exits(3);
    let found = project.run("verify m.redd --json").exits(3).json();
    assert_eq!(found["status"], "singular");
    assert_eq!(problem_codes(&found), ["confounded"]);
}

/// ADMB bounds deviations before it centres them, and charges 10,000 times the square of their mean m.
/// With d = (1 - m, m - 1), the objective 200 (3 - d1)² + 10,000 m² is least at m = -400 / 10,200.
#[test]
fn a_study_fits_a_template_as_fit_does() {
    let template = "DATA_SECTION\nPARAMETER_SECTION\n  init_bounded_dev_vector d(1,2,-5,1)\n  \
                    objective_function_value f\nPROCEDURE_SECTION\n  f = 200 * square(d(1) - 3);\n";
    let project = Project::new()
        .with("m.tpl", template)
        .with("m.dat", "")
        .with(
            "s.toml",
            "spec = 'm.tpl'\n[[scenario]]\nname = 'same'\nweights = { objective = 1 }",
        );
    let expected = 1.0 + 400.0 / 10_200.0;
    assert_close(
        number(&estimate(&project.json("fit m.tpl"), "d[1]")["value"]),
        expected,
        1e-4,
    );
    assert_close(
        number(&estimate(&project.json("study s.toml"), "d[1]")["value"]),
        expected,
        1e-4,
    );
}
