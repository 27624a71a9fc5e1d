//! Bytes to text with LF line endings.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::grid::shorten;
use crate::diagnostic::Diagnostic;

pub struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// The file is not UTF-8 and does not say what it is.
    pub assumed: bool,
}

/// Honours a byte-order mark, then the encoding named, then tries UTF-8 before Windows-1252.
pub fn decode<'a>(
    name: &str,
    bytes: &'a [u8],
    named: Option<&str>,
) -> Result<Decoded<'a>, Diagnostic> {
    let named = named.map(by_name).transpose()?;
    let (known, bytes) = match Encoding::for_bom(bytes) {
        Some((encoding, mark)) => (Some(encoding), &bytes[mark..]),
        None => (named.or_else(|| unmarked_utf16(bytes)), bytes),
    };
    let encoding = known.unwrap_or(UTF_8);
    let mut assumed = false;
    let text = match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => text,
        None if known.is_none() => {
            assumed = true;
            as_windows_1252(bytes)
        }
        None => {
            let lossy = encoding.decode_without_bom_handling(bytes).0;
            let sound = lossy.split('\u{fffd}').next().unwrap_or_default();
            let line = with_line_feeds(sound.into()).matches('\n').count() + 1;
            let message = format!("{name}, line {line}: not valid {}", encoding.name());
            return Err(Diagnostic::error("bad_encoding", message)
                .help("save the file again as UTF-8, or name its `encoding` after the file name"));
        }
    };
    if text.contains('\0') {
        let fix = "save it as plain text; a table may be CSV, xlsx, xls or ods";
        return Err(Diagnostic::error("not_text", format!("{name} is not a text file")).help(fix));
    }
    Ok(Decoded {
        text: with_line_feeds(text),
        assumed,
    })
}

/// A UTF-8 file into which a few older bytes were pasted keeps the characters that it had.
fn as_windows_1252(bytes: &[u8]) -> Cow<'_, str> {
    let older = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let chunks = || bytes.utf8_chunks();
    let strays: usize = chunks().map(|chunk| chunk.invalid().len()).sum();
    let characters = chunks().flat_map(|chunk| chunk.valid().chars());
    if characters.filter(|each| !each.is_ascii()).count() < strays {
        return older(bytes);
    }
    let parts = chunks().flat_map(|chunk| [chunk.valid().into(), older(chunk.invalid())]);
    parts.collect::<String>().into()
}

/// A warning if a word outside the comments reads as another code page's would. None can be told
/// from Windows-1252 with certainty, but the user can tell at a glance.
pub fn doubt(name: &str, text: &str, fix: &str) -> Option<Diagnostic> {
    let (line, word) = text.lines().enumerate().find_map(|(at, line)| {
        let code = line.split('#').next()?.split("//").next()?;
        let mut words = code.split([' ', '\t', ',', ';', '"']);
        Some((at + 1, shorten(words.find(|word| looks_garbled(word))?)))
    })?;
    let message =
        format!("{name} is not UTF-8; read as Windows-1252, its line {line} has `{word}`");
    let help = format!("if that is not what you wrote, {fix}");
    Some(Diagnostic::warning("assumed_encoding", message).help(help))
}

/// Western words have few accents in a row, and no symbols or accented capitals within them.
fn looks_garbled(word: &str) -> bool {
    if word.is_ascii() {
        return false;
    }
    let characters: Vec<char> = word.chars().collect();
    let is_symbol = |each: char| !each.is_ascii() && !each.is_alphabetic();
    let is_usual = |each: char| "’–—·°×\u{a0}".contains(each);
    let odd_pair =
        |pair: &[char]| pair[0].is_lowercase() && pair[1].is_uppercase() && !pair[1].is_ascii();
    let odd_triple = |triple: &[char]| {
        let within = triple[0].is_alphabetic() && triple[2].is_alphabetic();
        triple.iter().all(|each| !each.is_ascii())
            || (within && is_symbol(triple[1]) && !is_usual(triple[1]))
    };
    characters.iter().any(|each| each.is_control())
        || characters.windows(2).any(odd_pair)
        || characters.windows(3).any(odd_triple)
}

fn by_name(label: &str) -> Result<&'static Encoding, Diagnostic> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Diagnostic::error("unknown_encoding", format!("`{label}` is not an encoding"))
            .help("common ones are \"utf-8\", \"utf-16\", \"windows-1252\" and \"macintosh\"")
    })
}

/// Mostly Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(64);
    let mostly_zero = |at: usize| {
        let latin = |pair: &&[u8]| pair[at] == 0 && pair[1 - at] != 0;
        2 * pairs().filter(latin).count() > pairs().count()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (true, _) => Some(UTF_16BE),
        (_, true) => Some(UTF_16LE),
        _ => None,
    }
}

fn with_line_feeds(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains('\r') {
        return text;
    }
    let mut pieces = text.split('\r');
    let mut unix = String::with_capacity(text.len());
    unix.extend(pieces.next());
    for piece in pieces {
        if !piece.starts_with('\n') {
            unix.push('\n');
        }
        unix.push_str(piece);
    }
    unix.into()
}
