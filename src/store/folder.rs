//! Saves files whole or not at all.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::diagnostic::Diagnostic;
use crate::words::file_name;

const DRAFT: &str = ".redd-draft-";
/// An older draft was left by a run that was killed.
const DRAFT_LIFE: Duration = Duration::from_secs(3600);

/// Changes to one folder. Nothing there is replaced until every new file has been written in full.
pub struct Folder {
    path: PathBuf,
    files: Vec<(String, Arc<Vec<u8>>)>,
    stale: Vec<String>,
    inputs: Vec<PathBuf>,
}

/// Deletes the drafts that were not put in place.
struct Drafts(Vec<PathBuf>);

impl Drop for Drafts {
    fn drop(&mut self) {
        for draft in &self.0 {
            fs::remove_file(draft).ok();
        }
    }
}

impl Folder {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            files: Vec::new(),
            stale: Vec::new(),
            inputs: Vec::new(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|(name, _)| name.as_str())
    }

    /// A name may include a subfolder, after a `/`. Files appear in the order added.
    pub fn add(&mut self, name: impl Into<String>, bytes: impl Into<Vec<u8>>) {
        self.files.push((name.into(), Arc::new(bytes.into())));
    }

    pub fn add_all(&mut self, other: &Self) {
        self.files.extend_from_slice(&other.files);
    }

    /// Removes a file that an earlier run may have left and this one does not replace.
    pub fn remove(&mut self, name: impl Into<String>) {
        self.stale.push(name.into());
    }

    /// None of these files will be replaced or removed.
    pub fn spare(&mut self, inputs: &[PathBuf]) {
        self.inputs = inputs.to_vec();
    }

    /// Whether an input or a new file has this name in the folder.
    pub fn is_taken(&self, name: &str) -> bool {
        let is_new = self.names().any(|other| other.eq_ignore_ascii_case(name));
        is_new || self.is_input(&self.path.join(name))
    }

    fn is_input(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default();
        let is_namesake = |own: &std::ffi::OsStr| own.eq_ignore_ascii_case(name);
        let is_same = |input| path.canonicalize().is_ok_and(|path| path == input);
        self.inputs.iter().any(|input| {
            input.file_name().is_some_and(is_namesake) && input.canonicalize().is_ok_and(is_same)
        })
    }

    pub fn save(&self) -> Result<(), Diagnostic> {
        let mut drafts = Drafts(Vec::new());
        let mut made = None;
        let targets: Vec<_> = self.names().map(|name| self.path.join(name)).collect();
        if let Some(input) = targets.iter().find(|target| self.is_input(target)) {
            let input = input.display();
            let message = format!("the results would replace {input}, which is an input");
            return Err(Diagnostic::error("would_replace_data", message)
                .help("give `--out` another folder; nothing was changed"));
        }
        for (target, (_, bytes)) in targets.iter().zip(&self.files) {
            let folder = target.parent().unwrap_or(&self.path);
            if made.replace(folder) != Some(folder) {
                fs::create_dir_all(folder).map_err(|error| unsaved(folder, &error, true))?;
                sweep(folder);
            }
            let draft = folder.join(draft_name());
            drafts.0.push(draft.clone());
            write_draft(&draft, target, bytes).map_err(|error| unsaved(target, &error, true))?;
        }
        for (done, (draft, target)) in drafts.0.iter().zip(&targets).enumerate() {
            fs::rename(draft, target).map_err(|error| unsaved(target, &error, done == 0))?;
        }
        drafts.0.clear();
        let stale = self.stale.iter().map(|name| self.path.join(name));
        for path in stale.filter(|path| !self.is_input(path)) {
            match fs::remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(unsaved(&path, &error, false));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Replaces one file, whole or not at all. A link is followed, not replaced.
pub fn save_file(path: &Path, bytes: impl Into<Vec<u8>>) -> Result<(), Diagnostic> {
    let linked = path.is_symlink().then(|| path.canonicalize().ok());
    let path = linked.flatten().unwrap_or_else(|| path.to_owned());
    let mut folder = Folder::new(path.parent().unwrap_or(Path::new("")));
    folder.add(file_name(&path), bytes);
    folder.save()
}

/// Unique among threads, and among the machines of a cluster that share a folder.
fn draft_name() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    let (process, nanos) = (std::process::id(), now.subsec_nanos());
    format!("{DRAFT}{process}-{count}-{nanos}")
}

fn write_draft(draft: &Path, target: &Path, bytes: &[u8]) -> io::Result<()> {
    fs::write(draft, bytes)?;
    // A network disk may refuse the bytes only as the file closes, which `write` cannot report.
    if fs::metadata(draft)?.len() != bytes.len() as u64 {
        return Err(io::ErrorKind::StorageFull.into());
    }
    let Ok(earlier) = fs::metadata(target) else {
        return Ok(());
    };
    if earlier.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    // Finds a file that is read-only, or open in Excel, before any other has been replaced.
    if earlier.is_file() {
        fs::OpenOptions::new().append(true).open(target)?;
        fs::set_permissions(draft, earlier.permissions()).ok();
    }
    Ok(())
}

fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if entry.file_name().to_string_lossy().starts_with(DRAFT) && age() > Some(DRAFT_LIFE) {
            fs::remove_file(entry.path()).ok();
        }
    }
}

