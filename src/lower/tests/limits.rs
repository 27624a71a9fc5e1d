//! Runaway specs are refused, and large ones that only look so at first are lowered whole.
//! None is timed: without foresight, each refusal would take minutes here.

use super::assert_values;
use crate::lower::Options;
use crate::testing::load;

fn procedure(steps: &str) -> String {
    format!("procedure {{ var t = 0\n{steps} }}")
}

#[test]
fn runaway_specs_are_refused() {
    let arrays = |cells: &str, formula: &str| {
        let array = |k: usize| {
            format!(
                "let a{k}[i in 1..{cells}] = {}\n",
                formula.replace('k', &k.to_string())
            )
        };
        (2..62).map(array).collect::<String>()
    };
    let long = "exp(-x * i) + log(1 + x * i) * sqrt(x + i) / (1 + x^2 * i) - tanh(x / i)";
    let cases = [
        procedure("for i in 1..1e4 { for j in 1..1e4 { t += 1 } }"),
        procedure("for i in 1..1e5 { for j in i..1e5 { t += j } }"),
        procedure(&format!("for i in 1..1e7 {{ t += {long} }}")),
        procedure("for i in 1..1e5 { var k = 0  while k < 1e4 { k += 1 } }"),
        procedure("var k = 0  while k < 1e9 { k += 1 }"),
        procedure("while true { for i in 1..1e5 { t += 1 } }"),
        procedure("for i in 1..1e12 { if t < 0 { break } }"),
        "fn f(n) = if n < 2 then x else f(n - 1) + f(n - 2)\nlet a = f(60)".into(),
        "let a = sum(i in 1..1e8: x)".into(),
        "let a = median(i in 1..5e5: x)".into(),
        format!("let a[i in 1..5e6] = if i == 1 then x else a[i - 1] * {long}"),
        format!("let total = sum(a)\nlet a[i in 1..5e6] = {long}"),
        arrays("1e6", "k"),
        arrays(
            "1e5",
            "exp(log(sin(cos(tan(abs(sqrt(tanh(atan(exp(log(sin((x + k) * i))))))))))))",
        ),
        "param p[1..4000, 1..4000] = 0".into(),
    ];
    let refusal = |case: &String| {
        let spec = load(&format!("param x = 0.5\n{case}"), &[]).unwrap();
        let errors = spec.lower(&Options::default()).err().expect(case).0;
        let errors = errors.iter().filter(|each| each.code != "unused");
        let shown: Vec<_> = errors
            .map(|each| format!("{} {each}\n", each.code))
            .collect();
        format!(
            "=== {}\n{}\n",
            case.lines().take(2).collect::<Vec<_>>().join(" "),
            shown.concat()
        )
    };
    insta::assert_snapshot!(cases.iter().map(refusal).collect::<String>());
}

#[test]
fn loops_that_start_at_a_runaway_pace_are_lowered_whole() {
    let heavy = "for j in 1..5e4 { t += 1 }";
    let cases = [
        (
            format!("for i in 1..2000 {{ if i <= 4 {{ {heavy} }} }}"),
            2e5,
        ),
        (
            format!("for i in 1..2000 {{ if t < 4e5 {{ {heavy} }} }}"),
            4e5,
        ),
        (
            format!(
                "var v[0..2000] = 0  v[0] = 1  for i in 1..2000 {{ v[i] = 2 * v[i - 1]  if v[i] < 200 {{ {heavy} }} }}"
            ),
            3.5e5,
        ),
        (
            format!("for i in 1..2000 {{ {heavy}  if i == 4 {{ break }} }}"),
            2e5,
        ),
        (
            "for i in 1..1000 { for j in 1..floor(1e5 / i^4) { t += 1 } }".into(),
            (1..18).map(|i| (1e5 / f64::from(i).powi(4)).floor()).sum(),
        ),
        (
            format!("var k = 0  while k < 13 {{ k += 1  {heavy} }}"),
            6.5e5,
        ),
    ];
    for (steps, expected) in cases {
        assert_values(&procedure(&steps), &[], &[("t", &[expected])]);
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
