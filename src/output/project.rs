//! The results of `redd new` and `redd fmt`.

use super::Present;
use crate::command::Conclusion;
use crate::command::fmt::Formatted;
use crate::command::new::Project;
use crate::store::document::Document;
use crate::words::{joined, portable};

impl Present for Project {
    fn fields(&self, document: Document) -> Document {
        document
            .field("path", portable(&self.spec))
            .field("files", Vec::from_iter(self.folder.names()))
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let spec = self.spec.display().to_string();
        let quote = if spec.contains(' ') { "\"" } else { "" };
        format!(
            "Made {}: {}\nThe data are synthetic. Fit them with\n\n  redd fit {quote}{spec}{quote}\n",
            self.folder.path().display(),
            Vec::from_iter(self.folder.names()).join(", ")
        )
    }
}

impl Present for Formatted {
    fn fields(&self, document: Document) -> Document {
        document.field("changed", &self.0)
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let done = if conclusion.verdict().is_trusted() {
            "formatted"
        } else {
            "needs `redd fmt`"
        };
        joined(self.0.iter().map(|name| format!("{name}: {done}\n")), "")
    }
}
