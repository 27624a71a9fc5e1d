//! Whatever goes wrong while saving, earlier results stay whole.
#![cfg(unix)]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::{Project, Run, problem_codes};

/// A second fit, whose every file differs from the first's.
const REFIT: &str = "fit revised.redd --out saved --fix cv_weir=0.2 --json";

fn saved(project: &Project) -> BTreeMap<String, String> {
    let entries = fs::read_dir(project.path("saved")).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names
        .map(|name| (name.clone(), project.read(&format!("saved/{name}"))))
        .collect()
}

fn fitted() -> (Project, BTreeMap<String, String>) {
    let project = Project::from("specs/kuskokwim");
    project.json("fit revised.redd --out saved");
    let files = saved(&project);
    assert_eq!(files.len(), 4);
    (project, files)
}

/// Refits with a limit on file size that the first file is under and a later one is over. Going
/// over kills the process in mid-write or, with that signal ignored, fails as a full disk does.
fn refit_with_little_room(project: &Project, setup: &str) -> Run {
    let script = format!("{setup}; ulimit -c 0; ulimit -f 64; exec \"$0\" {REFIT}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_redd")]);
    Run::of(shell.current_dir(project.path(".")))
}

#[test]
fn a_full_disk_changes_nothing_and_the_result_is_still_shown() {
    let (project, before) = fitted();
    let run = refit_with_little_room(&project, "trap '' XFSZ").exits(1);
    assert_eq!(problem_codes(&run.json()).last(), Some(&"cannot_save"));
    assert_eq!(run.json()["status"], "converged");
    assert_eq!(saved(&project), before);
}

#[test]
fn a_kill_in_mid_write_changes_nothing() {
    let (project, before) = fitted();
    assert_eq!(refit_with_little_room(&project, "true").status, None);
    let (drafts, files): (BTreeMap<_, _>, _) = saved(&project)
        .into_iter()
        .partition(|(name, _)| name.starts_with('.'));
    assert!(drafts.len() > 1, "the kill came before a file was complete");
    assert_eq!(files, before);
    project.run(REFIT).exits(0);
    assert_ne!(saved(&project)["fit.json"], before["fit.json"]);
}

#[test]
fn a_read_only_folder_changes_nothing() {
    const NOBODY: u32 = 65534;
    let (project, before) = fitted();
    let permit = |name, mode| {
        fs::set_permissions(project.path(name), PermissionsExt::from_mode(mode)).unwrap()
    };
    let mut command = project.command(REFIT);
    // Permissions do not bind root, so root runs a copy of the program as another user.
    if fs::metadata(project.path(".")).unwrap().uid() == 0 {
        permit(".", 0o755);
        let mut copy = Command::new("cp");
        Run::of(copy.arg(command.get_program()).arg(project.path("redd"))).exits(0);
        command = Command::new(project.path("redd"));
        command
            .args(REFIT.split(' '))
            .current_dir(project.path("."))
            .uid(NOBODY);
    }
    permit("saved", 0o555);
    let run = Run::of(&mut command);
    permit("saved", 0o755);
    assert!(run.exits(1).stderr.contains("read-only"));
    assert_eq!(saved(&project), before);
}

#[test]
fn a_closed_pipe_is_no_error_and_the_results_are_saved() {
    let (project, before) = fitted();
    for arguments in ["fit revised.redd --out saved", "completions bash", REFIT] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = project.command(arguments);
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        Run::of(&mut command).exits(0);
    }
    let after = saved(&project);
    assert_ne!(after, before);
    project.run(REFIT).exits(0);
    assert_eq!(after, saved(&project));
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_an_error() {
    let full = fs::OpenOptions::new()
        .write(true)
        .open("/dev/full")
        .unwrap();
    let project = Project::new();
    let run = Run::of(project.command("completions bash").stdout(full));
    insta::assert_snapshot!(run.exits(1).stderr);
}

#[cfg(target_os = "linux")]
#[test]
fn running_out_of_memory_is_an_error_that_changes_nothing() {
    let (project, before) = fitted();
    let vast = "dim i = 1..3_000_000\nparam x[k in i] = k\npenalty p = sum(k in i: (x[k] - k)^2)";
    project.write("vast.redd", vast);
    let script = "ulimit -v 400000; exec \"$0\" fit vast.redd --out saved --json --threads 1";
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_redd")]);
    let run = Run::of(shell.current_dir(project.path("."))).exits(1);
    assert_eq!(problem_codes(&run.json()), ["out_of_memory"]);
    insta::assert_snapshot!(run.stderr);
    assert_eq!(saved(&project), before);
}
