//! Lists and numbers as a message gives them.

/// The most names that one message lists, and the most messages of one kind.
pub const MOST_LISTED: usize = 6;

/// "a, b and 3 more".
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items: Vec<String> = items.into_iter().collect();
    if items.len() > MOST_LISTED {
        let more = items.len() - MOST_LISTED + 1;
        items.truncate(MOST_LISTED - 1);
        items.push(format!("{more} more"));
    }
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// Three significant digits, without an exponent where that is as short.
pub fn rounded(value: f64) -> String {
    let short = format!("{value:.2e}");
    match short.parse::<f64>() {
        Ok(value) if value == 0.0 || (1e-3..1e7).contains(&value.abs()) => format!("{value}"),
        Ok(value) => format!("{value:e}"),
        Err(_) => short,
    }
}
