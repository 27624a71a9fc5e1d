//! Runs numbered tasks here, as one shard of many, or through Slurm, and gathers their records.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Serialize, Serializer};

use super::{Slurm, Tasks};
use crate::diagnostic::Diagnostic;
use crate::progress::Monitor;
use crate::store::journal::{self, Job, Journal, Reader, Record, Shard};
use crate::verdict::Verdict;
use crate::words::{count, portable};

/// The largest job array that Slurm allows by default.
pub const MOST_SHARDS: u64 = 1000;
/// About the most work that a kill can lose.
const BATCH_TIME: Duration = Duration::from_millis(500);
const LARGEST_BATCH: u64 = 2048;

/// How a job is divided, and where its records are kept.
#[derive(Default)]
pub struct Split {
    pub part: Part,
    pub results: PathBuf,
    /// Discard what an earlier run finished, and do not resume it.
    pub restart: bool,
}

/// What this run is to do.
#[derive(Default)]
pub enum Part {
    /// Every task, with the records in memory, which is quickest.
    #[default]
    Whole,
    /// Every task, with a journal from which a killed run resumes.
    Resumable,
    Shard(Shard),
    Merge,
    Slurm(Slurm),
}

pub enum Gathered {
    /// In order of number: all of them, unless the run was cancelled.
    Records(Box<dyn Iterator<Item = Record>>),
    Pending(Pending),
}

/// What was done towards results that come later.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Pending {
    Shard {
        shard: Shard,
        #[serde(rename = "tasks")]
        done: u64,
        #[serde(skip)]
        share: u64,
        #[serde(rename = "file", serialize_with = "as_portable")]
        journal: PathBuf,
    },
    Submitted {
        shards: u64,
        array_job: u64,
        merge_job: u64,
        #[serde(skip)]
        results: PathBuf,
    },
    /// A run that was cancelled, and will resume.
    Stopped,
}

fn as_portable<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&portable(path))
}

impl Pending {
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Shard { done, share, .. } if done == share => Verdict::ShardDone,
            Self::Shard { .. } | Self::Stopped => Verdict::Interrupted,
            Self::Submitted { .. } => Verdict::Submitted,
        }
    }
}

impl Split {
    pub fn gather(
        &self,
        job: &Job,
        tasks: &dyn Tasks,
        monitor: Monitor,
    ) -> Result<Gathered, Diagnostic> {
        let records: Box<dyn Iterator<Item = Record>> = match &self.part {
            Part::Whole => {
                let numbers: Vec<u64> = (1..=job.tasks).collect();
                let run = || tasks.run(&numbers, monitor);
                Box::new(monitor.track("Fitting", numbers.len(), run).into_iter())
            }
            Part::Resumable => {
                let path = job.path(&self.results, None);
                self.resume(&path, job, Shard::WHOLE, tasks, monitor)?;
                Box::new(Reader::open(&path, job)?)
            }
            Part::Merge => Box::new(journal::merge(&self.results, job)?),
            &Part::Shard(shard) => {
                let journal = job.path(&self.results, Some(shard));
                return Ok(Gathered::Pending(Pending::Shard {
                    shard,
                    done: self.resume(&journal, job, shard, tasks, monitor)?,
                    share: shard.share_of(job.tasks),
                    journal,
                }));
            }
            Part::Slurm(slurm) => {
                let shards = slurm.shards.min(job.tasks);
                self.verify_earlier_shards(job, shards)?;
                return slurm
                    .submit(&self.results, &job.command, shards)
                    .map(Gathered::Pending);
            }
        };
        Ok(Gathered::Records(records))
    }

    /// Runs those of a shard's tasks that its journal lacks. Gives how many it then holds.
    fn resume(
        &self,
        path: &Path,
        job: &Job,
        shard: Shard,
        tasks: &dyn Tasks,
        monitor: Monitor,
    ) -> Result<u64, Diagnostic> {
        let mut journal = Journal::open(path, job, shard, self.restart)?;
        let (done, share) = (journal.done, shard.share_of(job.tasks));
        if done > 0 {
            let all = count(share as usize, "task");
            let note = format!("Resuming after {done} of {all}.");
            monitor.progress.note(&note);
        }
        let run = || run_batches(&mut journal, shard, share, tasks, monitor);
        monitor.track("Fitting", (share - done) as usize, run)?;
        Ok(journal.done)
    }

    /// Finds now what would only fail once the queue had been waited out.
    fn verify_earlier_shards(&self, job: &Job, count: u64) -> Result<(), Diagnostic> {
        for path in job.shard_files(&self.results) {
            if self.restart {
                journal::discard(&path);
            } else if let Some(shard) = Reader::open(&path, job)?.shard
                && shard.count != count
            {
                let (path, earlier) = (path.display(), shard.count);
                let message = format!("{path} is shard {shard}, and not one of {count}");
                let fix = format!(
                    "resume with `--shards {earlier}`, or discard that work with `--restart`"
                );
                return Err(Diagnostic::error("doubled_shards", message).help(fix));
            }
        }
        Ok(())
    }
}

/// In batches that grow until each takes a while, which keeps the threads busy and the memory steady.
fn run_batches(
    journal: &mut Journal,
    shard: Shard,
    share: u64,
    tasks: &dyn Tasks,
    monitor: Monitor,
) -> Result<(), Diagnostic> {
    let mut size = 4 * rayon::current_num_threads() as u64;
    while journal.done < share {
        let positions = journal.done..share.min(journal.done + size);
        let numbers: Vec<u64> = positions.map(|position| shard.task(position)).collect();
        let began = Instant::now();
        let records = tasks.run(&numbers, monitor);
        let pairs = records.iter().zip(&numbers);
        let unbroken = pairs.take_while(|each| each.0.number == *each.1).count();
        journal.append(&records[..unbroken])?;
        if unbroken < numbers.len() {
            break;
        }
        if began.elapsed() < BATCH_TIME / 2 && size < LARGEST_BATCH {
            size *= 2;
        }
    }
    Ok(())
}
