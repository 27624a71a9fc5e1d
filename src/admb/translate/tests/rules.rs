//! One small template for each rule. Expected values are worked by hand, or are what ADMB 13.2 prints.

use super::*;
use crate::admb::run::tests::library::{ADMB, HEAD};

#[track_caller]
fn check(rules: &[(&str, f64)]) {
    for (code, expected) in rules {
        let loaded = procedure(code);
        let found = objective_in(&loaded, None);
        assert!(
            (found - expected).abs() < 1e-9,
            "{code}\ngives {found}, not {expected}:\n{}",
            loaded.translation.text
        );
    }
}

#[test]
fn the_library_gives_what_admb_gives() {
    for (expression, expected) in ADMB
        .iter()
        .filter(|(expression, _)| !expression.contains("rng"))
    {
        let template = format!("{HEAD}  pen = 0; f = {expression};\n");
        let loaded = load_text(&template, "3 1 4", "1.5  0.5 1.25 3  4 1 2 0.5 3 1 2 1 6");
        let found = objective_in(&loaded.unwrap_or_else(|errors| panic!("{errors}")), None);
        // ADMB's `gammln` of data is a short series, off by up to 2e-10.
        assert!(
            (found - expected).abs() <= 1e-9 * expected.abs(),
            "{expression} is {found}, not {expected}"
        );
    }
}

#[test]
fn integers_divide_and_truncate_as_in_cpp() {
    check(&[
        ("f = a + 1/2 + 7/two + 7./two;", 8.0),
        ("f = a * (-7/two) + (-7 % two);", -5.5),
        ("int n = x(1) * 0.9; n += 0.9; n /= 2; f = a * n;", 1.5),
        (
            "f = a * (double) two / 4 + int(-x(1) / 2) + u(x(1) - 0.5);",
            1.0,
        ),
        (
            "f = a * (two > 1 ? 7 : 8) / 2 + (two > 1 ? 7 : 8) / 2 + 010;",
            16.25,
        ),
        (
            "f = a * half(7.9);\nFUNCTION int half(int n)\nreturn n / 2.0;",
            4.5,
        ),
        ("int n = value(a) * 2; f = n + a;", 4.5),
    ]);
}

#[test]
fn operators_group_as_in_cpp() {
    check(&[
        (
            "f = 8 - (a - 1) - 2 / (a * 2) * 3 + -square(a) + pow(-a, 2) - -1;",
            6.5,
        ),
        (
            "f = a * (!two == 0) + (1 < two < 2) + (0 || two && 3);",
            3.5,
        ),
        ("f = b = 2 * a; f += b;", 6.0),
        ("int k = 1; f = u(k++); f += u(++k) * k;", 9.5),
    ]);
}

#[test]
fn arrays_keep_their_ranges_and_share_their_cells() {
    check(&[
        (
            "v = 0; v(2,3) = ++elem_prod(u(1,2), x(1,2)); f = v * x;",
            6.5,
        ),
        ("v = u; v(2,3) = ++v(1,2); f = v(3) + v.indexmin();", 2.25),
        ("v = u; ++v; f = v(2); --v; f += v(3);", 3.5),
        ("v = u; f = v(2,3).shift(7)(8) + v(1);", 3.5),
        ("v = u; dvar_vector w = v; w(1) = 9; f = v(1);", 9.0),
        ("v = u; dvar_vector w(1,3); w = v; w(1) = 9; f = v(1);", 0.5),
        ("dvar_vector w = x; w(1) = a; f = x(1) + w(1);", 4.5),
        ("b = a; dvariable c = b; c = 9; f = b;", 1.5),
        (
            "dvar_vector w; w = u(2,3); w(2) = 1; f = w.indexmin() + u(2) + w(2);",
            4.0,
        ),
        (
            "f = a * (sum(ragged) + ragged(2).indexmax() + size_count(ragged));",
            43.5,
        ),
        (
            "dvar_matrix m(1,2,1,sizes); m = a; f = sum(m) + m.rowmax();",
            6.5,
        ),
        (
            "dvar_matrix m(1,1,1,3), n(1,2,1,3); m = a; n = 2; f = sum(elem_prod(m, n));",
            9.0,
        ),
        (
            "dvar_matrix m(1,2); m(1) = u; m(2) = u(2,3); m(1) = 2 * u; f = sum(m) + m(2).indexmin();",
            20.0,
        ),
        ("f = sum(u(sizes));", 1.75),
        (
            "dvar_matrix m(1,3,0,1); m = 1; m.colfill(0, u); m(1).fill_seqadd(5, 2); f = sum(m) + m.colmin();",
            18.25,
        ),
        ("double c[3] = {1, 2}; f = a * c[1] + c[2];", 3.0),
    ]);
}

