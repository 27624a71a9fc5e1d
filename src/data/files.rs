//! The one door to input files: reads each once and remembers what it read.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::SystemTime;

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use super::options::HeaderOption;
use super::{Table, TableOptions, encoding, workbook};
use crate::diagnostic::{Diagnostic, Source, nearest};

const MEGABYTE: u64 = 1 << 20;
const LARGEST_TEXT: u64 = 64 * MEGABYTE;
/// Decoding at most triples a file, so offsets into its text fit in 32 bits.
const LARGEST_TABLE: u64 = 512 * MEGABYTE;
const TABLES: [&str; 7] = ["csv", "tsv", "txt", "dat", "xlsx", "xls", "ods"];

/// The input files of a run. Later changes on disk are not seen, so a run has one set of inputs.
#[derive(Default)]
pub struct Files {
    overlay: Mutex<FxHashMap<PathBuf, Arc<Vec<u8>>>>,
    read: Mutex<BTreeMap<PathBuf, Result<Arc<File>, Diagnostic>>>,
    stamps: Mutex<Vec<(PathBuf, Stamp)>>,
    warnings: Mutex<BTreeMap<(PathBuf, String), Diagnostic>>,
    /// Those of the overlay that a program gave as tables. They are plain CSV, whatever the spec says.
    tables: Vec<PathBuf>,
}

/// When a file was last saved, and its size. `None` if there is no such file.
type Stamp = Option<(Option<SystemTime>, u64)>;

fn stamp(path: &Path) -> Stamp {
    let metadata = fs::metadata(path).ok()?;
    Some((metadata.modified().ok(), metadata.len()))
}

#[derive(Default)]
struct File {
    bytes: Arc<Vec<u8>>,
    hash: OnceLock<String>,
    source: OnceLock<Result<Arc<Source>, Diagnostic>>,
    tables: Mutex<FxHashMap<TableOptions, Arc<Table>>>,
}

impl Files {
    #[cfg(test)]
    pub fn with(self, path: impl AsRef<Path>, bytes: impl Into<Vec<u8>>) -> Self {
        self.insert(path, bytes);
        self
    }

    /// Adds a file that exists only in memory, hiding any of its name on disk.
    pub fn insert(&self, path: impl AsRef<Path>, bytes: impl Into<Vec<u8>>) {
        let path = normalise(path.as_ref());
        lock(&self.read).remove(&path);
        lock(&self.overlay).insert(path, Arc::new(bytes.into()));
    }

    /// A copy in which this CSV text stands in for a file.
    pub fn with_table(&self, path: &Path, csv: Vec<u8>) -> Self {
        let copy = Self {
            overlay: lock(&self.overlay).clone().into(),
            read: lock(&self.read).clone().into(),
            stamps: Mutex::default(),
            warnings: lock(&self.warnings).clone().into(),
            tables: [&self.tables[..], &[normalise(path)]].concat(),
        };
        lock(&copy.warnings).retain(|key, _| key.0 != normalise(path));
        copy.insert(path, csv);
        copy
    }

    /// With a slip in a table's name, the file on disk would be used in silence.
    pub fn verify_tables_read(&self) -> Result<(), Diagnostic> {
        let read = lock(&self.read);
        let Some(unread) = self.tables.iter().find(|path| !read.contains_key(*path)) else {
            return Ok(());
        };
        let unread = unread.display();
        let message = format!("a table was given for {unread}, which the spec does not read");
        Err(Diagnostic::error("unused_table", message).help("name it as the spec names its file"))
    }

    /// A file as text with LF line endings, whatever its encoding.
    pub fn text(&self, path: &Path) -> Result<Arc<Source>, Diagnostic> {
        let path = normalise(path);
        let file = self.file(&path, LARGEST_TEXT)?;
        let decode = || {
            let name = path.display().to_string();
            let decoded = encoding::decode(&name, &file.bytes, None)?;
            if decoded.assumed {
                let doubt = encoding::doubt(&name, &decoded.text, "save it as UTF-8");
                self.warn(&path, doubt);
            }
            Ok(Source::new(name, decoded.text))
        };
        file.source.get_or_init(decode).clone()
    }

