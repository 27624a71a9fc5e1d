//! The files of `redd report`.

use std::path::Path;

use super::Present;
use crate::command::Conclusion;
use crate::command::report::Report;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::saved::Saved;
use crate::words::{count, portable};

const PLOTS: &str = "plots/";

fn plot_names(report: &Report) -> Vec<String> {
    let plots = report.page.plots.iter();
    plots.map(|(name, _)| format!("{PLOTS}{name}")).collect()
}

impl Present for Report {
    fn fields(&self, document: Document) -> Document {
        document
            .field("path", portable(&self.path))
            .field("basis", if self.is_of_fit { "fit" } else { "posterior" })
            .field("included", &self.page.included)
            .rows("plots", plot_names(self))
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let plots = plot_names(self);
        folder.add("report.html", self.page.html.as_str());
        for (name, (_, svg)) in plots.iter().zip(&self.page.plots) {
            folder.add(name, svg.as_str());
        }
        let earlier = earlier_plots(folder.path()).into_iter();
        earlier
            .filter(|name| !plots.contains(name))
            .for_each(|name| folder.remove(name));
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let fit = self.is_of_fit.then_some("fit");
        let parts: Vec<_> = fit.into_iter().chain(self.page.included.clone()).collect();
        let plots = count(self.page.plots.len(), "plot");
        format!(
            "Open {}: {plots}, from {}\n",
            self.path.display(),
            parts.join(", ")
        )
    }
}

/// The plots that the last report saved. Only such names as Redd makes are believed.
fn earlier_plots(results: &Path) -> Vec<String> {
    let saved = Saved::read(&results.join("report.json"), "report");
    let mut names: Vec<String> = saved
        .and_then(|saved| saved.field("plots"))
        .unwrap_or_default();
    let is_plain = |stem: &str| {
        stem.chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    names.retain(|name| {
        let stem = name
            .strip_prefix(PLOTS)
            .and_then(|name| name.strip_suffix(".svg"));
        stem.is_some_and(is_plain)
    });
    names
}
