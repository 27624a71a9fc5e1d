//! What is refused or left out, and how a translation reads.

mod rules;

use std::path::Path;
use std::sync::Arc;

use crate::admb::{Loaded, load};
use crate::data::Files;
use crate::diagnostic::Diagnostics;
use crate::lower::Options;

/// Declarations for every rule: `x` is 3, 1, 4; `a` is 1.5; `u` is 0.5, 1.25, 3.
const PREAMBLE: &str = "DATA_SECTION
  init_ivector sizes(1,2)
  init_vector x(1,3)
  init_matrix ragged(1,2,1,sizes)
  init_int two
  int i
PARAMETER_SECTION
  init_number a
  init_vector u(1,3,2)
  init_number held(-1)
  vector v(1,3)
  number b
  sdreport_number shown
  objective_function_value f
PROCEDURE_SECTION
";

fn load_text(template: &str, data: &str, starts: &str) -> Result<Loaded, Diagnostics> {
    let files = Files::default()
        .with("model.tpl", template)
        .with("model.dat", data)
        .with("model.pin", starts);
    load(Path::new("model.tpl"), None, None, Arc::new(files))
}

fn coded(errors: &Diagnostics) -> String {
    format!("{}: {}", errors.0[0].code, errors.0[0])
}

fn try_procedure(code: &str) -> Result<Loaded, Diagnostics> {
    let heading = |line: &str| line.starts_with("FUNCTION") || line.ends_with("_SECTION");
    let lines = code
        .lines()
        .map(|line| format!("{}{line}\n", if heading(line) { "" } else { "  " }));
    load_text(
        &format!("{PREAMBLE}{}", lines.collect::<String>()),
        "1 2  3 1 4  7 8 9  2",
        "1.5  0.5 1.25 3  4",
    )
}

#[track_caller]
fn procedure(code: &str) -> Loaded {
    try_procedure(code).unwrap_or_else(|errors| panic!("{code}\n{errors}"))
}

#[track_caller]
fn objective_in(loaded: &Loaded, phase: Option<u32>) -> f64 {
    let model = loaded.spec.lower(&Options {
        phase,
        ..Options::default()
    });
    let model = model.unwrap_or_else(|errors| panic!("{}\n{errors}", loaded.translation.text));
    model.values_at(&model.start(), &[])[model.objective.index()]
}

#[test]
fn a_report_that_cannot_be_computed_is_left_out_with_a_warning() {
    for code in [
        "f = a; shown = mystery(2);",
        "f = a; if (sd_phase()) shown = u(7);",
    ] {
        let loaded = procedure(code);
        assert_eq!(objective_in(&loaded, None), 1.5);
        assert_eq!(loaded.warnings[0].code, "admb_report_skipped");
    }
    insta::assert_snapshot!(procedure("f = a; shown = mystery(2);").warnings[0].render(false));
}

#[test]
fn what_could_affect_the_objective_is_refused_at_its_line() {
    let refused = [
        "f = mystery(a);",
        "mystery(b); f = a + b;",
        "f = a; mystery();",
        "dvariable* p = &b; b = 1; *p = a; f = b;",
        "f = a; goto end;",
        "f = a; if (two == 2) exit(1);",
        "f = u(4);",
        "static int n = 0; n++; f = a * n;",
        "f = a;\n#include \"absent.cpp\"",
        "f = (a;",
        "for (i = 1; i <= 3; 2++) f += a;",
        "for (i = 1; i <= 3; k++) f += a;",
        "for (i = 1; i <= 3; k += 1) f += a;",
        "f = a;\nPRELIMINARY_CALCS_SECTION\nset_multinomial_weights(x);",
        "f = a;\nPRIOR_SECTION\na ~ dnorm(0, 1)",
        "f = a;\n#if 1 +\n#endif",
        "#define TEN(y) y y y y y y y y y y\nTEN(TEN(TEN(TEN(TEN(TEN(TEN(TEN(;))))))))",
        &format!("f = {}a{};", "(".repeat(101), ")".repeat(101)),
    ];
    let render = |code: &&str| {
        let outcome = try_procedure(code).and_then(|loaded| loaded.spec.lower(&Options::default()));
        coded(
            &outcome
                .err()
                .unwrap_or_else(|| panic!("{code} was accepted")),
        )
    };
    insta::assert_snapshot!(refused.iter().map(render).collect::<Vec<_>>().join("\n"));
}

#[test]
fn a_file_that_is_not_a_template_is_refused() {
    let sections = "DATA_SECTION\nPARAMETER_SECTION\n  init_number a\nPROCEDURE_SECTION\n";
    let texts = [
        "",
        "int main() {}",
        sections,
        &format!("{sections}INITIALIZATION_SECTION\n  a = = 2\n"),
    ];
    let render = |text: &&str| coded(&load_text(text, "", "1").err().unwrap());
    insta::assert_snapshot!(texts.iter().map(render).collect::<Vec<_>>().join("\n"));
}

#[test]
fn the_spec_keeps_names_and_comments() {
    let template = "// A growth curve.
DATA_SECTION
  init_int nage  // oldest age
  init_vector length(1,nage)  // mean length, cm
  init_number unused
PARAMETER_SECTION
  init_bounded_number linf(0,200,2)  // asymptote
  init_bounded_dev_vector dev(1,nage,-5,5)
  sdreport_vector fitted(1,nage)
  objective_function_value f
PROCEDURE_SECTION
  // Each age in turn.
  for (int a=1; a<=nage; a++) fitted(a) = linf * (1 - exp(-0.2 * a)) + dev(a);
  f = regression(length, fitted);  // concentrated
";
    let translation = load_text(template, "3  20 35 45  0", "100 0 0 0")
        .unwrap()
        .translation;
    insta::assert_snapshot!(format!("{}{:?}", translation.text, translation.files));
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        cases: 150,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn any_code_is_translated_or_refused(words in proptest::collection::vec(proptest::sample::select(WORDS), 0..14)) {
        if let Err(errors) = try_procedure(&words.join(" ")).and_then(|loaded| loaded.spec.lower(&Options::default())) {
            proptest::prop_assert!(errors.0.iter().all(|error| error.code != "syntax"), "{errors}");
        }
    }
}

const WORDS: &[&str] = &[
    "f += a;",
    "f +=",
    "b =",
    "v =",
    "a;",
    "u;",
    "i;",
    "a",
    "u",
    "v",
    "x",
    "i",
    "ragged",
    "(1)",
    "(1,2)",
    "(i)",
    "(",
    ")",
    "{",
    "}",
    ";",
    "*",
    "+",
    "/",
    "++",
    "<<",
    "?",
    ":",
    ",",
    "if (a > 1)",
    "else",
    "for (i=1;i<=3;i++)",
    "while (b++ < 3)",
    "break;",
    "continue;",
    "return;",
    "switch (two) { case 2:",
    "dvar_vector w",
    "int k",
    "= 2",
    "sum(u)",
    "mfexp",
    ".shift(2)",
    ".initialize();",
    "g();",
    "\nFUNCTION g\n",
    "\n#define a u\n",
    "\"",
    "/*",
    "é",
];