    /// The table in a delimited file or a workbook.
    pub fn table(&self, path: &Path, options: &TableOptions) -> Result<Arc<Table>, Diagnostic> {
        let path = normalise(path);
        let file = self.file(&path, LARGEST_TABLE)?;
        let plain = self.tables.contains(&path).then(|| TableOptions {
            missing: options.missing.clone(),
            columns: options.columns.clone(),
            dates: options.dates,
            joins_labels: options.joins_labels,
            decimal: Some('.'),
            delimiter: Some(','),
            header: HeaderOption::Rows(1..=1),
            ..TableOptions::default()
        });
        let options = plain.as_ref().unwrap_or(options);
        let mut tables = lock(&file.tables);
        if let Some(table) = tables.get(options) {
            return Ok(Arc::clone(table));
        }
        let table = Arc::new(Table::read(
            path.display().to_string(),
            &file.bytes,
            options,
        )?);
        self.warn(&path, table.warnings().iter().cloned());
        tables.insert(options.clone(), Arc::clone(&table));
        Ok(table)
    }

    /// The bytes of a file that was read from disk, as they were then.
    pub fn saved_bytes(&self, path: &Path) -> Option<Arc<Vec<u8>>> {
        let file = lock(&self.read).get(path)?.clone().ok()?;
        (!lock(&self.overlay).contains_key(path)).then(|| Arc::clone(&file.bytes))
    }