/// The template's interpreter is held to these too, as it runs the code before the procedure.
#[track_caller]
fn check_both(rules: &[(&str, f64)]) {
    check(rules);
    for (code, expected) in rules {
        let found = procedure(code).objective_at(|_| None).unwrap();
        assert!(
            (found - expected).abs() < 1e-9,
            "{code}\nruns to {found}, not {expected}"
        );
    }
}

#[test]
fn integer_vectors_stay_integers_where_admbs_do() {
    check_both(&[
        ("f = sum(sizes + 0.5) + sum(2.5 - sizes);", 4.0),
        ("f = sum(sizes * 3) / 2;", 4.5),
        (
            "f = sum(pow(sizes, 2.5)) / 2 + norm2(sizes) / 2 + sum(square(sizes)) / 2;",
            6.0,
        ),
        ("imatrix k(1,2,1,2); k = 3; f = sum(rowsum(k)) / 5;", 2.0),
        ("ivector k(1,3); k.fill_seqadd(1, 1.5); f = sum(k);", 6.0),
        ("f = sum(sgn(x - 1)) / 2;", 0.0),
    ]);
}

#[test]
fn a_choice_and_a_bool_have_the_types_of_cpp() {
    check_both(&[
        (
            "f = (two > 1 ? 1 : fabs(x(1))) / 2 + (two > 1 ? 1 : mean(x)) / 2;",
            1.0,
        ),
        (
            "f = (two > 1 ? 1 : size_count(x)) / 2 + (two > 1 ? 1 : x.indexmax()) / 2;",
            0.0,
        ),
        ("bool t; t = two; f = t * a;", 1.5),
        ("if (mceval_phase) f = 1; if (sd_phase) f += 10;", 11.0),
    ]);
}

#[test]
fn an_update_sees_its_own_changes_where_admbs_does() {
    let matrix = "dvar_matrix m(1,2,1,3); m(1) = u; m(2) = u;";
    check_both(&[
        ("v = u; v *= v(1); f = sum(v);", 1.3125),
        ("v = u; v /= v(1); f = sum(v);", 9.5),
        ("v = u; v -= v(1); f = sum(v);", 3.25),
        ("v = u; v *= value(v(1)); f = sum(v);", 2.375),
        ("v = u; v(2,3) += ++v(1,2); f = v(3);", 4.75),
        (&format!("{matrix} m /= m(1,1); f = sum(m);"), 14.25),
    ]);
}

#[test]
fn storage_is_shared_and_copied_as_in_admb() {
    check_both(&[
        ("v = u; dvar_vector w; w = v; v(2) = 9; f = w(2);", 9.0),
        (
            "dvar_matrix w(1,2); v = u; w(1) = v; v = 2 * u; w(2) = v; f = sum(w(1));",
            9.5,
        ),
        (
            "f = set(x); f += x(1);\nFUNCTION dvariable set(dvar_vector w)\nw(1) = 9; return w(1);",
            12.0,
        ),
        ("v = u; prevariable r = v(2); r = 7; f = sum(v);", 10.5),
        ("b = 1; const dvariable& r = b; b = 2; f = r;", 2.0),
        ("dvariable& r = b; r = a; f = b;", 1.5),
        (
            "b = 1; bump(b); f = b;\nFUNCTION void bump(prevariable p)\np += 1;",
            2.0,
        ),
        ("b = a; value(b) = 3; f = b;", 3.0),
        ("f = a; *objective_function_value::pobjfun += 1;", 2.5),
    ]);
}

