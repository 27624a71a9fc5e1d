//! One template for each of ADMB's rules.

use super::{Example, objective};

fn procedure(code: &str) -> f64 {
    objective(&Example::of("init_vector v(1,4)", "", code, "1 2 4 8"))
}

#[test]
fn integers_divide_and_convert_as_in_cpp() {
    assert_eq!(procedure("f = 7/2 + 1/2*v(4) + -7/2*10 + 7%4*100;"), 273.0);
    assert_eq!(procedure("int n = 2.9; n *= 1.75; f = n + int(-1.5);"), 2.0);
    assert_eq!(procedure("f = (v(1) > 0 ? 1 : 0.5) / 2;"), 0.5);
}

#[test]
fn views_keep_their_subscripts_and_shifts_move_them() {
    assert_eq!(procedure("f = v(2,3)(3);"), 4.0);
    assert_eq!(
        procedure("dvector w(1,4); w(2,4) = ++v(1,3); f = w(4) + w(1);"),
        4.0
    );
    assert_eq!(
        procedure("dvector w = v; w.shift(10); f = w(11) + v(4);"),
        10.0
    );
    assert_eq!(
        procedure("ivector k(0,1); k.fill(\"{4,2}\"); f = v(k)(0);"),
        8.0
    );
}

#[test]
fn initialising_shares_storage_and_assigning_copies() {
    let code =
        "dvector a(1,2); dvector b = a; dvector c(1,2); c = a; a(1) = 3; f = b(1) + 10*c(1);";
    assert_eq!(procedure(code), 3.0);
    assert_eq!(
        procedure("dvector a(1,2); dvar_vector b = a; a(1) = 3; f = b(1);"),
        0.0
    );
    assert_eq!(
        procedure("dvariable a = 1; dvariable b = a; a = 5; f = b;"),
        1.0
    );
}

#[test]
fn control_flow_is_that_of_cpp() {
    let code = "switch (2) { case 1: f += 1; case 2: f += 10; case 3: f += 100; break; default: f += 1000; }";
    assert_eq!(procedure(code), 110.0);
    let code = "int i; for (i = 1; ; i++) { if (i == 2) continue; if (i > 3) break; f += v(i); } do f += i; while (false);";
    assert_eq!(procedure(code), 9.0);
}

#[test]
fn functions_overload_and_take_references() {
    let template = "DATA_SECTION
PARAMETER_SECTION
  objective_function_value f
PROCEDURE_SECTION
  dvariable x = 2; dvector v(1,3); v = 1;
  twice(x);
  f = size(x) + size(v) + half(5) + half(5.0);
FUNCTION void twice(dvariable& x)
  x *= 2;
FUNCTION dvariable size(const dvariable& x)
  return 100 * x;
FUNCTION double size(const dvector& x)
  return 10 * sum(x);
GLOBALS_SECTION
  template <class T> T half(T x) { return x / 2; }
";
    assert_eq!(objective(&Example::new(template, "")), 434.5);
}

#[test]
fn ragged_arrays_are_read_row_by_row() {
    let section = "init_ivector n(1,3)\ninit_matrix m(1,3,1,n)\ninit_number last";
    let example = Example::of(
        section,
        "",
        "f = m(3,1) + last;",
        "2 0 1 # sizes\n5 6\n7 0.5",
    );
    assert_eq!(objective(&example), 7.5);
}

#[test]
fn other_files_are_found_whatever_their_case() {
    let section = "init_adstring name\n!! ad_comm::change_datafile_name(name);\ninit_int a\nint b\n!! *(ad_comm::global_datafile) >> b;";
    let mut example = Example::of(section, "", "f = a - b;", "");
    example.options.data_file = Some("Other.dat".into());
    let example = example.with("OTHER.DAT", "Run.CTL").with("run.ctl", "9 4");
    assert_eq!(objective(&example), 5.0);
}

const STARTS: &str = "DATA_SECTION
INITIALIZATION_SECTION
  a 3
  b 0
  d 3
PARAMETER_SECTION
  init_number a
  init_bounded_number b(0,10)
  init_bounded_number c(2,4,-1)
  init_bounded_number d(0,10,3)
  !! d = 12;
  objective_function_value f
