//! `lock`, `verify` and `fit --watch`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use crate::results::project;
use crate::support::{Project, problem_codes, repository};

fn locked() -> Project {
    let project = project();
    project.run("lock means.redd").exits(0);
    project
}

fn edit(project: &Project, name: &str, from: &str, to: &str) {
    assert!(project.read(name).contains(from));
    project.write(name, project.read(name).replace(from, to));
}

#[test]
fn a_lock_has_one_line_for_each_result() {
    insta::assert_snapshot!(locked().read("means.lock"));
}

#[test]
fn line_endings_change_nothing() {
    let project = locked();
    let lock = project.read("means.lock");
    for name in ["means.redd", "counts.csv", "means.lock"] {
        project.write(
            name,
            format!("\u{feff}{}", project.read(name).replace('\n', "\r\n")),
        );
    }
    assert_eq!(project.json("verify means.redd")["status"], "verified");
    project.run("lock means.redd").exits(0);
    assert_eq!(project.read("means.lock"), lock);
}

#[test]
fn verify_names_the_changed_file_and_the_moved_estimate() {
    let project = locked();
    edit(&project, "counts.csv", "weir,24", "weir,27");
    let run = project.run("verify means.redd").exits(1);
    insta::assert_snapshot!(run.stderr + &run.stdout);
    project.run("lock means.redd").exits(0);
    project.run("verify means.redd").exits(0);
}

#[test]
fn either_a_file_or_a_result_alone_fails() {
    for (name, from, to, code) in [
        ("means.redd", "Mean count", "Average count", "changed_file"),
        (
            "means.lock",
            "value = 13.0",
            "value = 13.01",
            "moved_result",
        ),
        ("means.lock", "se = 1.0 ", "se = 1.01 ", "moved_result"),
        ("means.lock", "\nextra =", "\n# extra =", "moved_result"),
    ] {
        let project = locked();
        edit(&project, name, from, to);
        let run = project.run("verify means.redd --json").exits(1);
        assert_eq!(problem_codes(&run.json()), [code]);
    }
}

#[test]
fn a_lock_keeps_its_options() {
    let project = project();
    project
        .run("lock means.redd --set sd=3 --fix base=12")
        .exits(0);
    project.run("verify means.redd").exits(0);
    let run = project.run("verify means.redd --set sd=2 --json").exits(1);
    assert!(problem_codes(&run.json()).contains(&"changed_options"));
}

#[test]
fn faults_in_locks_are_explained() {
    let project = project();
    let mut errors = project.run("verify means.redd").exits(1).stderr;
    project.write("means.lock", "{\"R\": {}}");
    errors += &project.run("lock means.redd").exits(1).stderr;
    for text in ["format = 2", "format = 1\n<<<<<<< HEAD\n[hashes]\n"] {
        project.write("means.lock", text);
        errors += &project.run("verify means.redd").exits(1).stderr;
    }
    project.run("lock means.redd").exits(0);
    edit(&project, "means.lock", "converged", "singular");
    errors += &project.run("verify means.redd --set sd=2").exits(1).stderr;
    errors += &project.run("fit means.redd --watch --json").exits(2).stderr;
    insta::assert_snapshot!(errors);
}

#[test]
fn every_bundled_spec_matches_its_lock() {
    let project = Project::new();
    let entries = |folder| {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .map(|entry| entry.unwrap().path())
    };
    let files: Vec<_> = entries(repository("specs")).flat_map(entries).collect();
    let specs: Vec<_> = files
        .iter()
        .filter(|path| path.extension() == Some("redd".as_ref()))
        .collect();
    let texts: String = specs
        .iter()
        .map(|path| fs::read_to_string(path).unwrap())
        .collect();
    assert!(specs.len() >= 2);
    for spec in specs {
        let is_part = texts.contains(&format!("use \"{}\"", spec.file_name().unwrap().display()));
        if !is_part || spec.with_extension("lock").exists() {
            crate::support::Run::of(project.command("verify").arg(spec)).exits(0);
        }
    }
}

struct Stopping(Child);

impl Drop for Stopping {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn watching_refits_on_save_and_outlives_a_mistake() {
    let project = project();
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = project.command("fit means.redd --watch");
    command
        .stdin(Stdio::null())
        .stdout(writer.try_clone().unwrap())
        .stderr(writer);
    let _watcher = Stopping(command.spawn().unwrap());
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || {
        BufReader::new(reader)
            .lines()
            .try_for_each(|line| sender.send(line.unwrap()).ok())
    });
    let next_round = || {
        let lines = std::iter::repeat_with(|| lines.recv_timeout(Duration::from_secs(60)).unwrap());
        lines
            .take_while(|line| !line.starts_with("Watching"))
            .collect::<Vec<_>>()
            .join("\n")
    };
    assert!(next_round().contains("Converged"));
    edit(&project, "counts.csv", "weir,24", "weir,24a");
    assert!(next_round().contains("`24a` is not a number"));
    edit(&project, "counts.csv", "weir,24a", "weir,27");
    let round = next_round();
    let moved = round
        .lines()
        .find(|line| line.contains("level[a, b]"))
        .unwrap();
    assert!(
        moved.contains("22.00") && moved.contains("23.00"),
        "{round}"
    );
    assert!(
        round.contains("counts.csv changed") && !round.contains("base"),
        "{round}"
    );
}