    /// What was doubtful in the files read so far.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lock(&self.warnings).values().cloned().collect()
    }

    fn warn(&self, path: &Path, warnings: impl IntoIterator<Item = Diagnostic>) {
        let keyed = |warning: Diagnostic| ((path.to_owned(), warning.message.clone()), warning);
        lock(&self.warnings).extend(warnings.into_iter().map(keyed));
    }

    /// The SHA-256 of each file read so far, in order of path. Text is hashed as UTF-8 with LF
    /// endings, so that a checkout on another system gives the same hashes.
    pub fn hashes(&self) -> Vec<(PathBuf, String)> {
        let hash = |(path, file): (&PathBuf, &Result<Arc<File>, _>)| {
            Some((path.clone(), file.as_ref().ok()?.hash().to_owned()))
        };
        lock(&self.read).iter().filter_map(hash).collect()
    }

    /// The files on disk that have been saved, made or removed since they were asked for.
    pub fn changed(&self) -> Vec<PathBuf> {
        let stamps = lock(&self.stamps);
        let changed = stamps.iter().filter(|(path, then)| stamp(path) != *then);
        changed.map(|(path, _)| path.clone()).collect()
    }

    /// The file whose path is this one but for letter case. An exact match wins.
    pub fn find_ignoring_case(&self, path: &Path) -> Option<PathBuf> {
        let path = normalise(path);
        let overlay = lock(&self.overlay);
        if overlay.contains_key(&path) || path.is_file() {
            return Some(path);
        }
        let alike = |other: &&PathBuf| other.as_os_str().eq_ignore_ascii_case(&path);
        if let Some(found) = overlay.keys().filter(alike).min() {
            return Some(found.clone());
        }
        let mut found = PathBuf::new();
        for part in path.components() {
            if found.join(part).exists() {
                found.push(part);
            } else {
                let alike = |name: &OsString| name.eq_ignore_ascii_case(part);
                found.push(names_in(&found).filter(alike).min()?);
            }
        }
        found.is_file().then_some(found)
    }

    fn file(&self, path: &Path, limit: u64) -> Result<Arc<File>, Diagnostic> {
        let mut read = lock(&self.read);
        if let Some(file) = read.get(path) {
            return file.clone();
        }
        let overlaid = lock(&self.overlay).get(path).cloned();
        let bytes = overlaid.map_or_else(|| self.read_disk(path, limit).map(Arc::new), Ok);
        let file = bytes.map(|bytes| {
            Arc::new(File {
                bytes,
                ..File::default()
            })
        });
        read.insert(path.to_owned(), file.clone());
        file
    }

    fn read_disk(&self, path: &Path, limit: u64) -> Result<Vec<u8>, Diagnostic> {
        lock(&self.stamps).push((path.to_owned(), stamp(path)));
        let name = path.display();
        let unreadable = |error: io::Error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => self.not_found(path),
            _ => Diagnostic::error("unreadable_file", format!("cannot read {name}: {error}"))
                .help("check its permissions, and close any program that has it locked"),
        };
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            let kind = if metadata.is_dir() {
                "a folder"
            } else {
                "a device or a pipe"
            };
            let message = format!("{name} is {kind}, not a file");
            return Err(Diagnostic::error("not_a_file", message).help("name a saved file"));
        }
        if metadata.len() > limit {
            let message = format!(
                "{name} has {} MB, and the limit for such a file is {} MB",
                metadata.len().div_ceil(MEGABYTE),
                limit / MEGABYTE
            );
            return Err(Diagnostic::error("file_too_large", message)
                .help("check that this is the file you meant, or keep only what the model uses"));
        }
        let mut bytes = Vec::with_capacity(metadata.len() as usize + 1);
        fs::File::open(path)
            .and_then(|file| file.take(limit).read_to_end(&mut bytes))
            .map_err(unreadable)?;
        Ok(bytes)
    }

    fn not_found(&self, path: &Path) -> Diagnostic {
        let message = format!("there is no file {}", path.display());
        let error = Diagnostic::error("missing_file", message);
        let wanted = path.file_name().unwrap_or_default().to_string_lossy();
        if wanted.contains('\\') {
            return error.help("separate folders with `/`, which works on every system");
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let on_disk = names_in(folder).map(|name| folder.join(name));
        let in_memory: Vec<_> = lock(&self.overlay).keys().cloned().collect();
        let mut neighbours: Vec<String> = on_disk
            .chain(in_memory)
            .filter(|other| other.parent() == Some(folder))
            .filter_map(|other| Some(other.file_name()?.to_str()?.to_owned()))
            .collect();
        // A missing table is not the spec of the same name.
        let kind = path.extension().unwrap_or_default();
        let is_table = TABLES.iter().any(|table| kind.eq_ignore_ascii_case(table));
        let is_own = |other: &str| other.ends_with(".redd") || other.ends_with(".lock");
        neighbours.retain(|other| !is_own(other) || !is_table);
        neighbours.sort_unstable();
        let names = || neighbours.iter().map(String::as_str);
        let same_stem = |other: &&str| Path::new(other).file_stem() == path.file_stem();
        let spec =
            names().find(|other| [".redd", ".tpl"].contains(&other.trim_start_matches(&*wanted)));
        let found = spec.or_else(|| nearest(&wanted, names()));
        match found.or_else(|| names().find(same_stem)) {
            Some(found) => error.help(format!("did you mean `{found}`?")),
            None => error.help("check the name; a path inside a spec is relative to that spec"),
        }
    }
}

impl File {
    fn hash(&self) -> &str {
        self.hash.get_or_init(|| {
            let is_text = !workbook::is_workbook(&self.bytes);
            let decoded = is_text.then(|| encoding::decode("", &self.bytes, None));
            let content = match &decoded {
                Some(Ok(decoded)) => decoded.text.as_bytes(),
                _ => &self.bytes,
            };
            format!("{:x}", Sha256::digest(content))
        })
    }
}

fn names_in(folder: &Path) -> impl Iterator<Item = OsString> + use<> {
    let entries = fs::read_dir(Path::new(".").join(folder)).into_iter();
    entries.flatten().flatten().map(|entry| entry.file_name())
}

/// Drops `.` from a path, so that one file has one key. `..` stays, as links change its meaning.
fn normalise(path: &Path) -> PathBuf {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    match parts.clone().next() {
        Some(_) => parts.collect(),
        None => ".".into(),
    }
}

/// The maps hold only finished entries, so a panic elsewhere leaves them sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
