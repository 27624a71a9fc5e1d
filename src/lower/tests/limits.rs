//! Runaway specs are refused: at once if their declared sizes show it, and else by counting.

use std::path::Path;

use super::assert_values;
use crate::check::check;
use crate::data::Files;
use crate::diagnostic::Source;
use crate::lower::budget::{LIMITS, Limits};
use crate::lower::{Inputs, Options, lower_within};
use crate::spec::with_deep_stack;
use crate::syntax::parse;

fn procedure(steps: &str) -> String {
    format!("procedure {{ var t = 0\n{steps} }}")
}

fn arrays(cells: &str, formula: &str) -> String {
    let array = |k: usize| {
        format!(
            "let a{k}[i in 1..{cells}] = {}\n",
            formula.replace('k', &k.to_string())
        )
    };
    (2..62).map(array).collect()
}

/// The errors of each case, with their labels.
fn refusals(limits: Limits, cases: &[String]) -> String {
    let mut shown = String::new();
    for case in cases {
        let source = Source::new("model.redd", format!("param x = 0.5\n{case}"));
        let lowered = with_deep_stack(|| {
            let mut spans = Vec::new();
            let checked = check(parse(&source, &mut spans)?, spans);
            let folders = &vec![Path::new("").into(); checked.declarations.len()];
            let files = &Files::default();
            lower_within(
                limits,
                &checked,
                &Inputs { files, folders },
                &Options::default(),
            )
        });
        let start: Vec<_> = case.lines().take(2).collect();
        shown += &format!("\n=== {}\n", start.join(" "));
        let errors = lowered.err().expect(case).0;
        for error in errors.iter().filter(|each| each.code != "unused") {
            shown += &format!("{} {error}\n", error.code);
            for (span, label) in &error.labels[1..] {
                shown += &format!("  `{}` {label}\n", span.text());
            }
        }
    }
    shown
}

#[test]
fn declared_sizes_are_refused_at_once() {
    let cases = [
        procedure("for i in 1..1e4 { for j in 1..1e4 { t += 1 } }"),
        procedure("for i in 1..2 { if i == 2 { for j in 1..1e8 { t += 1 } } }"),
        "let a = sum(i in 1..1e8: x)".into(),
        "let a = sum(i in 1..1e5, j in 1..1e5 where i == j: x)".into(),
        "let a = median(i in 1..5e5: x)".into(),
        arrays("1e6", "k"),
        "param p[1..4000, 1..4000] = 0".into(),
    ];
    insta::assert_snapshot!(refusals(LIMITS, &cases));
}

#[test]
fn other_runaway_specs_are_stopped_by_the_counters() {
    let long = "exp(-x * i) + log(1 + x * i) * sqrt(x + i) / (1 + x^2 * i) - tanh(x / i)";
    let cases = [
        procedure("for i in 1..1e3 { for j in i..1e3 { t += j } }"),
        procedure(&format!("for i in 1..1e4 {{ t += {long} }}")),
        procedure("for i in 1..1e3 { var k = 0  while k < 1e3 { k += 1 } }"),
        procedure("while true { }"),
        procedure("while true { for i in 1..1e3 { t += 1 } }"),
        procedure("for i in 1..1e12 { if t < 0 { break } }"),
        "fn f(n) = if n < 2 then x else f(n - 1) + f(n - 2)\nlet a = f(60)".into(),
        "let a = sum(i in 1..1e4, j in 1..i: j)".into(),
        format!("let a[i in 1..5e3] = if i == 1 then x else a[i - 1] * {long}"),
        format!("let total = sum(a)\nlet a[i in 1..5e3] = {long}"),
        arrays("200", "exp(log(sin(cos((x + k) * i))))"),
    ];
    insta::assert_snapshot!(refusals(LIMITS.map(|limit| limit / 1000), &cases));
}

#[test]
fn a_loop_that_may_end_early_is_not_held_to_its_range() {
    for steps in [
        "for i in 1..1e12 { t += 1  if i == 4 { break } }",
        "for i in 1..1e3 { if i < 0 { for j in 1..1e12 { t += 1 } } }  t = 4",
    ] {
        assert_values(&procedure(steps), &[], &[("t", &[4.0])]);
    }
}

#[test]
fn a_sum_may_come_before_the_long_recurrences_that_it_needs() {
    let declarations = "let total = sum(s in 1..50: n[s, 60])
        let n[s in 1..50, y in 1..60] = if y == 1 then s else n[s, y - 1] + 1
        let paths[i in 0..300, j in 0..3] = if i == 300 or j == 3 then 1 else paths[i + 1, j] + paths[i, j + 1]";
    let cases: [(&str, &[f64]); 2] = [
        ("total", &[1275.0 + 50.0 * 59.0]),
        ("paths[0, 0]", &[303.0 * 302.0 * 301.0 / 6.0]),
    ];
    assert_values(declarations, &[], &cases);
}