#[test]
fn a_search_may_give_up_after_a_hundred_passes() {
    check(&[(
        "b = a; i = 0; while (b > 0) { i++; f += a; if (i > 100) b = 0; }",
        151.5,
    )]);
}

#[test]
fn a_start_on_a_bound_is_accepted() {
    let template = "DATA_SECTION\nPARAMETER_SECTION\n  init_bounded_vector p(1,2,0,4)\n  objective_function_value f\nPROCEDURE_SECTION\n  f = norm2(p - 1);\n";
    let loaded = load_text(template, "", "0 4").unwrap();
    assert!((objective_in(&loaded, None) - 10.0).abs() < 1e-8);
    let engine = crate::estimate::Engine::new(&loaded.spec, &Options::default()).unwrap();
    assert!(loaded.optimise(&engine).unwrap().value < 1e-10);
}

#[test]
fn loops_end_and_leave_their_counters_as_in_cpp() {
    check(&[
        ("for (i = 1; i < 3; i++) f += u(i);\nf += i;", 4.75),
        ("for (i = 5; i <= two; i++) f += 1;\nf += a * i;", 7.5),
        (
            "for (i = 1; i <= 3; i++) { if (x(i) == 1) break; }\nf = u(i);",
            1.25,
        ),
        (
            "for (i = 1; i <= 3; i++) { if (x(i) == 4) continue; f += u(i); }\nf += i;",
            5.75,
        ),
        (
            "for (i = 3; i >= 1; i -= 1) { if (i == 2) continue; f += u(i); }",
            3.5,
        ),
        ("for (i = 1; i <= 3; i++) { f += u(i); i++; }", 3.5),
        (
            "for (i = 1; i <= 3; i++) add();\nFUNCTION add\nf += u(i);",
            4.75,
        ),
        (
            "for (i = 1; i <= 3; i++) add();\nFUNCTION add\nfor (i = 1; i <= 2; i++) f += u(i);",
            1.75,
        ),
        (
            "int n = 3; for (int k = 1; k <= n; k++) { f += u(k); n--; }",
            1.75,
        ),
        ("for (int k = 1; k <= x(1) - 0.5; k++) f += u(k);", 1.75),
        (
            "int k = 0; do { k++; if (k == 1) continue; f += u(k); } while (k < 2);",
            1.25,
        ),
        ("b = a; while (b < 10) b *= 2;\nf = b;", 12.0),
    ]);
}

#[test]
fn a_switch_falls_through() {
    check(&[
        (
            "switch (two) { case 1: f += 1; case 2: f += a; case 3: f += 10; break; default: f += 100; }",
            11.5,
        ),
        (
            "for (i = 1; i <= 3; i++) switch (i) { default: f += a; case 1: if (i == 2) break; f += 10; }",
            23.0,
        ),
    ]);
}

#[test]
fn branches_on_parameters_are_taken_at_each_evaluation() {
    check(&[
        (
            "for (i = 1; i <= 3; i++) if (u(i) > a) f += u(i); else f -= 1;",
            1.0,
        ),
        ("f = 1; if (a > 1) return; f = log(-a);", 1.0),
        (
            "for (i = 1; i <= 3; i++) { f += u(i); if (f > 1) break; }",
            1.75,
        ),
        (
            "int best = 1; for (i = 2; i <= 3; i++) if (u(i) > u(best)) best = i;\nf = a * x(best);",
            6.0,
        ),
        ("v = 0; v(int(value(a)) + 1) = a; f = v * x;", 1.5),
    ]);
}

