//! The records of finished tasks, added to a file as they come, so that work survives a kill and
//! can be shared among machines.
//!
//! The first line is JSON. Each other line is a task's number, its failure as JSON and its values,
//! between tabs, and ends with a checksum. Tasks are in order, so a file is always a prefix of the whole.

use std::fmt::{self, Write as _};
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::document::{FORMAT, Provenance};
use super::folder::names_in;
use super::saved::newer_format;
use crate::diagnostic::Diagnostic;
use crate::words::list;

/// What one task found.
#[derive(Clone, Debug)]
pub struct Record {
    /// Counted from 1.
    pub number: u64,
    pub failure: Option<String>,
    pub values: Vec<f64>,
}

impl Record {
    pub fn new(number: u64, failure: Option<&str>, values: Vec<f64>) -> Self {
        Self {
            number,
            failure: failure.map(str::to_owned),
            values,
        }
    }
}

/// Every `count`th task, from task `index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    /// The number of its task at this position, counted from 0.
    pub fn task(self, position: u64) -> u64 {
        self.index + position * self.count
    }

    pub fn share_of(self, tasks: u64) -> u64 {
        (tasks + self.count - self.index) / self.count
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

/// All that decides what the tasks give.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub command: String,
    version: String,
    pub tasks: u64,
    pub inputs: Provenance,
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: u64,
    shard: Shard,
    job: Job,
}

impl Job {
    pub fn new(command: &str, tasks: u64, inputs: Provenance) -> Self {
        // The path may be written differently on each machine.
        let inputs = Provenance {
            spec: None,
            ..inputs
        };
        Self {
            command: command.to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            tasks,
            inputs,
        }
    }

    /// Where the records go in a results folder: those of a shard, or else of a whole run.
    pub fn path(&self, results: &Path, shard: Option<Shard>) -> PathBuf {
        match shard {
            Some(Shard { index, count }) => results
                .join("shards")
                .join(format!("{}-{index}-of-{count}.journal", self.command)),
            None => results.join(format!("{}.journal", self.command)),
        }
    }

    /// The files in a results folder that claim to be shards of this command.
    pub fn shard_files(&self, results: &Path) -> Vec<PathBuf> {
        let folder = results.join("shards");
        let is_own = |name: &String| name.starts_with(&self.command) && name.ends_with(".journal");
        let own = names_in(&folder).into_iter().filter(is_own);
        own.map(|name| folder.join(name)).collect()
    }

    fn differences(&self, other: &Self) -> String {
        let (own, theirs) = (&self.inputs, &other.inputs);
        let files = own
            .hashes
            .keys()
            .chain(theirs.hashes.keys())
            .filter(|file| own.hashes.get(*file) != theirs.hashes.get(*file));
        let options = own
            .options
            .keys()
            .filter(|option| own.options.get(*option) != theirs.options.get(*option));
        let mut changed: std::collections::BTreeSet<String> = files
            .cloned()
            .chain(options.map(|option| format!("`--{option}`")))
            .collect();
        changed.extend((own.seed != theirs.seed).then(|| "the seed".to_owned()));
        changed.extend((self.version != other.version).then(|| "the version of Redd".to_owned()));
        if changed.is_empty() {
            "the tasks".to_owned()
        } else {
            list(changed)
        }
    }
}

fn failed(path: &Path, error: io::Error) -> Diagnostic {
    Diagnostic::error(
        "cannot_save",
        format!("cannot use {}: {error}", path.display()),
    )
    .help("free some space or allow writing, and run again; finished tasks are kept")
}

fn checksum(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))[..8].to_owned()
}

/// A file that is open only while it is read. A merge takes turns among up to 1,000 of them, and
/// macOS lets a program hold 256 open.
struct Reopened {
    path: PathBuf,
    offset: u64,
}

impl Read for Reopened {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = File::open(&self.path)?;
        file.seek(io::SeekFrom::Start(self.offset))?;
        let length = file.read(buffer)?;
        self.offset += length as u64;
        Ok(length)
    }
}

/// The sound records of one file, up to the first that is not.
pub struct Reader {
    input: BufReader<Box<dyn Read>>,
    /// `None` if the file was cut short before its first line ended.
    pub shard: Option<Shard>,
    limit: u64,
    records: u64,
    bytes: u64,
}

impl Reader {
    /// Refuses a file of any other job.
    pub fn open(path: &Path, job: &Job) -> Result<Self, Diagnostic> {
        let file = Reopened {
            path: path.to_owned(),
            offset: 0,
        };
        Self::of(Box::new(file), path, job)
    }

    fn of(file: Box<dyn Read>, path: &Path, job: &Job) -> Result<Self, Diagnostic> {
        let (mut input, mut line) = (BufReader::new(file), Vec::new());
        input
            .read_until(b'\n', &mut line)
            .map_err(|error| failed(path, error))?;
        if !line.ends_with(b"\n") {
            return Ok(Self {
                input,
                shard: None,
                limit: 0,
                records: 0,
                bytes: 0,
            });
        }
        let foreign = |message: String| {
            Diagnostic::error("foreign_results", message).help(
                "undo the change, or discard that work with `--restart`, or use another `--out`",
            )
        };
        let first: serde_json::Value = serde_json::from_slice(&line).unwrap_or_default();
        if let Some(format) = first["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(newer_format(path, format));
        }
        let header = Header::deserialize(&first).ok().filter(|header| {
            (1..=header.shard.count.min(u32::MAX.into())).contains(&header.shard.index)
        });
        let header = header
            .ok_or_else(|| foreign(format!("{} is not a record of tasks", path.display())))?;
        if header.job != *job {
            let changed = job.differences(&header.job);
            return Err(foreign(format!(
                "{} holds results from other inputs; what differs: {changed}",
                path.display()
            )));
        }
        Ok(Self {
            input,
            shard: Some(header.shard),
            limit: header.shard.share_of(job.tasks),
            records: 0,
            bytes: line.len() as u64,
        })
    }
}

