//! Damaged specs must give a model or errors, never a panic, on the way to a first gradient.

use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::derive::Compiled;
use crate::diagnostic::{Diagnostics, Source};
use crate::lower::Options;
use crate::model::Parameterisation;
use crate::spec::with_deep_stack;
use crate::syntax::format;
use crate::testing::load;

const MANUAL: &str = include_str!("../../../docs/language.md");
const ODDITIES: &[&str] = &[
    "0",
    "-1",
    "0.5",
    "1e300",
    "9e14",
    "inf",
    "NA",
    "[]",
    "[[], []]",
    ":",
    "..",
    "\"\"",
    "\"é\"",
    "é",
    "#",
    "\n",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    "?",
    "fixed",
    "simplex",
    "sum_to_zero",
    "phase 2",
    "truncated (0, 1)",
    "weight 0",
    "break",
    "continue",
    "return",
    "while",
    "alias",
    "reindex",
    "median",
    "solve",
];

/// The examples of the language reference: its files, and its specs with all their parts.
fn examples() -> (Vec<(&'static str, &'static str)>, Vec<String>) {
    let (mut files, mut specs) = (Vec::new(), Vec::<String>::new());
    for (heading, body) in MANUAL
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
    {
        match heading.trim().split_once(' ') {
            Some(("csv", name)) => files.push((name, body)),
            Some(("redd", "run")) => specs.push(body.to_owned()),
            _ => specs.last_mut().unwrap().push_str(body),
        }
    }
    (files, specs)
}

fn mutate(spec: &str, random: &mut StdRng) -> String {
    let code: Vec<&str> = spec
        .lines()
        .map(|line| line.split('#').next().unwrap())
        .collect();
    let code = code.join("\n");
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || b"_\"".contains(&byte);
    let words = code.as_bytes().chunk_by(|&a, &b| is_word(a) && is_word(b));
    let mut words: Vec<&str> = words
        .map(|word| std::str::from_utf8(word).unwrap())
        .collect();
    let names: Vec<usize> = (0..words.len())
        .filter(|&at| is_word(words[at].as_bytes()[0]))
        .collect();
    for _ in 0..random.random_range(1..4) {
        let [name, other] = [(); 2].map(|()| *names.choose(random).unwrap());
        let (anywhere, oddity) = (
            random.random_range(0..words.len()),
            *ODDITIES.choose(random).unwrap(),
        );
        match random.random_range(0..8) {
            0..4 => words[name] = words[other],
            4 | 5 => words[name] = oddity,
            6 => words[anywhere] = oddity,
            _ => words[anywhere..]
                .iter_mut()
                .take(random.random_range(1..8))
                .for_each(|word| *word = ""),
        }
    }
    words.concat()
}

fn evaluate(
    text: &str,
    files: &[(&str, &str)],
    parameterisation: Parameterisation,
) -> Result<(), Diagnostics> {
    let layout = |text: &str| with_deep_stack(|| format(&Source::new("model.redd", text)));
    let formatted = layout(text)?;
    assert_eq!(layout(&formatted).ok(), Some(formatted));
    let spec = load(text, files)?;
    let model = spec.lower(&Options {
        parameterisation,
        ..Options::default()
    })?;
    let mut evaluator = Compiled::new(
        &model.graph,
        &model.inputs(),
        &[model.target],
        &spec.compiler,
    )
    .evaluator();
    let (found, expected) = (
        evaluator.value_and_gradient(&model.start(), &mut model.start()),
        model.graph.value(model.target),
    );
    assert!((found - expected).abs() <= 1e-6 * expected.abs().max(1.0) || !expected.is_finite());
    model
        .explain(&model.values_at(&model.start(), &[]), model.target)
        .map_or(Ok(()), |error| Err(error.into()))
}

#[test]
fn damaged_specs_are_evaluated_or_refused() {
    let (files, specs) = examples();
    let seconds = std::env::var("REDD_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let (deadline, mut outcomes) = (Instant::now() + Duration::from_secs(seconds), [0; 2]);
    for seed in (0..).take_while(|&seed| seed < 300 || Instant::now() < deadline) {
        let mut random = StdRng::seed_from_u64(seed);
        let text = mutate(specs.choose(&mut random).unwrap(), &mut random);
        let parameterisation = [
            Parameterisation::Fitting,
            Parameterisation::Sampling,
            Parameterisation::Declared,
        ][seed as usize % 3];
        let outcome = std::panic::catch_unwind(|| {
            evaluate(&text, &files, parameterisation)
                .map_err(|errors| assert!(!errors.to_string().is_empty()))
        });
        outcomes[usize::from(
            outcome
                .unwrap_or_else(|_| panic!("seed {seed}:\n{text}"))
                .is_ok(),
        )] += 1;
    }
    println!("{} refused, {} evaluated", outcomes[0], outcomes[1]);
    assert!(outcomes.iter().all(|&count| count > 0));
}
