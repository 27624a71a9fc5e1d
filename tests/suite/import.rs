//! ADMB's result files, and `redd import`.

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

/// A straight line with a known standard deviation of 1, so that every result has a closed form.
const LINE: &str = "// A line through five points.
DATA_SECTION
  init_int n
  init_vector x(1,n)
  init_vector y(1,n) // the response
PARAMETER_SECTION
  init_bounded_number_vector b(1,2,-10,10,1)
  init_number unused(-1)
  sdreport_number at_two
  vector fitted(1,n)
  objective_function_value f
PROCEDURE_SECTION
  predict();
  // Half the sum of squares.
  for (int i = 1; i <= n; i++) f += 0.5 * square(y(i) - fitted(i));
  at_two = b(1) + 2 * b(2);
FUNCTION predict
  for (int i = 1; i <= n; i++) fitted(i) = b(1) + b(2) * x(i);
REPORT_SECTION
  report << \"fitted\" << endl << fitted << endl;
  system(\"touch ran\");
FINAL_SECTION
  ofstream escape(\"../../outside.txt\");
  escape << at_two.sd;
  ofstream clash(\"fit.json\");
  clash << \"mine\";
  ofstream device(\"Aux.rep\");
  device << 1;
";

/// The least-squares line is 2 + x, and half its sum of squares is 5.
fn line() -> Project {
    Project::new()
        .with("line.tpl", LINE)
        .with("line.dat", "5\n-2 -1 0 1 2\n1 -1 2 5 3\n")
}

#[test]
fn a_fit_writes_the_files_of_admb() {
    let project = line();
    let fit = project.json("fit line.tpl");
    assert_eq!(problem_codes(&fit), ["admb_system_call"]);
    let par = project.read("results/line/line.par");
    let (heading, values) = par.split_once('\n').unwrap();
    assert!(
        heading.starts_with("# Number of parameters = 2 Objective function value = 5.00000000000")
    );
    assert_eq!(
        values,
        "# b[1]:\n2.00000000000\n# b[2]:\n1.00000000000\n# unused:\n0.00000000000\n"
    );
    // The variances are 1/5, 1/10 and 1/5 + 4/10.
    let std = " index   name    value      std.dev
     1   b[1]    2.0000e+00 4.4721e-01
     2   b[2]    1.0000e+00 3.1623e-01
     3   at_two  4.0000e+00 7.7460e-01
";
    assert_eq!(project.read("results/line/line.std"), std);
    let cor = project.read("results/line/line.cor");
    let lines: Vec<_> = cor.lines().collect();
    assert_eq!(
        lines[0],
        " The logarithm of the determinant of the hessian = 3.91202"
    );
    assert_eq!(
        lines[1],
        " index   name     value      std.dev       1       2       3   "
    );
    assert_eq!(
        lines[4],
        "     3   at_two  4.0000e+00 7.7460e-01   0.5774  0.8165  1.0000"
    );
    assert!(
        project
            .read("results/line/line.rep")
            .ends_with(" 1 2 3 4\n")
    );
}

#[test]
fn a_template_writes_only_in_the_results_folder() {
    let project = line();
    project.run("fit line.tpl").exits(0);
    assert_eq!(project.read("results/line/outside.txt"), "0.774597");
    assert_eq!(project.read("results/line/template-fit.json"), "mine");
    assert_eq!(project.read("results/line/template-Aux.rep"), "1");
    assert!(project.read("results/line/fit.json").starts_with('{'));
    assert!(!project.path("outside.txt").exists() && !project.path("ran").exists());
}

#[test]
fn a_par_file_is_read_by_position() {
    let project = line().with("old.par", "# any names:\n2 0\n7\n");
    assert_close(
        number(&project.json("eval line.tpl --at old.par")["objective"]),
        10.0,
        1e-12,
    );
}

#[test]
fn changed_constants_leave_no_stale_report() {
    let project = line();
    project.run("fit line.tpl").exits(0);
    let fit = project.json("fit line.tpl --set n=5");
    insta::assert_snapshot!(fit["problems"][0]["message"].as_str().unwrap());
    assert!(!project.path("results/line/line.rep").exists());
}

#[test]
fn an_import_is_equations_with_the_same_fit() {
    let par = "# Number of parameters = 2  Objective function value = 5.00000  Maximum gradient component = 0\n2 1 0\n";
    let project = line().with("line.par", par);
    let import = project.json("import line.tpl --out spec");
    assert_eq!(import["procedural_steps"], 0);
    assert_eq!(import["comparisons"][1]["against"], "line.par");
    insta::assert_snapshot!(project.read("spec/line.redd"));
    let fit = project.json("fit spec/line.redd");
    assert_within(number(&fit["objective"]), 5.0, 1e-10);
    assert_close(
        number(&estimate(&fit, "at_two")["se"]),
        0.6_f64.sqrt(),
        1e-8,
    );
}

#[test]
fn an_import_says_when_the_par_file_differs() {
    let project = line().with("line.par", "# Objective function value = 6.000\n2 1 0\n");
    insta::assert_snapshot!(project.run("import line.tpl").exits(3).stderr);
}

#[test]
fn an_import_keeps_an_edited_spec() {
    let project = line();
    project.run("import line.tpl").exits(0);
    project.run("import line.tpl").exits(0);
    project.write("line/line.redd", "# edited");
    insta::assert_snapshot!(project.run("import line.tpl").exits(1).stderr);
    assert_eq!(project.read("line/line.redd"), "# edited");
    project.run("import line.tpl --force").exits(0);
    insta::assert_snapshot!(project.run("import line/line.redd").exits(2).stderr);
}

#[test]
fn sampling_writes_a_psv() {
    let project = line();
    project
        .command("sample line.tpl --chains 1 --draws 20 --warmup 50")
        .output()
        .unwrap();
    let psv = std::fs::read(project.path("results/line/line.psv")).unwrap();
    let (count, values) = psv.split_first_chunk().unwrap();
    assert_eq!(i32::from_ne_bytes(*count), 2);
    let saved: Vec<_> = values
        .as_chunks()
        .0
        .iter()
        .map(|bytes| f64::from_ne_bytes(*bytes))
        .collect();
    let draws = project.table("results/line/draws.csv");
    assert_eq!(saved.len(), 2 * draws.len());
    for (pair, draw) in saved.chunks(2).zip(&draws) {
        assert_close(pair[0], draw.number("b[1]"), 1e-5);
        assert_close(pair[1], draw.number("b[2]"), 1e-5);
    }
}

#[test]
fn a_fit_that_uses_zeros_past_the_end_is_not_trusted() {
    let project = line().with("line.dat", "5\n-2 -1 0 1 2\n1 -1 2 5\n");
    let fit = project.run("fit line.tpl --json").exits(3).json();
    assert_eq!(fit["status"], "unconfirmed");
    assert_close(number(&estimate(&fit, "at_two")["value"]), 2.2, 1e-8);
}

/// Each problem with its code.
fn problems(document: &serde_json::Value) -> String {
    let line = |each: &serde_json::Value| {
        format!("{} {} {}\n", each["code"], each["message"], each["help"])
    };
    document["problems"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

fn template(parameters: &str, rest: &str) -> Project {
    let text = format!(
        "DATA_SECTION\nPARAMETER_SECTION\n  {parameters}\n  objective_function_value f\nPROCEDURE_SECTION\n  {rest}\n"
    );
    Project::new().with("model.tpl", &text)
}

/// With d(1) = -1 - m and the others (1 + m) / 2, ADMB minimises w (2 - m)^2 + 10000 m^2.
#[test]
fn deviations_pass_their_bound_as_in_admb() {
    for weight in [100.0, 1e5] {
        let code = format!("f = {weight} * square(d(1) + 3) + square(d(2) - d(3));");
        let fit = template("init_bounded_dev_vector d(1,3,-1,5)", &code).json("fit model.tpl");
        let mean: f64 = 2.0 * weight / (weight + 1e4);
        assert_within(
            number(&fit["objective"]),
            weight * (2.0 - mean).powi(2),
            1e-3,
        );
        assert_within(number(&estimate(&fit, "d[1]")["value"]), -1.0 - mean, 1e-5);
        let said = problems(&fit);
        insta::assert_snapshot!(said.lines().find(|line| line.contains("admb_")).unwrap());
    }
}

/// The objective is what ADMB 13.2 gives for bounds of 3, which no mode reaches.
#[test]
fn a_bounded_random_effect_must_have_its_modes_inside() {
    let within = |bound: u8| {
        template(
            &format!(
                "init_number mu\n  init_bounded_number ls(-3,3)\n  random_effects_bounded_vector u(1,5,-{bound},{bound})"
            ),
            "dvector y(\"{1,5,12,3,30}\");\n  f = 5 * ls + 0.5 * norm2(u / exp(ls)) + sum(exp(mu + u)) - y * (mu + u);",
        )
    };
    assert_within(
        number(&within(3).json("fit model.tpl")["objective"]),
        -89.0495172,
        1e-6,
    );
    let fit = within(1).run("fit model.tpl --json").exits(3).json();
    assert_eq!(fit["status"], "unconfirmed");
    insta::assert_snapshot!(problems(&fit));
}

#[test]
fn a_report_that_changes_later_phases_is_not_trusted() {
    let reporting = |code: &str| {
        template(
            "init_number a\n  init_number b(2)\n  number extra",
            &format!("f = square(a - 1) + square(b - 2) + extra;\nREPORT_SECTION\n  {code}"),
        )
    };
    reporting("if (last_phase()) extra = 7;")
        .run("fit model.tpl")
        .exits(0);
    reporting("extra = 7;").run("fit model.tpl").exits(3);
    let fit = reporting("if (!last_phase()) extra = 7;")
        .run("fit model.tpl --json")
        .exits(3)
        .json();
    insta::assert_snapshot!(problems(&fit));
}