#[test]
fn functions_take_arguments_as_in_cpp() {
    check(&[
        (
            "b = 1; twice(b, a); f = b;\nFUNCTION void twice(dvariable& to, dvariable by)\nby *= 2; to *= by;",
            3.0,
        ),
        (
            "v = u; clear(v); f = sum(v);\nFUNCTION void clear(dvar_vector w)\nw(1) = 0;",
            4.25,
        ),
        (
            "f = g(a) + g(2.0) + g(u);\nFUNCTION dvariable g(const dvariable& y)\nreturn y;\nFUNCTION double g(double y)\nreturn 10;\nFUNCTION dvariable g(const dvar_vector& y)\nreturn y(3);",
            14.5,
        ),
        (
            "f = dnorm(a, 0., 1.) + exp(0.);\nFUNCTION dvariable dnorm(const prevariable& y, double m, double s)\nreturn y;",
            2.5,
        ),
        (
            "f = twice(a) + sum(twice(u)) + SQUARE(1 + 1);\nGLOBALS_SECTION\n#define SQUARE(y) y * y\ntemplate <class T> T twice(const T& y) { return 2 * y; }",
            15.5,
        ),
        (
            "f = a * scale;\nGLOBALS_SECTION\n#if defined(NOWHERE) || 2 < 1\ndouble scale = 1;\n#else\ndouble scale = 4;\n#endif",
            6.0,
        ),
    ]);
}

#[test]
fn integrals_and_solutions_have_their_closed_forms() {
    check_both(&[
        (
            "f = adromb(&model_parameters::h, 0., 2., 3);\nFUNCTION dvariable h(const dvariable& z)\nreturn a * z * z * z;",
            6.0,
        ),
        (
            "dvar_matrix m(1,2,1,2); m = 0; m(1,1) = -2; m(2,2) = a; dvariable s; f = solve(m, u(1,2), b, s)(1); f += exp(b) * s;",
            -3.25,
        ),
    ]);
}

#[test]
fn names_that_redd_reserves_or_that_cpp_hides_stay_apart() {
    check(&[
        (
            "dvariable var = a, in = 2, inf = 3; f = var * in + inf;",
            6.0,
        ),
        (
            "dvariable c = 1; { dvariable c = a; f += c; } { dvariable x = 5; f += x; } f += c + x(1);",
            10.5,
        ),
    ]);
}

#[test]
fn the_procedure_may_change_data_and_parameters() {
    check(&[("x(1) = 10; held = 2 * a; f = sum(x) + held;", 18.0)]);
}

#[test]
fn phases_switch_terms() {
    check(&[("f = a * initial_params::nvarcalc();", 6.0)]);
    let loaded = procedure(
        "f = a + current_phase(); if (active(u)) f += 10; if (last_phase()) f += 100; if (active(held)) f += 1000;",
    );
    assert_eq!(
        [1, 2].map(|phase| objective_in(&loaded, Some(phase))),
        [2.5, 113.5]
    );
}

#[test]
fn code_for_standard_errors_does_not_disturb_the_objective() {
    let loaded = procedure("b = a; if (sd_phase()) { b *= 10; shown = b; } f = b;");
    let model = loaded.spec.lower(&Options::default()).unwrap();
    let values = model.values_at(&model.start(), &[]);
    assert_eq!(values[model.objective.index()], 1.5);
    assert_eq!(values[model.reports[0].nodes[0].index()], 15.0);
}

#[test]
fn a_value_from_the_evaluation_before_is_used_with_a_warning() {
    let loaded = procedure("f = b + 1; b = 2 * a;");
    assert_eq!(objective_in(&loaded, None), 4.0);
    assert_eq!(loaded.warnings[0].code, "admb_carried_state");
}

#[test]
fn what_cannot_affect_the_objective_may_be_any_cpp() {
    check(&[
        (
            "f = a; ofstream out(\"x\"); out << eigenvalues(v) << endl; system(\"ls\"); b = mystery(2);",
            1.5,
        ),
        (
            "f = a; if (mceval_phase() || two == 3) { std::vector<int> *p = new std::vector<int>[2]; f = (*p)[0]; goto out; }",
            1.5,
        ),
        (
            "f = a; for (i = 1; i <= 3; i++) if (x(i) > 9) f += mystery(a);",
            1.5,
        ),
        (
            "cout << more() << endl;\nFUNCTION int more()\nf += a; return 1;",
            1.5,
        ),
    ]);
}
