//! Puts the files of a fitted ADMB template in the results folder.

use std::path::Path;

use crate::admb::Results;
use crate::store::folder::Folder;

/// A file that the template wrote goes in the folder whatever its path, and replaces no result or input.
pub fn add_files(folder: &mut Folder, results: &Results) {
    for (name, bytes) in &results.files {
        folder.add(name, bytes.as_slice());
    }
    for (path, text) in &results.written {
        let mut name = plain_name(path);
        if name.is_empty() || text.is_empty() {
            continue;
        }
        let extension = Path::new(&name).extension().unwrap_or_default();
        if is_device(&name)
            || extension.eq_ignore_ascii_case("json")
            || name.eq_ignore_ascii_case("draws.csv")
        {
            name.insert_str(0, "template-");
        }
        while folder.is_taken(&name) {
            name.insert_str(0, "template-");
        }
        folder.add(name, text.as_str());
    }
    for name in &results.stale {
        if folder.names().all(|other| other != name) {
            folder.remove(name);
        }
    }
}

/// The last part of a path, as a name that every system allows.
fn plain_name(path: &str) -> String {
    let last = path.rsplit(['/', '\\']).next().unwrap_or_default();
    let allowed = |c: char| c.is_alphanumeric() || " ._-+=,()".contains(c);
    let characters = last.trim_matches(['.', ' ']).chars().take(60);
    let plain = |c| if allowed(c) { c } else { '_' };
    characters.map(plain).collect()
}

/// Windows takes these for devices, whatever the extension.
fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default();
    let stem = stem.trim_end().to_lowercase();
    let port = stem.strip_prefix("com").or(stem.strip_prefix("lpt"));
    let is_digit = |text: &str| text.parse().is_ok_and(char::is_numeric);
    ["con", "prn", "aux", "nul"].contains(&stem.as_str()) || port.is_some_and(is_digit)
}
