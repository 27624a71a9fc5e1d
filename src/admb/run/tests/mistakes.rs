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
    huge_array: running("dvector big(1,2000000000);");
    endless_recursion: Example::new("DATA_SECTION\nPARAMETER_SECTION\n  objective_function_value f\nPROCEDURE_SECTION\n  again();\nFUNCTION again\n  again();\n", "");
}

#[test]
fn parameters_that_are_not_numbers() {
    let state = starting("0 1").state().unwrap();
    let error = read_parameters(&Source::new("model.par", "# p:\n 0.5 nan"), &state).unwrap_err();
    insta::assert_snapshot!(error);
}
