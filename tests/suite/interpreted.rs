//! `redd` on a system that refuses executable memory.

use std::os::unix::process::CommandExt;

use serde_json::Value;

use crate::support::{Project, Run, problem_codes};

/// Forbids this process, and the program that it becomes, to make memory executable.
#[allow(unsafe_code)]
fn refuse_executable_memory() -> std::io::Result<()> {
    let (refuse, unused) = (libc::c_ulong::from(libc::PR_MDWE_REFUSE_EXEC_GAIN), 0_usize);
    // SAFETY: the call takes only numbers.
    match unsafe { libc::prctl(libc::PR_SET_MDWE, refuse, unused, unused, unused) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    }
}

/// The whole document must be that of the compiled run, to the last digit, with one more warning.
#[allow(unsafe_code)]
fn assert_same_when_interpreted(project: &Project, arguments: &str) {
    // SAFETY: the call takes only numbers, and changes nothing.
    if unsafe { libc::prctl(libc::PR_GET_MDWE, 0_usize, 0_usize, 0_usize, 0_usize) } != 0 {
        return eprintln!("skipped: this needs Linux 6.3, with executable memory allowed");
    }
    let mut command = project.command(&format!("{arguments} --json"));
    // SAFETY: the function makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(refuse_executable_memory) };
    let (compiled, mut interpreted) = (
        project.json(arguments),
        Run::of(&mut command).exits(0).json(),
    );
    let warned = problem_codes(&interpreted).contains(&"interpreted");
    let problems = interpreted["problems"].as_array_mut().unwrap();
    problems.retain(|problem: &Value| problem["code"] != "interpreted");
    assert_eq!(interpreted, compiled);
    assert!(warned, "the results are the same, but there is no warning");
}

fn starter(template: &str) -> Project {
    let project = Project::new();
    project
        .run(&format!("new model --template {template}"))
        .exits(0);
    project
}

#[test]
fn a_fit_is_the_same() {
    assert_same_when_interpreted(&Project::from("specs/kuskokwim"), "fit revised.redd");
    assert_same_when_interpreted(&starter("catch-at-age"), "fit model/model.redd");
}

#[test]
fn a_fit_with_random_effects_is_the_same() {
    assert_same_when_interpreted(
        &starter("state-space"),
        "fit model/model.redd --bias-correct",
    );
}

#[test]
fn draws_are_the_same() {
    assert_same_when_interpreted(&starter("ricker"), "sample model/model.redd");
}
