//! The results of `redd simulate`.

use super::Present;
use crate::command::Conclusion;
use crate::command::simulate::Simulation;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::words::{count, list};

impl Present for Simulation {
    fn fields(&self, document: Document) -> Document {
        document
            .field("replicates", self.replicates)
            .rows("files", &self.simulated)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        folder.add_all(&self.folder);
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let files = match self.simulated.is_empty() {
            true => "observations.csv alone".to_owned(),
            false => list(self.simulated.iter().cloned()),
        };
        format!(
            "Drew {}, with new values in: {files}\ntruth.csv has the values that they were drawn from.\n",
            count(self.replicates as usize, "data set"),
        )
    }
}
