//! The records of finished tasks, added to a file as they come, so that work survives a kill and
//! can be shared among machines.
//!
//! The first line is JSON. Each other line is a task's number, its failure as JSON and its values,
//! between tabs, and ends with a checksum. Tasks are in order, so a file is always a prefix of the whole.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write as _};
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::document::{FORMAT, Provenance, changed_files};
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
    pub fn new(command: &str, tasks: u64, mut inputs: Provenance) -> Self {
        // The path may be written differently on each machine.
        inputs.spec = None;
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
        let mut changed = BTreeSet::new();
        changed.extend(changed_files(&own.hashes, &theirs.hashes).cloned());
        let differs = |name: &&String| own.options.get(*name) != theirs.options.get(*name);
        let options = own.options.keys().filter(differs);
        changed.extend(options.map(|option| format!("`--{option}`")));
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
    let message = format!("cannot use {}: {error}", path.display());
    Diagnostic::error("cannot_save", message)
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
    tasks: u64,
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
        let read = input.read_until(b'\n', &mut line);
        let bytes = read.map_err(|error| failed(path, error))? as u64;
        let header = line.ends_with(b"\n").then(|| Self::shard(&line, path, job));
        Ok(Self {
            input,
            shard: header.transpose()?,
            tasks: job.tasks,
            records: 0,
            bytes,
        })
    }

    /// The shard that a first line names, if it is of this job.
    fn shard(line: &[u8], path: &Path, job: &Job) -> Result<Shard, Diagnostic> {
        let foreign = |fault: &str| {
            let fix =
                "undo the change, or discard that work with `--restart`, or use another `--out`";
            Diagnostic::error("foreign_results", format!("{} {fault}", path.display())).help(fix)
        };
        let first: serde_json::Value = serde_json::from_slice(line).unwrap_or_default();
        if let Some(format) = first["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(newer_format(path, format));
        }
        let header = Header::deserialize(&first).ok().filter(|header| {
            (1..=header.shard.count.min(u32::MAX.into())).contains(&header.shard.index)
        });
        let header = header.ok_or_else(|| foreign("is not a record of tasks"))?;
        if header.job != *job {
            let changed = job.differences(&header.job);
            let fault = format!("holds results from other inputs; what differs: {changed}");
            return Err(foreign(&fault));
        }
        Ok(header.shard)
    }
}

impl Iterator for Reader {
    type Item = Record;

    fn next(&mut self) -> Option<Record> {
        let number = Some(self.shard?.task(self.records)).filter(|&task| task <= self.tasks)?;
        let mut line = String::new();
        self.input.read_line(&mut line).ok()?;
        let (text, sum) = line.strip_suffix('\n')?.rsplit_once('\t')?;
        let mut fields = text.split('\t');
        if fields.next()?.parse() != Ok(number) || checksum(text) != sum {
            return None;
        }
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
            let (format, job) = (FORMAT, job.clone());
            let line = format!("{}\n", serde_json::json!(Header { format, shard, job }));
            file.write_all(line.as_bytes()).map_err(fail)?;
        }
        let path = path.to_owned();
        Ok(Self { file, path, done })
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
    let mut found = BTreeMap::<u64, (PathBuf, Shard, u64)>::new();
    for path in job.shard_files(results) {
        let reader = Reader::open(&path, job)?;
        let Some(shard) = reader.shard else { continue };
        let first = found.values().next();
        let other_split = first.filter(|(_, other, _)| other.count != shard.count);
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
        let folder = results.join("shards");
        let message = format!("there are no shards in {}", folder.display());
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
        let message = format!("the shards are not complete: {lacking}");
        let fix =
            "run those again with `--shard`, or repeat `--slurm`; each resumes where it stopped";
        return Err(Diagnostic::error("missing_shards", message).help(fix));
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
