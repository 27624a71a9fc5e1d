//! `redd new`: a project to start from. Each starter is a folder in `starters/`.

use std::path::{Path, PathBuf};

use super::{Conclusion, Failure, Outcome};
use crate::diagnostic::Diagnostic;
use crate::store::folder::Folder;
use crate::verdict::Verdict;
use crate::words::portable;

pub struct Starter {
    pub name: &'static str,
    pub about: &'static str,
    spec: &'static str,
    data: &'static [(&'static str, &'static str)],
}

macro_rules! starters {
    ($($name:literal $data:tt: $about:literal,)*) => {
        &[$(starters!($name, $about, $data)),*]
    };
    ($name:literal, $about:literal, [$($file:literal),*]) => {
        Starter {
            name: $name,
            about: $about,
            spec: include_str!(concat!("starters/", $name, "/model.redd")),
            data: &[$(($file, include_str!(concat!("starters/", $name, "/", $file)))),*],
        }
    };
}

pub const STARTERS: &[Starter] = starters! {
    "ricker" ["broods.csv"]: "A spawner-recruit curve and its reference points",
    "run-reconstruction" ["annual.csv", "weirs.csv"]: "Run sizes from harvest, weirs and sonar",
    "surplus-production" ["fishery.csv"]: "Schaefer biomass dynamics, fitted to an index",
    "catch-at-age" ["annual.csv", "ages.csv", "biology.csv"]: "An age-structured assessment with one fleet",
    "state-space" ["surveys.csv"]: "Abundance as a random effect, seen by two surveys",
    "sam" ["cn.dat", "sw.dat", "mo.dat", "nm.dat", "survey.dat"]: "A state-space assessment from Lowestoft files",
    "spawner-recruit-ages" ["annual.csv", "ages.csv"]: "A state-space Ricker model with ages, for salmon",
};

pub struct Project {
    pub spec: PathBuf,
    pub folder: Folder,
}

/// Saves the project in the folder `path`, whose name the spec takes.
pub fn run(path: &Path, starter: &Starter) -> Result<Outcome<Project>, Failure> {
    // `redd new .` takes the name of the working folder.
    let absolute = std::path::absolute(path).unwrap_or_default();
    let name = absolute.file_name().unwrap_or("model".as_ref());
    let spec_name = format!("{}.redd", name.to_string_lossy().trim_end_matches(".redd"));
    let mut folder = Folder::new(path);
    folder.add(&spec_name, starter.spec);
    for &(name, text) in starter.data {
        folder.add(name, text);
    }
    let exists = |name: &str| path.join(name).symlink_metadata().is_ok();
    if let Some(taken) = folder.names().find(|name| exists(name)) {
        let message = format!("{} already exists", portable(&path.join(taken)));
        let fix = "choose another name; nothing was written";
        let error = Diagnostic::error("already_exists", message).help(fix);
        return Err(Failure::usage(error));
    }
    if !exists(".gitignore") {
        folder.add(".gitignore", "results/\n");
    }
    folder.save()?;
    let spec = path.join(spec_name);
    Ok(Conclusion::without_model("new", Verdict::Ok, Vec::new()).with(Project { spec, folder }))
}