impl Iterator for Reader {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        let expected = self
            .shard
            .filter(|_| self.records < self.limit)?
            .task(self.records);
        let mut line = String::new();
        self.input.read_line(&mut line).ok()?;
        let (text, sum) = line.strip_suffix('\n')?.rsplit_once('\t')?;
        let mut fields = text.split('\t');
        let number = fields
            .next()?
            .parse()
            .ok()
            .filter(|&number| number == expected && checksum(text) == sum)?;
        let failure = serde_json::from_str(fields.next()?).ok()?;
        let values = fields.map(str::parse).collect::<Result<_, _>>().ok()?;
        (self.records, self.bytes) = (self.records + 1, self.bytes + line.len() as u64);
        Some(Record {
            number,
            failure,
            values,
        })
    }
}

pub struct Journal {
    file: File,
    path: PathBuf,
    /// How many of the shard's tasks it holds.
    pub done: u64,
}

impl Journal {
    /// Carries on after the last sound record, unless `restart`.
    pub fn open(path: &Path, job: &Job, shard: Shard, restart: bool) -> Result<Self, Diagnostic> {
        let fail = |error| failed(path, error);
        fs::create_dir_all(path.parent().unwrap_or(path)).map_err(fail)?;
        let mut file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .map_err(fail)?;
        // Some network disks have no locks, which is no reason to stop.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            let message = format!("another run is writing {}", path.display());
            return Err(Diagnostic::error("results_in_use", message)
                .help("wait for it, or use another `--out`"));
        }
        let (mut done, mut bytes) = (0, 0);
        if !restart {
            let mut reader = Reader::of(Box::new(file.try_clone().map_err(fail)?), path, job)?;
            if reader.shard == Some(shard) {
                (done, bytes) = (reader.by_ref().count() as u64, reader.bytes);
            }
        }
        file.set_len(bytes)
            .and_then(|()| file.seek(io::SeekFrom::End(0)))
            .map_err(fail)?;
        if bytes == 0 {
            let header = serde_json::json!(Header {
                format: FORMAT,
                shard,
                job: job.clone()
            });
            file.write_all(format!("{header}\n").as_bytes())
                .map_err(fail)?;
        }
        Ok(Self {
            file,
            path: path.to_owned(),
            done,
        })
    }

    pub fn append(&mut self, records: &[Record]) -> Result<(), Diagnostic> {
        let mut lines = String::new();
        for record in records {
            let mut text = format!("{}\t{}", record.number, serde_json::json!(record.failure));
            for value in &record.values {
                write!(text, "\t{value:e}").ok();
            }
            writeln!(lines, "{text}\t{}", checksum(&text)).ok();
        }
        self.file
            .write_all(lines.as_bytes())
            .map_err(|error| failed(&self.path, error))?;
        self.done += records.len() as u64;
        Ok(())
    }
}

/// The records of every shard in a results folder, in order of task.
pub fn merge(
    results: &Path,
    job: &Job,
) -> Result<impl Iterator<Item = Record> + use<>, Diagnostic> {
    let mut found = std::collections::BTreeMap::<u64, (PathBuf, Shard, u64)>::new();
    for path in job.shard_files(results) {
        let reader = Reader::open(&path, job)?;
        let Some(shard) = reader.shard else { continue };
        let other_split = found
            .values()
            .next()
            .filter(|(_, other, _)| other.count != shard.count);
        if let Some((earlier, other, _)) = other_split.or(found.get(&shard.index)) {
            let message = format!(
                "some tasks are doubled: {} is shard {other}, and {} is shard {shard}",
                earlier.display(),
                path.display()
            );
            return Err(Diagnostic::error("doubled_shards", message)
                .help("remove the files that do not belong"));
        }
        found.insert(shard.index, (path, shard, reader.count() as u64));
    }
    let Some(count) = found.values().next().map(|(_, shard, _)| shard.count) else {
        let message = format!(
            "there are no shards in {}",
            results.join("shards").display()
        );
        return Err(Diagnostic::error("missing_shards", message)
            .help("run with `--shard I/N` first, and with the same `--out`"));
    };
    let lacking = (1..=count)
        .map(|index| Shard { index, count })
        .filter_map(|shard| match found.get(&shard.index) {
            None => Some(format!("{shard} is missing")),
            Some((.., done)) => (*done < shard.share_of(job.tasks))
                .then(|| format!("{shard} has {done} of {} tasks", shard.share_of(job.tasks))),
        });
    let lacking = list(lacking.take(10_000));
    if !lacking.is_empty() {
        return Err(Diagnostic::error(
            "missing_shards",
            format!("the shards are not complete: {lacking}"),
        )
        .help(
            "run those again with `--shard`, or repeat `--slurm`; each resumes where it stopped",
        ));
    }
    let readers = found.values().map(|(path, ..)| Reader::open(path, job));
    let mut readers: Vec<Reader> = readers.collect::<Result<_, _>>()?;
    Ok((0..job.tasks).map_while(move |position| readers[(position % count) as usize].next()))
}

/// Removes a file of records that are saved elsewhere or not wanted.
pub fn discard(path: &Path) {
    // One that is left behind is checked before it is ever used.
    fs::remove_file(path).ok();
}
