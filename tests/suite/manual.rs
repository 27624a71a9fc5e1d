//! The examples in the manual.
//!
//! A block marked `csv NAME` is a file. `redd run` is a spec, which is checked, and fitted if it
//! observes something. `redd more` is added to the spec before it, which is then evaluated.
//! Any other `redd` block must at least parse.

use std::fs;
use std::path::PathBuf;

use crate::support::{Project, number, repository};

fn pages() -> impl Iterator<Item = PathBuf> {
    let docs = fs::read_dir(repository("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|kind| kind == "md"));
    pages.chain(["README.md", "specs/README.md"].map(repository))
}

#[test]
fn every_example_runs() {
    let mut specs = 0;
    for page in pages() {
        let (text, project, mut spec) = (
            fs::read_to_string(&page).unwrap().replace('\r', ""),
            Project::new(),
            String::new(),
        );
        for block in text.split("```").skip(1).step_by(2) {
            let (heading, body) = block.split_once('\n').unwrap();
            println!("{}: {block}", page.display());
            match heading.split(' ').collect::<Vec<_>>()[..] {
                ["csv", name] => project.write(name, body),
                ["redd", "run"] => {
                    spec = body.to_owned();
                    project.write("model.redd", &spec);
                    project
                        .run(if spec.contains("observe") {
                            "fit model.redd"
                        } else {
                            "check model.redd"
                        })
                        .exits(0);
                    specs += 1;
                }
                ["redd", "more"] => {
                    spec += body;
                    project.write("model.redd", &spec);
                    assert!(number(&project.json("eval model.redd")["objective"]).is_finite());
                }
                ["redd", ..] => {
                    project.write("part.redd", body);
                    project.run("fmt part.redd").exits(0);
                }
                _ => {}
            }
        }
    }
    assert!(specs >= 2);
}

#[test]
fn every_link_leads_to_a_file() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let prose: String = text.split('`').step_by(2).collect();
        for link in prose
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
        {
            let exists = link.starts_with("http") || page.with_file_name(link).exists();
            assert!(exists, "{} links to {link}", page.display());
        }
    }
}
