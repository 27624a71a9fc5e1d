//! When two spellings are one label.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// In the composed form, as an accent may be saved with its letter or after it.
pub fn composed(text: &str) -> Cow<'_, str> {
    match text.is_ascii() {
        true => text.into(),
        false => text.nfc().collect::<String>().into(),
    }
}

/// Without its case and spacing. Digits stay apart, so that `area 1 1` is not `area 11`.
pub fn loosened(label: &str) -> String {
    let mut loose = String::with_capacity(label.len());
    let label = label.nfkc().collect::<String>().to_lowercase();
    for word in label.split([' ', '_']) {
        let is_digit = |c: char| c.is_ascii_digit();
        loose.extend((word.starts_with(is_digit) && loose.ends_with(is_digit)).then_some(' '));
        loose.push_str(word);
    }
    loose
}
