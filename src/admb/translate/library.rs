//! ADMB's library, written in Redd in library.redd, and the choice among its overloads.
//!
//! Entries are separated by blank lines. A line `#: name pattern... -> rank` says which ADMB calls an
//! entry serves. Each pattern is an argument's rank, `*` for any, with `&` before it if the argument is
//! changed and `d` after it if it must have derivatives. The result is a rank, `*` for the highest
//! given, or `int`. Numbers after a `+` are arguments to add. `#: name cellwise` maps over any array.

use std::sync::LazyLock;

use super::builder::Value;
use super::code::Code;
use crate::admb::syntax::Element;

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
        entries.extend(heading.map(|(name, _)| {
            Entry {
                name,
                signatures: signatures
                    .iter()
                    .map(|line| line[2..].split_whitespace().collect())
                    .collect(),
                text: text.join("\n"),
            }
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
    ENTRIES.iter().find_map(|entry| {
        let mut named = entry
            .signatures
            .iter()
            .filter(|signature| signature[0] == name);
        named.find_map(|signature| apply(entry.name, &signature[1..], arguments))
    })
}

fn apply(name: &str, signature: &[&str], arguments: &[Value]) -> Option<Value> {
    let highest = arguments
        .iter()
        .map(|argument| argument.of.rank)
        .max()
        .unwrap_or(0);
    if let (["cellwise"], [argument]) = (signature, arguments) {
        let name = format!("{name}{}", RANK_SUFFIXES.get(highest)?);
        return Some(Value::computed(
            Code::library(&name, [argument.code.clone()]),
            highest,
            arguments,
        ));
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
        let code = argument.code.clone();
        parts.push(if pattern.starts_with('&') {
            code.written()
        } else {
            code
        });
    }
    parts.extend(
        added
            .iter()
            .filter_map(|word| word.parse().ok())
            .map(Code::number),
    );
    let mut value = Value::computed(
        Code::library(name, parts),
        result.parse().unwrap_or(highest),
        arguments,
    );
    if *result == "int" {
        value = Value::new(value.code, Element::Integer, 0);
    }
    Some(value)
}

/// Whether an unsupported call of this name leaves its arguments alone.
pub fn only_reads(name: &str) -> bool {
    let known = [
        "sort",
        "eigenvalues",
        "eigenvectors",
        "randn",
        "randu",
        "str",
        "itoa",
        "active",
        "value",
        "isnan",
        "isinf",
    ];
    let reads = |signature: &Vec<&str>| {
        signature[0] == name && !signature.iter().any(|word| word.starts_with('&'))
    };
    known.contains(&name)
        || name.contains("cumd_")
        || ENTRIES
            .iter()
            .flat_map(|entry| &entry.signatures)
            .any(reads)
}

/// The text of a function, if the library has it.
pub fn definition(name: &str) -> Option<String> {
    if let Some(entry) = ENTRIES.iter().find(|entry| entry.name == name) {
        return Some(entry.text.clone());
    }
    let rank = (1..RANK_SUFFIXES.len()).find(|rank| name.ends_with(RANK_SUFFIXES[*rank]))?;
    let inner = format!(
        "{}{}",
        name.strip_suffix(RANK_SUFFIXES[rank])?,
        RANK_SUFFIXES[rank - 1]
    );
    if let Some((symbol, _)) = PAIRINGS.iter().find(|each| name.starts_with(each.1)) {
        let cell = match (rank, *symbol) {
            (1, "=") => "y[i]".into(),
            (1, _) => format!("x[i] {symbol} y[i]"),
            _ => format!("{inner}(x[i], y[i])"),
        };
        return Some(format!(
            "fn {name}(x, y) = [i in first(x)..last(x): {cell}]"
        ));
    }
    definition(&inner)?;
    Some(format!(
        "fn {name}(x) = [i in first(x)..last(x): {inner}(x[i])]"
    ))
}

/// The names that a definition calls.
pub fn calls(text: &str) -> impl Iterator<Item = &str> {
    let code = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'));
    let before_brackets = code.flat_map(|line| {
        line.split_inclusive('(')
            .filter_map(|piece| piece.strip_suffix('('))
    });
    before_brackets.filter_map(|piece| {
        piece
            .rsplit(|c: char| !c.is_alphanumeric() && c != '_')
            .next()
    })
}
