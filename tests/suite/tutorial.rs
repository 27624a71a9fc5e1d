//! Follows the tutorial: saves its files, runs its commands, and looks for the output that it shows.

use std::fs;

use crate::support::{Project, repository};

#[test]
fn the_tutorial_works_as_written() {
    let text = fs::read_to_string(repository("docs/tutorial.md"))
        .unwrap()
        .replace('\r', "");
    let (project, mut printed) = (Project::new(), String::new());
    for block in text.split("```").skip(1).step_by(2) {
        let (heading, body) = block.split_once('\n').unwrap();
        match heading {
            "csv broods.csv" => project.write("broods.csv", body),
            "redd run" => project.write("model.redd", body),
            "redd more" => project.write("model.redd", project.read("model.redd") + body),
            "sh" => {
                for command in body.lines() {
                    printed = project
                        .run(command.strip_prefix("redd ").unwrap())
                        .exits(0)
                        .stdout;
                }
            }
            _ => {
                for line in body.lines() {
                    assert!(printed.contains(line), "`{line}` is not in\n{printed}");
                }
            }
        }
    }
    assert!(
        project
            .read("results/model/report.html")
            .contains("Escapement goal")
    );
}
