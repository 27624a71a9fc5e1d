//! The results of a run that left its tasks to shards.

use super::Present;
use crate::command::{Conclusion, Staged};
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::tasks::Pending;
use crate::words::count;

impl<T: Present> Present for Staged<T> {
    fn fields(&self, document: Document) -> Document {
        match self {
            Self::Finished(result) => result.fields(document),
            Self::Pending(pending) => document.fields(pending),
        }
    }

    fn add_files(&self, conclusion: &Conclusion, folder: &mut Folder) {
        if let Self::Finished(result) = self {
            result.add_files(conclusion, folder);
        }
    }

    fn summary(&self, conclusion: &Conclusion, all: bool) -> String {
        match self {
            Self::Finished(result) => result.summary(conclusion, all),
            Self::Pending(Pending::Shard {
                shard,
                done,
                share,
                journal,
            }) => {
                let (share, journal) = (count(*share as usize, "task"), journal.display());
                format!("Shard {shard}: {done} of {share} in {journal}\n")
            }
            Self::Pending(Pending::Submitted {
                shards,
                array_job,
                merge_job,
                results,
            }) => format!(
                "Submitted shards 1 to {shards} as job {array_job}, and their merge as job {merge_job}.\n\
                 Results will be in {}, and logs in {}.\n",
                results.display(),
                results.join("slurm").display()
            ),
            Self::Pending(Pending::Stopped) => String::new(),
        }
    }

    fn is_finished(&self) -> bool {
        matches!(self, Self::Finished(_))
    }
}
