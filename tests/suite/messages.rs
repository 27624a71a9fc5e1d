//! The wording of the errors and warnings that no other test shows.

use crate::estimation::sample;
use crate::support::{Project, Run};

const MEAN: &str = "param mu = 0\nobserve xs[y in year]: x[y] ~ normal(mean = mu, sd = 2)";

/// The problem with this code, which the run must have.
#[track_caller]
fn problem(run: &Run, code: &str) -> String {
    let document = run.json();
    let mut problems = document["problems"].as_array().unwrap().iter();
    let found = problems.find(|problem| problem["code"] == code);
    let found = found.unwrap_or_else(|| panic!("no {code}:\n{}", run.stderr));
    let [message, help] = ["message", "help"].map(|field| found[field].as_str().unwrap());
    // The operating system words its own errors.
    let message = match message.contains("(os error") {
        true => message.split(": ").next().unwrap(),
        false => message,
    };
    let message = message.trim_end();
    format!("{code}: {message}\n  help: {help}\n").replace('\\', "/")
}

#[track_caller]
fn said(project: &Project, arguments: &str, code: &str) -> String {
    problem(&project.run(&format!("{arguments} --json")), code)
}

#[test]
fn of_specs_and_folders() {
    let mean = sample(MEAN).with("file", "");
    let labelled = Project::new().with("model.redd", "dim gear = [\"net\", \"line\"] time\nparam q[gear] = 0\npenalty p = sum(g in gear: q[g]^2)",
    );
    let messages = [
        said(&labelled, "check model.redd", "bad_time"),
        said(&mean, "fit model.redd --out file/below", "cannot_save"),
        said(&mean, "fit model.redd -ind other.dat", "template_option"),
    ];
    insta::assert_snapshot!(messages.concat());
}

#[test]
fn of_refits() {
    let states = sample(
        "param mu = 0\nrandom u[year]\nprocess us[y in year]: u[y] ~ normal(mean = mu, sd = 1)
         observe xs[y in year]: x[y] ~ normal(mean = u[y], sd = 1)",
    );
    let late = sample(
        "param mu = 0\nparam shift = 0
         observe xs[y in year]: x[y] ~ normal(mean = mu + (if y >= 2007 then shift else 0), sd = 2)",
    );
    let draws = sample(MEAN).with("draws.csv", "lnalpha,beta,sigma\n1,-0.1,0.5\n2,-0.2,0.5\n");
    let bootstrap = "bootstrap model.redd --replicates 5";
    let messages = [
        said(&states, bootstrap, "new_effects"),
        said(
            &states,
            &format!("{bootstrap} --keep-effects"),
            "effects_kept",
        ),
        said(&late, "retro model.redd --peels 2", "singular_peel"),
        said(
            &sample(&MEAN.replace("mu = 0", "mu in (0, 9) = 1")),
            "profile model.redd mu --values 4,12",
            "value_left_out",
        ),
        said(
            &draws,
            "goal model.redd --from draws.csv",
            "no_ricker_curve",
        ),
    ];
    insta::assert_snapshot!(messages.concat());
}

#[test]
fn of_comparisons() {
    let project = sample(MEAN)
        .with(
            "other.redd",
            "dim year = 2001..2002\ndata x[year] = [1, 3]\n".to_owned() + MEAN,
        )
        .with(
            "sum.redd",
            "param a = 0\nparam b = 0\npenalty p = (a + b - 1)^2",
        );
    for (spec, status) in [("model", 0), ("other", 0), ("sum", 3)] {
        project.run(&format!("fit {spec}.redd")).exits(status);
    }
    let with = |other: &str, code| {
        said(
            &project,
            &format!("compare results/model results/{other}"),
            code,
        )
    };
    let mut messages = with("other", "different_data") + &with("sum", "untrusted_fit");
    std::fs::remove_file(project.path("results/other/residuals.csv")).unwrap();
    messages += &with("other", "no_residuals");
    insta::assert_snapshot!(messages);
}

#[test]
fn of_studies() {
    let project = sample(
        "const lean = 1\nparam mu = 0\nparam b = 0\npenalty p = lean * b^2
         observe xs[y in year]: x[y] ~ normal(mean = mu + b, sd = 2)",
    )
    .with(
        "study.toml",
        "spec = \"model.redd\"\n[[scenario]]\nname = \"free\"\nset = { lean = 0 }\n",
    );
    let mut messages = said(&project, "study study.toml", "failed_scenarios");
    let mut submit = project.command("study study.toml --out far --slurm --shards 2 --json");
    messages += &problem(
        &Run::of(submit.env("PATH", project.path("nowhere"))),
        "no_slurm",
    );
    insta::assert_snapshot!(messages);
}

#[cfg(unix)]
#[test]
fn of_a_refusal_by_slurm() {
    let project = sample(MEAN);
    std::fs::create_dir(project.path("bin")).unwrap();
    // Like sbatch given a bad option, `false` fails and prints no job.
    std::os::unix::fs::symlink("/usr/bin/false", project.path("bin/sbatch")).unwrap();
    let mut submit = project.command("bootstrap model.redd --slurm --shards 2 --json");
    let run = Run::of(submit.env("PATH", project.path("bin")));
    insta::assert_snapshot!(problem(&run, "slurm_refused"));
}

