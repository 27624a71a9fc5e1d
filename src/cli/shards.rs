//! Runs numbered tasks here, as one shard of many, or through Slurm, and gathers their records.

use std::ffi::OsString;
use std::path::Path;
use std::time::{Duration, Instant};

use clap::Args;

use super::refit::watched;
use super::{Console, Failure, Verdict, slurm};
use crate::diagnostic::Diagnostic;
use crate::output::document::Document;
use crate::output::journal::{self, Job, Journal, Reader, Shard};
use crate::study::tasks::{Record, Tasks, Watch};
use crate::words::{count, portable};

/// The largest job array that Slurm allows by default.
const MOST_SHARDS: u64 = 1000;
/// About the most work that a kill can lose.
const BATCH_TIME: Duration = Duration::from_millis(500);
const LARGEST_BATCH: u64 = 2048;

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct ShardArgs {
    /// Run only every Nth task, from task I, and keep the records for --merge
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with_all = ["merge", "slurm"])]
    shard: Option<Shard>,
    /// Make the results from the shards in the results folder
    #[arg(long, conflicts_with_all = ["slurm", "restart"])]
    merge: bool,
    /// Submit the shards as a Slurm job array, with a merge to follow
    #[arg(long)]
    slurm: bool,
    /// How many shards to submit [default: 10]
    #[arg(long, value_name = "N", requires = "slurm", value_parser = clap::value_parser!(u64).range(1..=MOST_SHARDS))]
    shards: Option<u64>,
    /// Discard the tasks that an earlier run finished, and do not resume it
    #[arg(long)]
    restart: bool,
    /// Options to pass to sbatch, such as --time=10
    #[arg(last = true, value_name = "SBATCH OPTIONS", requires = "slurm")]
    sbatch: Vec<OsString>,
}

fn shard(text: &str) -> Result<Shard, String> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    match numbers {
        Some((index, count)) if (1..=count).contains(&index) && count <= MOST_SHARDS => {
            Ok(Shard { index, count })
        }
        _ => Err(format!(
            "write I/N, such as 2/8, with I from 1 to N and N at most {MOST_SHARDS}"
        )),
    }
}

pub enum Gathered {
    /// In order of number: all of them, unless Ctrl-C stopped the run.
    Records {
        records: Box<dyn Iterator<Item = Record>>,
        stopped: bool,
    },
    /// The results come later, and the user has been told.
    Later(Verdict),
}

impl ShardArgs {
    /// As [`Self::gather`], but a run that is all here keeps its records in memory, which is quicker.
    pub fn gather_briefly(
        &self,
        console: &Console,
        results: &Path,
        job: &Job,
        tasks: &dyn Tasks,
    ) -> Result<Gathered, Failure> {
        if self.shard.is_some() || self.merge || self.slurm {
            return self.gather(console, results, job, tasks);
        }
        let numbers: Vec<u64> = (1..=job.tasks).collect();
        let (records, stopped) = watched(console, "Fitting", numbers.len(), |watch| {
            tasks.run(&numbers, watch)
        });
        Ok(Gathered::Records {
            records: Box::new(records.into_iter()),
            stopped,
        })
    }

    pub fn gather(
        &self,
        console: &Console,
        results: &Path,
        job: &Job,
        tasks: &dyn Tasks,
    ) -> Result<Gathered, Failure> {
        if self.merge {
            return Ok(Gathered::Records {
                records: Box::new(journal::merge(results, job)?),
                stopped: false,
            });
        }
        if self.slurm {
            let count = self.shards.unwrap_or(10).min(job.tasks);
            self.clear_the_way(results, job, count)?;
            return slurm::submit(console, results, job, count, &self.sbatch).map(Gathered::Later);
        }
        let (path, shard) = (
            job.path(results, self.shard),
            self.shard.unwrap_or(Shard::WHOLE),
        );
        let mut journal = Journal::open(&path, job, shard, self.restart)?;
        let share = shard.share_of(job.tasks);
        if journal.done > 0 {
            console.note(&format!(
                "Resuming after {} of {}.",
                journal.done,
                count(share as usize, "task")
            ));
        }
        let left = (share - journal.done) as usize;
        watched(console, "Fitting", left, |watch| {
            run(&mut journal, shard, share, tasks, watch)
        })
        .0?;
        let (done, stopped) = (journal.done, journal.done < share);
        drop(journal);
        if self.shard.is_none() {
            return Ok(Gathered::Records {
                records: Box::new(Reader::open(&path, job)?),
                stopped,
            });
        }
        let (status, verdict) = if stopped {
            ("interrupted", Verdict::Interrupted)
        } else {
            ("shard_done", Verdict::Done)
        };
        let document = Document::new(&job.command, status)
            .field("shard", shard)
            .field("tasks", done)
            .field("file", portable(&path));
        let summary = || {
            format!(
                "Shard {shard}: {done} of {} in {}\n",
                count(share as usize, "task"),
                path.display()
            )
        };
        console
            .present(&document.provenance(job.inputs.clone()), verdict, summary)
            .map(Gathered::Later)
    }

    /// Finds now what would only fail once the queue had been waited out.
    fn clear_the_way(&self, results: &Path, job: &Job, count: u64) -> Result<(), Diagnostic> {
        for path in job.shard_files(results) {
            if self.restart {
                journal::discard(&path);
            } else if let Some(shard) = Reader::open(&path, job)?
                .shard
                .filter(|shard| shard.count != count)
            {
                let message = format!(
                    "{} is shard {shard}, and not one of {count}",
                    path.display()
                );
                let advice = format!(
                    "resume with `--shards {}`, or discard that work with `--restart`",
                    shard.count
                );
                return Err(Diagnostic::error("doubled_shards", message).help(advice));
            }
        }
        Ok(())
    }

    /// Once a whole run's results are saved, its records are of no more use. Those of shards stay.
    pub fn tidy(&self, results: &Path, job: &Job, verdict: Verdict) -> Verdict {
        if !self.merge && matches!(verdict, Verdict::Done | Verdict::Untrusted) {
            journal::discard(&job.path(results, None));
        }
        verdict
    }
}

/// In batches that grow until each takes a while, which keeps the threads busy and the memory steady.
fn run(
    journal: &mut Journal,
    shard: Shard,
    share: u64,
    tasks: &dyn Tasks,
    watch: Watch,
) -> Result<(), Diagnostic> {
    let mut size = 4 * rayon::current_num_threads() as u64;
    while journal.done < share {
        let numbers: Vec<u64> = (journal.done..share.min(journal.done + size))
            .map(|position| shard.task(position))
            .collect();
        let began = Instant::now();
        let records = tasks.run(&numbers, watch);
        let unbroken = records
            .iter()
            .zip(&numbers)
            .take_while(|(record, number)| record.number == **number)
            .count();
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
