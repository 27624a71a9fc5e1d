//! The files of `redd report`.

use std::path::Path;

use super::Present;
use crate::command::Conclusion;
use crate::command::report::Report;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::saved::Saved;
use crate::words::{count, joined, portable};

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
        let mut earlier = earlier_plots(folder.path());
        earlier.retain(|name| !plots.contains(name));
        earlier.into_iter().for_each(|name| folder.remove(name));
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let fit = self.is_of_fit.then_some("fit");
        let parts = joined(fit.iter().chain(&self.page.included), ", ");
        let plots = count(self.page.plots.len(), "plot");
        format!("Open {}: {plots}, from {parts}\n", self.path.display())
    }
}

/// The plots that the last report saved. Only such names as Redd makes are believed.
fn earlier_plots(results: &Path) -> Vec<String> {
    let saved = Saved::read(&results.join("report.json"), "report");
    let names = saved.and_then(|saved| saved.field("plots"));
    let mut names: Vec<String> = names.unwrap_or_default();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    names.retain(|name| {
        let file = name.strip_prefix(PLOTS).unwrap_or_default();
        let stem = file.strip_suffix(".svg");
        stem.is_some_and(|stem| stem.chars().all(is_plain))
    });
    names
}
