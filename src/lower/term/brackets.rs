//! Round brackets on the truncation of a count, where it matters whether a limit is included.
//!
//! Such a limit is included, unless it would then remove nothing from any statement of its term.
//! One bracket has one meaning for the whole term, even where its limit differs by row.

use crate::diagnostic::Diagnostic;
use crate::distribution::Family;
use crate::graph::{Graph, Node};
use crate::model::Term;
use crate::syntax::Interval;

/// A round bracket whose limit is a whole number in some statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RoundBracket {
    Includes,
    Excludes,
}

/// The lower and the upper one, from a term that was lowered with both limits included.
pub fn round_brackets(graph: &Graph, term: &Term, written: &Interval) -> [Option<RoundBracket>; 2] {
    let known = |node: Node| (!graph.varies(node)).then(|| graph.value(node));
    let has_size = matches!(term.family, Some(Family::Binomial | Family::BetaBinomial));
    let bracket = |side: usize| {
        let (mut is_whole, mut at_edge, mut removes) = (false, false, false);
        for statement in &term.statements {
            let limit = known(<[Node; 2]>::from(statement.limits()?)[side]);
            let edge = match side {
                0 => Some(0.0),
                _ if has_size => known(statement.arguments()[0]),
                _ => Some(f64::INFINITY),
            };
            // How far the limit is within the range of the counts.
            let within = match (side, limit, edge) {
                (_, Some(limit), _) if limit.is_infinite() => f64::NEG_INFINITY,
                (0, Some(limit), _) => limit,
                (_, Some(limit), Some(edge)) => edge - limit,
                _ => f64::INFINITY,
            };
            let matters = within >= 0.0 && limit.is_some_and(|limit| limit.fract() == 0.0);
            is_whole |= matters;
            at_edge |= matters && within == 0.0;
            removes |= within > 0.0;
        }
        is_whole.then_some(match at_edge && !removes {
            true => RoundBracket::Excludes,
            false => RoundBracket::Includes,
        })
    };
    let is_count = term.family.is_some_and(Family::is_discrete);
    let is_square = [written.lower_closed, written.upper_closed];
    [0, 1].map(|side| (is_count && !is_square[side]).then(|| bracket(side))?)
}

/// Says how each bracket was read, and how to write that and the opposite with square ones.
pub fn warning(written: &Interval, brackets: [Option<RoundBracket>; 2]) -> Option<Diagnostic> {
    let limits = [&written.lower, &written.upper].map(|limit| limit.span.text());
    let is_square = [written.lower_closed, written.upper_closed];
    let reading = |side: usize| {
        let verb = match brackets[side]? {
            RoundBracket::Includes => "includes",
            RoundBracket::Excludes => "excludes",
        };
        Some(format!("{verb} {}", limits[side]))
    };
    let readings: Vec<String> = (0..2).filter_map(reading).collect();
    if readings.is_empty() {
        return None;
    }
    let rewritten = |excluded: RoundBracket| {
        let [lower, upper] = [0, 1].map(|side| match (limits[side].parse::<f64>(), side) {
            _ if brackets[side] != Some(excluded) => limits[side].to_string(),
            (Ok(limit), _) => (limit + [1.0, -1.0][side]).to_string(),
            (_, 0) => format!("floor({}) + 1", limits[side]),
            _ => format!("ceil({}) - 1", limits[side]),
        });
        let [open, close] = [0, 1].map(|side| match is_square[side] || brackets[side].is_some() {
            true => ['[', ']'][side],
            false => ['(', ')'][side],
        });
        format!("`truncated {open}{lower}, {upper}{close}`")
    };
    let message = format!(
        "a round bracket on a count can be read either way, and this truncation {}",
        readings.join(" and ")
    );
    let fix = format!(
        "a square bracket includes its limit: write {} for this model, or {} for the other reading",
        rewritten(RoundBracket::Excludes),
        rewritten(RoundBracket::Includes)
    );
    let warning = Diagnostic::warning("round_bracket", message);
    Some(warning.at(&written.span, "").help(fix))
}