fn unsaved(path: &Path, error: &io::Error, untouched: bool) -> Diagnostic {
    use io::ErrorKind::*;
    let (cause, fix) = match error.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => {
            ("there is no room".into(), "free some space")
        }
        PermissionDenied | ReadOnlyFilesystem => (
            "it or its folder is read-only or in use".into(),
            "allow writing, close any program that has it open",
        ),
        AlreadyExists | NotADirectory => ("a file is in the way".into(), "move that file"),
        IsADirectory => ("a folder has its name".into(), "move that folder"),
        _ => (error.to_string(), "close any program that has it open"),
    };
    let state = match untouched {
        true => "nothing saved earlier was changed",
        false => "every file is whole, but some are from an earlier run",
    };
    let message = format!("cannot save {}: {cause}", path.display());
    Diagnostic::error("cannot_save", message).help(format!("{fix}, or save elsewhere; {state}"))
}

/// The names in a folder, in order. None if it cannot be read.
pub fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let name = |entry: fs::DirEntry| entry.file_name().into_string().ok();
    let mut names: Vec<_> = entries.filter_map(name).collect();
    names.sort();
    names
}

/// Whether saving these bytes would change a file that is there.
pub fn would_change(path: &Path, bytes: &[u8]) -> bool {
    path.is_file() && fs::read(path).ok().as_deref() != Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_failure_leaves_every_earlier_file() {
        let place = tempfile::tempdir().unwrap();
        let path = |name: &str| place.path().join(name);
        fs::write(path("a.csv"), "old").unwrap();
        fs::write(path("stale.csv"), "old").unwrap();
        fs::create_dir(path("b.csv")).unwrap();
        let mut folder = Folder::new(place.path());
        folder.add("a.csv", "new");
        folder.add("b.csv", "new");
        folder.remove("stale.csv");
        assert_eq!(folder.save().unwrap_err().code, "cannot_save");
        assert_eq!(fs::read(path("a.csv")).unwrap(), b"old");
        assert_eq!(fs::read_dir(place.path()).unwrap().count(), 3);

        fs::remove_dir(path("b.csv")).unwrap();
        folder.save().unwrap();
        assert_eq!(fs::read(path("a.csv")).unwrap(), b"new");
        assert_eq!(fs::read_dir(place.path()).unwrap().count(), 2);
    }

    #[test]
    fn only_old_drafts_are_swept() {
        let place = tempfile::tempdir().unwrap();
        let [old, young] = ["old", "young"].map(|age| place.path().join(format!("{DRAFT}{age}")));
        let file = fs::File::create(&old).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
        drop(file);
        fs::write(&young, "").unwrap();
        save_file(&place.path().join("a"), "new").unwrap();
        assert_eq!((old.exists(), young.exists()), (false, true));
    }

    #[test]
    fn failures_name_their_cause() {
        use io::ErrorKind::*;
        let lines = [
            StorageFull,
            PermissionDenied,
            NotADirectory,
            IsADirectory,
            TimedOut,
        ]
        .map(|kind| unsaved(Path::new("fit.json"), &kind.into(), kind != TimedOut).to_string());
        insta::assert_snapshot!(lines.join("\n"));
    }
}
