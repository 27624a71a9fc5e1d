//! One template for each rewriting. `import` itself checks the numbers; these check the form.

use std::path::Path;
use std::sync::Arc;

use crate::admb::{agree, load};
use crate::data::Files;

const HEAD: &str = "DATA_SECTION
  init_int n
  init_vector y(1,n)
  init_ivector group(1,n)
PARAMETER_SECTION
  init_bounded_number a(0,3)
  init_bounded_vector u(1,n,0,2)
  number t
  vector v(1,n)
  matrix m(1,n,1,3)
  objective_function_value f
PROCEDURE_SECTION
  int i, j;
";

/// What the procedure becomes.
fn tidied(procedure: &str) -> String {
    let code: String = procedure
        .lines()
        .map(|line| format!("  {line}\n"))
        .collect();
    let template = format!("{HEAD}{}", code.replace("  FUNCTION", "FUNCTION"));
    let files = Files::default()
        .with("model.tpl", template)
        .with("model.dat", "4  3 0 1 5  2 1 2 4");
    let loaded = load(Path::new("model.tpl"), None, None, Arc::new(files)).unwrap();
    let import = loaded.import().unwrap();
    assert!(import.parts.is_some() && agree(import.direct.unwrap(), import.translated));
    let lines = import
        .text
        .lines()
        .skip_while(|line| !line.starts_with("param u"))
        .skip(1);
    let lines = lines.take_while(|line| !line.starts_with("penalty"));
    lines
        .filter(|line| !line.is_empty())
        .map(|line| format!("{line}\n"))
        .collect()
}

macro_rules! forms {
    ($($name:ident: $procedure:expr;)*) => {$(
        #[test]
        fn $name() {
            let spec = tidied($procedure);
            insta::assert_snapshot!(spec);
        }
    )*};
}

forms! {
    sums_with_conditions: "for (i=1;i<=n;i++) for (j=1;j<=i;j++) if (y(i) > 0) f = f + u(j) * y(i);\nfor (i=1;i<n;i++) if (u(i) > 1) f -= a;";
    recurrence: "v(1) = a;\nfor (i=1;i<n;i++) v(i+1) = v(i) * u(i);\nf = sum(v);";
    cohorts_with_a_plus_group: "m(1) = a;\nfor (i=2;i<=n;i++) {\nm(i,1) = u(i);\nm(i)(2,3) = ++(a * m(i-1)(1,2));\nm(i,3) += m(i-1,3);\n}\nf = norm2(m);";
    scratch_variable: "for (i=1;i<=n;i++) {\nif (y(i) > 0) t = log(y(i)); else t = a;\nf += t * u(i);\n}";
    variable_used_twice: "t = a;\nv = t * u;\nt = a * a;\nf = t * sum(v);";
    normalised_rows: "for (i=1;i<=n;i++) {\nfor (j=1;j<=3;j++) m(i,j) = j + u(i);\nm(i) /= sum(m(i));\n}\nf = norm2(m);";
    totals_by_group: "v.initialize();\nfor (i=1;i<=n;i++) v(group(i)) += u(i);\nf = norm2(v);";
    floor_on_a_parameter: "t = a - 2;\nif (t < 0) { f += t * t; t = 0; }\nf += t;";
    function_with_arguments: "for (i=1;i<=n;i++) add(i, u(i));\nFUNCTION void add(int k, const dvariable& x)\nf += square(x - y(k));";
    column_and_vector_scratch: "for (i=1;i<=n;i++) m(i) = u(i);\nfor (j=1;j<=3;j++) {\nv = j * column(m,j);\nt = max(v);\nif (y(j) > 0) f += t * v(j); else f += a;\n}";
    running_total_stays: "t = 0;\nfor (i=1;i<=n;i++) { t += u(i); v(i) = t; }\nf = norm2(v);";
    value_read_before_it_is_overwritten: "v = u;\nt = v(2) * a;\nv(2) = 7;\nf = t + sum(v);";
    loop_with_a_break_stays: "v = exp(u);\nt = 0;\nfor (i=1;i<=n;i++) { if (y(i) == 0) break; t += v(i); }\nf = t * a;";
}