PROCEDURE_SECTION
  f = a;
";

#[test]
fn start_values_follow_their_order_of_strength() {
    let starts = |example: Example| ["a", "b", "c", "d"].map(|name| example.values(name)[0]);
    assert_eq!(starts(Example::new(STARTS, "")), [3.0, 5.0, 3.0, 9.999]);
    let pinned = Example::new(STARTS, "").with("model.pin", "# a\n1 -2 7 4");
    assert_eq!(starts(pinned), [1.0, 0.001, 7.0, 9.999]);
}

#[test]
fn containers_have_bounds_and_phases_for_each_element() {
    let example = Example::of(
        "init_vector top(1,3)\ninit_ivector phase(1,3)",
        "init_bounded_number_vector p(1,3,0,top,phase)\n!! p(1) = active(p(2)) + 0.25;",
        "f = active(p(1)) + 10*active(p(2)) + 100*active(p(3)) + 1000*current_phase();",
        "2 4 6  -1 0 4",
    );
    assert_eq!(example.values("p"), [0.25, 2.0, 3.0]);
    assert_eq!(objective(&example), 4110.0);
}

#[test]
fn only_active_deviations_are_centred() {
    let parameters =
        "init_bounded_dev_vector a(1,2,-9,9,1)\ninit_bounded_dev_vector b(1,2,-9,9,-1)";
    let example =
        Example::of("", parameters, "f = a(2) + 10*b(2);", "").with("model.pin", "1 3 1 3");
    assert_eq!(objective(&example), 31.0);
}

#[test]
fn a_declaration_can_depend_on_a_condition() {
    let section = "init_int both\n!! if (both) {\ninit_vector a(1,2)\n!! }\ninit_number b";
    assert_eq!(Example::of(section, "", "", "0 7").values("b"), [7.0]);
    assert_eq!(Example::of(section, "", "", "1 7 8 9").values("b"), [9.0]);
}

#[test]
fn reports_are_laid_out_as_by_admb() {
    let template = "DATA_SECTION
  init_matrix m(1,2,1,2)
PARAMETER_SECTION
  objective_function_value f
PROCEDURE_SECTION
  f = 1.0 / 3;
REPORT_SECTION
  report << \"m\" << endl << m << endl << f << ',' << 1e7 << endl;
  report << setw(6) << setprecision(2) << setfixed() << m(1) << endl;
FINAL_SECTION
  ofstream own(\"own.txt\");
  own << adprogram_name;
";
    let files = Example::new(template, "1 2.5 3 4").at_start().files;
    let report = "m\n 1 2.5\n 3 4\n0.333333,1e+07\n   1.00   2.50\n";
    let expected = [("model.rep", report), ("own.txt", "model")];
    assert_eq!(
        files,
        expected.map(|(name, text)| (name.into(), text.into()))
    );
}

#[test]
fn poison_spares_what_does_not_need_it() {
    let section = "vector a(1,2)\n!! a(1) = mystery(); a(2) = 4; system(\"ls\");";
    assert_eq!(objective(&Example::of(section, "", "f = a(2);", "")), 4.0);
    for needs in [
        "f = max(a);",
        "f = pow(a(1), 0);",
        "if (a(1) > 0) f = 1;",
        "f = a(1) < 0;",
    ] {
        let error = Example::of(section, "", needs, "")
            .at_start()
            .objective
            .unwrap_err();
        assert!(error.message.contains("mystery"), "{needs}: {error}");
    }
}

#[test]
fn a_skipped_call_poisons_what_the_function_writes() {
    let template = "DATA_SECTION
  number a
  number b
  number c
  !! if (mystery()) change(b);
PARAMETER_SECTION
  objective_function_value f
PROCEDURE_SECTION
GLOBALS_SECTION
  double count;
  void change(double& x) { double c = 1; x = c; count++; }
";
    let state = Example::new(template, "").state().unwrap();
    let poisoned =
        ["a", "b", "c", "count"].map(|name| state.global(name).unwrap().poison.is_some());
    assert_eq!(poisoned, [false, true, false, true]);
}
