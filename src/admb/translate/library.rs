//! ADMB's library, written in Redd in library.redd, and the choice among its overloads.
//!
//! Entries are separated by blank lines. A line `#: name pattern... -> rank` says which ADMB calls an
//! entry serves. Each pattern is an argument's rank, `*` for any, with `&` before it if the argument is
//! changed and `d` after it if it must have derivatives. The result is a rank, `*` for the highest
//! given, or `int`. Numbers after a `+` are arguments to add. `#: name cellwise` maps over any array.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use super::builder::Value;
use crate::admb::tree::Term;

struct Entry {
    name: &'static str,
    signatures: Vec<Vec<&'static str>>,
    text: String,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut entries = Vec::new();
    let lines: Vec<_> = include_str!("library.redd").lines().collect();
    for entry in lines.split(|line| line.is_empty()) {
        let (signatures, text): (Vec<&str>, Vec<&str>) =
            entry.iter().partition(|line| line.starts_with("#:"));
        let heading = text
            .iter()
            .find_map(|line| line.strip_prefix("fn ")?.split_once('('));
        let words = |line: &'static str| line[2..].split_whitespace().collect();
        entries.extend(heading.map(|(name, _)| Entry {
            name,
            signatures: signatures.into_iter().map(words).collect(),
            text: text.join("\n"),
        }));
    }
    entries
});

/// What a cellwise function is called when it maps over each rank.
const RANK_SUFFIXES: [&str; 8] = ["", "_vector", "_matrix", "_3d", "_4d", "_5d", "_6d", "_7d"];

const PAIRINGS: [(&str, &str); 5] = [
    ("+", "paired_sum"),
    ("-", "paired_difference"),
    ("*", "paired_product"),
    ("/", "paired_quotient"),
    ("=", "paired_cells"),
];

/// The function that applies an operator to two arrays of this rank, over the first one's range.
pub fn paired(symbol: &str, rank: usize) -> Option<String> {
    let (_, name) = PAIRINGS.iter().find(|each| each.0 == symbol && rank > 0)?;
    Some(format!("{name}{}", RANK_SUFFIXES.get(rank)?))
}

pub fn call(name: &str, arguments: &[Value]) -> Option<Value> {
    arguments.iter().all(Value::is_numeric).then_some(())?;
    signatures(name).find_map(|(own, signature)| apply(own, signature, arguments))
}

/// The signatures for one of ADMB's names, each with the name of its entry.
fn signatures(name: &str) -> impl Iterator<Item = (&'static str, &'static [&'static str])> {
    ENTRIES.iter().flat_map(move |entry| {
        let named = entry.signatures.iter().filter(move |each| each[0] == name);
        named.map(|signature| (entry.name, &signature[1..]))
    })
}

fn apply(name: &str, signature: &[&str], arguments: &[Value]) -> Option<Value> {
    let highest = arguments
        .iter()
        .map(|each| each.of.rank)
        .fold(0, usize::max);
    if let (["cellwise"], [argument]) = (signature, arguments) {
        let name = format!("{name}{}", RANK_SUFFIXES.get(highest)?);
        let code = Term::call(&name, [argument.code.clone()]);
        return Some(Value::computed(code, highest, arguments));
    }
    let (patterns, [_, result, added @ ..]) =
        signature.split_at(signature.iter().position(|word| *word == "->")?)
    else {
        return None;
    };
    (patterns.len() == arguments.len()).then_some(())?;
    let mut parts = Vec::new();
    for (pattern, argument) in patterns.iter().zip(arguments) {
        let rank = pattern.trim_matches(['&', 'd']);
        let fits = rank == "*" || rank.parse() == Ok(argument.of.rank);
        (fits && (argument.of.differentiable || !pattern.ends_with('d'))).then_some(())?;
        let (code, changed) = (argument.code.clone(), pattern.starts_with('&'));
        parts.push(if changed { code.written() } else { code });
    }
    parts.extend(added.iter().flat_map(|word| word.parse()).map(Term::number));
    let code = Term::call(name, parts);
    Some(match *result {
        "int" => Value::integer(code),
        rank => Value::computed(code, rank.parse().unwrap_or(highest), arguments),
    })
}

/// Whether an unsupported call of this name leaves its arguments alone.
pub fn only_reads(name: &str) -> bool {
    let changes = |word: &&str| word.starts_with('&');
    match name {
        "sort" | "eigenvalues" | "eigenvectors" | "randn" | "randu" => true,
        "str" | "itoa" | "active" | "value" | "isnan" | "isinf" => true,
        _ => name.contains("cumd_") || signatures(name).any(|(_, each)| !each.iter().any(changes)),
    }
}

/// The text of a function, if the library has it.
pub fn definition(name: &str) -> Option<String> {
    if let Some(entry) = ENTRIES.iter().find(|entry| entry.name == name) {
        return Some(entry.text.clone());
    }
    let rank = (1..RANK_SUFFIXES.len()).find(|rank| name.ends_with(RANK_SUFFIXES[*rank]))?;
    let stem = name.strip_suffix(RANK_SUFFIXES[rank])?;
    let inner = format!("{stem}{}", RANK_SUFFIXES[rank - 1]);
    let (arguments, cell) = match (PAIRINGS.iter().find(|each| each.1 == stem), rank) {
        (Some(("=", _)), 1) => ("x, y", "y[i]".into()),
        (Some((symbol, _)), 1) => ("x, y", format!("x[i] {symbol} y[i]")),
        (Some(_), _) => ("x, y", format!("{inner}(x[i], y[i])")),
        (None, _) => definition(&inner).map(|_| ("x", format!("{inner}(x[i])")))?,
    };
    Some(format!(
        "fn {name}({arguments}) = [i in first(x)..last(x): {cell}]"
    ))
}

/// Adds a name, if the library has it, and those that its definition calls.
pub fn require(name: &str, required: &mut BTreeSet<String>) {
    let Some(text) = definition(name).filter(|_| required.insert(name.to_owned())) else {
        return;
    };
    let code = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'));
    for piece in code.flat_map(|line| line.rsplit('(').skip(1)) {
        let mut words = piece.rsplit(|c: char| !c.is_alphanumeric() && c != '_');
        require(words.next().unwrap_or_default(), required);
    }
}
