//! What every command shares: exit statuses, streams and help.

use crate::support::{Project, Run, problem_codes};

#[test]
fn a_faulty_command_line_exits_with_2() {
    for arguments in [
        "",
        "chek a.redd",
        "check",
        "check a.redd --set x",
        "check a.redd --fix x=y",
    ] {
        let run = Project::new().run(arguments).exits(2);
        assert!(
            run.stdout.is_empty() && !run.stderr.is_empty(),
            "{arguments}"
        );
    }
}

#[test]
fn an_error_is_still_one_json_document() {
    let run = Project::new().run("check absent.redd --json").exits(1);
    assert_eq!(run.json()["status"], "error");
    assert_eq!(problem_codes(&run.json()), ["missing_file"]);
    assert!(run.stderr.contains("absent.redd"));
}

#[test]
fn colour_is_only_for_those_who_want_it() {
    let is_coloured = |variables: &[&str]| {
        let project = Project::new();
        let mut command = project.command("check absent.redd");
        command.envs(variables.iter().map(|name| (name, "1")));
        Run::of(&mut command).stderr.contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&["CLICOLOR_FORCE"]));
    assert!(!is_coloured(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn shells_get_completions() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let run = Project::new().run(&format!("completions {shell}")).exits(0);
        assert!(run.stdout.contains("check"), "{shell}");
    }
}
