//! `redd new`.

use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::{Console, Failure, Outcome, Verdict};
use crate::diagnostic::Diagnostic;
use crate::output::document::Document;
use crate::output::folder::Folder;
use crate::words::portable;

/// Start a project: a spec that fits, with synthetic data to replace
#[derive(Args)]
#[command(after_help = "Example:\n  redd new salmon --template run-reconstruction")]
pub struct New {
    /// The folder to make; the spec takes its name
    #[arg(value_hint = ValueHint::DirPath)]
    name: PathBuf,
    /// The kind of model
    #[arg(long, value_enum, default_value = "ricker", ignore_case = true)]
    template: Template,
}

#[derive(Clone, Copy, ValueEnum)]
enum Template {
    /// A spawner-recruit curve and its reference points
    Ricker,
    /// Run sizes from harvest, weirs and sonar
    #[value(alias = "run_reconstruction")]
    RunReconstruction,
    /// Schaefer biomass dynamics, fitted to an index
    #[value(alias = "surplus_production")]
    SurplusProduction,
    /// An age-structured assessment with one fleet
    #[value(alias = "catch_at_age")]
    CatchAtAge,
    /// Abundance as a random effect, seen by two surveys
    #[value(alias = "state_space")]
    StateSpace,
}

impl Template {
    /// The spec, and the data files by name.
    fn files(self) -> (&'static str, &'static [(&'static str, &'static str)]) {
        macro_rules! bundle {
            ($folder:literal: $($name:literal),*) => {(
                include_str!(concat!("templates/", $folder, "/model.redd")),
                &[$(($name, include_str!(concat!("templates/", $folder, "/", $name)))),*],
            )};
        }
        match self {
            Self::Ricker => bundle!("ricker": "broods.csv"),
            Self::RunReconstruction => bundle!("run-reconstruction": "annual.csv", "weirs.csv"),
            Self::SurplusProduction => bundle!("surplus-production": "fishery.csv"),
            Self::CatchAtAge => bundle!("catch-at-age": "annual.csv", "ages.csv", "biology.csv"),
            Self::StateSpace => bundle!("state-space": "surveys.csv"),
        }
    }
}

impl New {
    pub fn run(self, console: &Console) -> Outcome {
        // `redd new .` takes the name of the working folder.
        let absolute = std::path::absolute(&self.name).unwrap_or_default();
        let name = absolute.file_name().unwrap_or("model".as_ref());
        let spec_name = format!("{}.redd", name.to_string_lossy().trim_end_matches(".redd"));
        let (spec, data) = self.template.files();
        let mut folder = Folder::new(&self.name);
        folder.add(&spec_name, spec);
        data.iter()
            .for_each(|(name, text)| folder.add(*name, *text));
        let exists = |name: &str| self.name.join(name).symlink_metadata().is_ok();
        if let Some(taken) = folder.names().find(|name| exists(name)) {
            let message = format!("{} already exists", portable(&self.name.join(taken)));
            let error = Diagnostic::error("already_exists", message);
            return Err(Failure::usage(
                error.help("choose another name; nothing was written"),
            ));
        }
        if !exists(".gitignore") {
            folder.add(".gitignore", "results/\n");
        }
        folder.save()?;

        let (spec, names) = (self.name.join(&spec_name), Vec::from_iter(folder.names()));
        let document = Document::new("new", "ok")
            .field("path", portable(&spec))
            .field("files", &names);
        console.present(&document, Verdict::Done, || {
            let spec = spec.display().to_string();
            let quote = if spec.contains(' ') { "\"" } else { "" };
            format!(
                "Made {}: {}\nThe data are synthetic. Fit them with\n\n  redd fit {quote}{spec}{quote}\n",
                self.name.display(),
                names.join(", ")
            )
        })
    }
}