#[cfg(unix)]
#[test]
fn of_a_file_that_cannot_be_read() {
    let project = Project::new();
    std::os::unix::fs::symlink("model.redd", project.path("model.redd")).unwrap();
    insta::assert_snapshot!(said(&project, "check model.redd", "unreadable_file"));
}

#[test]
fn of_simulations() {
    let project = Project::new().with("x.csv", "year,x,z\n2001,2,1\n2002,4,5\n2003,9,4\n");
    std::fs::create_dir(project.path("specs")).unwrap();
    let truth = format!("dim year from \"../x.csv\"\ndata \"../x.csv\" {{ x[year] }}\n{MEAN}\n");
    let more =
        "data \"../x.csv\" { z[year] }\nobserve zs[y in year]: z[y] ~ normal(mean = mu, sd = 2)";
    project.write("specs/model.redd", truth.clone() + more);
    project.write("specs/truth.redd", truth);
    project.write(
        "study.toml",
        "spec = \"specs/model.redd\"\nbase.operating.spec = \"specs/truth.redd\"\nsimulation.replicates = 5\n",
    );
    let messages = [
        said(&project, "simulate specs/truth.redd", "file_moved"),
        said(&project, "study study.toml", "data_kept"),
    ];
    insta::assert_snapshot!(messages.concat());
}

#[test]
fn of_a_profile_with_too_many_effects() {
    let spec = "dim cell = 1..3001\nparam mu = 0\nrandom u[cell]\npenalty p = mu^2
                process us[c in cell]: u[c] ~ normal(mean = mu, sd = 1)";
    let project = Project::new().with("model.redd", spec);
    insta::assert_snapshot!(said(
        &project,
        "profile model.redd u[1]",
        "too_many_effects"
    ));
}

#[test]
fn of_results_in_use() {
    let project = sample(MEAN)
        .with("study.toml", "spec = 'model.redd'")
        .with("out/study.journal", "");
    let journal = std::fs::File::open(project.path("out/study.journal")).unwrap();
    journal.lock().unwrap();
    insta::assert_snapshot!(said(
        &project,
        "study study.toml --out out",
        "results_in_use"
    ));
}

#[test]
fn of_files_from_a_later_version() {
    let project = sample(MEAN)
        .with("study.toml", "format = 1\nspec = 'model.redd'")
        .with("later.toml", "format = 2\nspec = 'model.redd'\nnovelty = 1")
        .with("model.lock", "format = 2\n[hashes]")
        .with("out/draws.csv", "lnalpha,beta\n1,0.1\n");
    for file in [
        "fit.json",
        "sample.json",
        "study.journal",
        "shards/bootstrap-1-of-1.journal",
    ] {
        project.write(&format!("out/{file}"), "{\"format\": 2}\n");
    }
    project.json("study study.toml");
    let messages = [
        "study later.toml",
        "study study.toml --out out",
        "bootstrap model.redd --out out --merge",
        "lock model.redd",
        "verify model.redd",
        "fit model.redd --start out",
        "compare out out",
        "goal model.redd --from out",
        "goal model.redd --out out",
    ];
    insta::assert_snapshot!(
        messages
            .map(|arguments| said(&project, arguments, "newer_format"))
            .concat()
    );
    assert_eq!(project.read("model.lock"), "format = 2\n[hashes]");
}

#[test]
fn of_results_that_would_replace_a_users_file() {
    let data = "year,x\n2001,2\n2002,5\n";
    let spec =
        format!("dim year from \"estimates.csv\"\ndata \"estimates.csv\" {{ x[year] }}\n{MEAN}");
    let project = Project::new()
        .with("model.redd", spec)
        .with("estimates.csv", data)
        .with("forecasts.csv", "mine")
        .with("study.toml", "spec = 'model.redd'");
    insta::assert_snapshot!(said(
        &project,
        "fit model.redd --out .",
        "would_replace_data"
    ));
    assert_eq!(project.read("estimates.csv"), data);

    // A study clears away the tables of the last one, and no other file.
    project.json("study study.toml --out .");
    project.write(
        "study.toml",
        "spec = 'model.redd'\nsimulation.replicates = 2",
    );
    project.json("study study.toml --out .");
    assert!(!project.path("changes.csv").exists());
    assert_eq!(project.read("forecasts.csv"), "mine");
}

#[cfg(unix)]
#[test]
fn of_interruptions() {
    let project = sample(MEAN).with(
        "study.toml",
        "spec = 'model.redd'\nsimulation.replicates = 1_000_000_000",
    );
    let interrupted = |arguments: &str| {
        // On a busy machine the signal may come before the program listens for it; then wait longer.
        let run = [300, 1500, 8000, 30_000].into_iter().find_map(|wait| {
            let run = crate::sampling::interrupt(
                &mut project.command(&format!("{arguments} --json --threads 1")),
                wait,
            );
            (run.status == Some(130)).then_some(run)
        });
        crate::sampling::masked(&problem(&run.unwrap(), "interrupted"))
    };
    let messages = [
        "bootstrap model.redd --replicates 10000000",
        "study study.toml",
        "sample model.redd --warmup 1000000000",
    ];
    insta::assert_snapshot!(messages.map(interrupted).concat());
}
