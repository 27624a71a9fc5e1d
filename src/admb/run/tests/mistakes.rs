//! Each place where ADMB is silently wrong, and each limit.

use super::Example;
use crate::admb::run::read_parameters;
use crate::diagnostic::{Diagnostic, Source};

/// Every diagnostic up to the first evaluation.
fn said(example: &Example) -> String {
    let said = match example
        .state()
        .and_then(|state| Ok((state.carried?, state.warnings)))
    {
        Err(error) => vec![error],
        Ok((carried, mut said)) => {
            let evaluation = example.at_start();
            said.extend(carried.warning);
            said.extend(
                evaluation
                    .warnings
                    .into_iter()
                    .chain(evaluation.objective.err()),
            );
            said
        }
    };
    let line = |each: &Diagnostic| format!("{:?} {}: {each}\n", each.severity, each.code);
    said.iter().map(line).collect()
}

macro_rules! mistakes {
    ($($name:ident: $example:expr;)*) => {$(
        #[test]
        fn $name() {
            let said = said(&$example);
            insta::assert_snapshot!(said);
        }
    )*};
}

fn reading(data: &str) -> Example {
    Example::of(
        "init_int n\ninit_vector y(1,n)\ninit_int option",
        "",
        "f = sum(y);",
        data,
    )
}

fn running(code: &str) -> Example {
    Example::of("vector v(1,3)", "number total\ninit_number a(2)", code, "")
}

fn reporting(code: &str) -> Example {
    let sections =
        "DATA_SECTION\nPARAMETER_SECTION\n  objective_function_value f\nPROCEDURE_SECTION\n";
    Example::new(&format!("{sections}REPORT_SECTION\n  {code}\n"), "")
}

fn starting(pin: &str) -> Example {
    Example::of("", "init_bounded_vector p(1,2,0,1)", "", "").with("model.pin", pin)
}

mistakes! {
    short_file: reading("3 1 2");
    unused_short_array: Example::of("init_vector y(1,3)", "", "f = y(1);", "1 2");
    empty_file: reading("");
    missing_switch: reading("2 1 2");
    missing_value: reading("2 1 NA 0");
    commas: reading("2 1.5,2.5 3 0");
    missing_file: Example::of("!! ad_comm::change_datafile_name(\"x.ctl\");\ninit_int n", "", "", "");
    own_check: Example::of("init_int end\n!! if (end != 999) { cout << \"bad end \" << end; exit(1); }", "", "", "");
    short_pin: starting("0.5");
    long_pin_out_of_bounds: starting("0.5 2 3");
    start_on_bound: Example::new("DATA_SECTION\nINITIALIZATION_SECTION\n  p 0\nPARAMETER_SECTION\n  init_bounded_number p(0,10)\n  objective_function_value f\nPROCEDURE_SECTION\n", "");
    index_out_of_range: running("f = v(4);");
    unequal_ranges: running("f = v * v(1,2);");
    integer_division: running("f = 1 / int(v(1));");
    singular_matrix: running("f = sum(inv(outer_prod(v, v)));");
    carried_state: running("total += 1; f = total;");
    lagged_value: running("f = total;\ntotal = 2 + a;");
    value_of_earlier_phase: running("if (!last_phase()) total = 3;\nf = total;");
    estimate_of_earlier_phase: running("if (current_phase() == 1) total = a;\nf = total;");
    value_of_first_evaluation: running("if (v(1) == 0) { v(1) = 1; total = a; }\nf = total;");
    clock: running("f = time(0);");
    shell_command: Example::of("!! system(\"ls\");", "", "", "");
    endless_loop: running("dvector big(1,1000000); while (true) v(1) = v * big;");
    counter_that_never_moves: running("dvector big(1,100000); for (int i = 1, j = 1; i <= 3; j++) v(1) = v * big;");
    counter_that_moves_away: running("dvector big(1,100000); int i = 1; while (i <= 3) { v(1) = v * big; i--; }");
    loop_too_long: running("dvector big(1,100000); for (int i = 1; i <= 1000000; i++) v(1) = v * big;");
    endless_loop_in_the_data: Example::of("!! dvector big(1,1000000), v(1,3); for (;;) v(1) = v * big;", "", "", "");
    endless_loop_in_the_report: reporting("dvector big(1,1000000), v(1,3); do v(1) = v * big; while (1);");
    branching_recursion: reporting("both(40);\nFUNCTION void both(int n)\n  if (n == 0) { dvector v(1,1); v(1) = v * big; } else { both(n - 1); both(n - 1); }\nGLOBALS_SECTION\n  dvector big(1,100000);");
    count_far_beyond_the_file: reading("8011069 1 2 3");
    huge_parameter: Example::of("", "init_vector p(1,2000001)", "", "");
    many_rows: running("dmatrix big(1,10000000,1,1);");
    short_row_of_a_c_array: running("double c[2][2] = {{1}, {2, 3}}; f = c[1][0];");
    huge_array: running("dvector big(1,2000000000);");
    endless_recursion: Example::new("DATA_SECTION\nPARAMETER_SECTION\n  objective_function_value f\nPROCEDURE_SECTION\n  again();\nFUNCTION again\n  again();\n", "");
}

/// Each takes 6 million steps.
#[test]
fn a_long_loop_within_the_limit_is_run() {
    for heading in [
        "for (i = 0; i < 1000; i++)",
        "for (i = 1000; i != 0 && f >= 0; i -= 1)",
        "while (i++ < 1000)",
    ] {
        let code = format!("dvector big(1,100000); int i = 0; {heading} f += 1 + v * big;");
        assert_eq!(super::objective(&running(&code)), 1000.0);
    }
}

#[test]
fn a_limit_passed_in_a_function_points_to_its_loop() {
    let code = "spin();\nFUNCTION spin\n  dvector big(1,1000000), v(1,3);\n  while (2 > 1) v(1) = v * big;";
    let evaluation = reporting(code).at_start();
    let (span, label) = evaluation.warnings[0].labels.last().unwrap();
    assert_eq!(span.text(), "2 > 1");
    assert!(label.ends_with("of this loop"), "{label}");
}

#[test]
fn parameters_that_are_not_numbers() {
    let state = starting("0 1").state().unwrap();
    let error = read_parameters(&Source::new("model.par", "# p:\n 0.5 nan"), &state).unwrap_err();
    insta::assert_snapshot!(error);
}
