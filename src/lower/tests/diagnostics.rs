//! Every message of the parser, the checker, lowering and the tracing of values that are not finite.

use crate::lower::Options;
use crate::testing::load;

const PRELUDE: &str = "dim year = 2001..2003 time  dim age = 1..2  dim gear = [\"net\", \"rod\"]
data catch[year]? = [5, NA, 0]  data aged[year, age]? = [[1, 2], [NA, 1], [0, 3]]  param mu = 1  param n[year, age] = 1";

const FILES: &[(&str, &str)] = &[
    ("prelude.redd", PRELUDE),
    ("loop.redd", "use \"model.redd\""),
    (
        "long.csv",
        "year,gear,effort,note\n2001,net,1,a\n2001,rod,2,b\n2002,net,,c\n2002,rod,0,d\n2003,net,44.6a,e\n",
    ),
    (
        "keys.csv",
        "Brood,site,kind,id,half,blank,x\n1,a,Seine,1,1,,1\n2,b,seine,2,2.5,2,2\n3,Net,seine,3,3,3,3\n4,b,seine,4,4,4,4\n5,b,seine,5a,5,5,5\n",
    ),
    ("wide.csv", "year,net,rdo\n2001,1,2\n2002,1,2\n2003,1,2\n"),
    (
        "totals.csv",
        "year,kind,north,Total\n2001,net,1,1\n2001,TOTAL,1,1\n2002,net,-999,3\n2002,TOTAL,3,3\n",
    ),
    (
        "slips.csv",
        "year,gear,brood,age,x\n2001,net,1987,1,1\n2002,nett,1988a,3+,2\n",
    ),
    ("marked.csv", "gear,2001,2002a,2003\nnet,1,2,3\nrod,1,2,3\n"),
];

fn messages(case: &str, options: &Options) -> String {
    let text = if case.is_empty() {
        String::new()
    } else {
        format!("{case}\n\nuse \"prelude.redd\"")
    };
    let all = match load(&text, FILES).and_then(|spec| spec.lower(options)) {
        Ok(model) => model
            .explain(&model.values_at(&model.start(), &[]), model.objective)
            .into_iter()
            .chain(model.warnings)
            .collect(),
        Err(errors) => errors.0,
    };
    let shown: Vec<_> = all
        .iter()
        .filter(|each| each.code != "unused" || case.contains("idle"))
        .collect();
    assert!(!shown.is_empty(), "no message for: {case}");
    assert!(
        shown.iter().all(|each| each.help.is_some()),
        "no fix for: {case}"
    );
    let heading: String = case.chars().take(200).collect();
    format!(
        "=== {heading}\n{}\n",
        shown
            .iter()
            .map(|each| each.render(false))
            .collect::<String>()
    )
}

fn each(cases: &[&str]) -> String {
    cases
        .iter()
        .map(|case| messages(case, &Options::default()))
        .collect()
}

#[test]
fn syntax() {
    insta::assert_snapshot!(each(&[
        "",
        "let a = 1 +\nlet b = (2 * mu\nlet c = 3",
        "let a = mu ** 2",
        "let a <- 2",
        "let a = mu > 1 && mu < 2",
        "param s = 1;",
        "parm s = 1",
        "let a = 2 mu",
        "let a = if mu > 1 then 2\nlet b = 1",
        "let a[y in year] = if y = 2001 then 1 else 2",
        "data \"long.csv { effort[year] }",
        "let a = exp(mu]",
        "observe o: catch = normal(mean = 0, sd = 1)",
        "let a = 0 < mu < 1",
        "let a = 1e999",
        "let a = solve(x: x == 1)",
        "let a = sum(catch[:] where mu > 1)",
        "let a[y = year] = 1",
        "param s = 1 = 2",
        "procedure { mu }",
    ]));
}

#[test]
fn names() {
    insta::assert_snapshot!(each(&[
        "let a = mo + cacth[2001]\nlet b = n[2001]\nlet c = catch[2004]",
        "let a = year",
        "param q[gear] = 1\nlet a = q[net]",
        "let a = exp",
        "let mu = 2",
        "fn f(x, x) = 1\nfn f(y) = 2",
        "prior mu ~ normal(mean = 0, sd = 1)\nprior mu ~ normal(mean = 1, sd = 1)",
        "let a[y in yeer, y in age] = 1",
        "let a = 1..3",
        "let a = mu[1]",
        "let a = catch(2001) + ln(2) + expp(1) + normal(1)",
        "fn f(x, y) = x + y\nlet a = f(1) + f(y = 1, x = 2) + log(1, 2) + exp(x = 1)",
        "let a = summ(y in year: 1)",
        "dim brood = 1..2 time",
        "data \"long.csv\" except [\"a\"] { effort[year] }",
        "param p simplex\nparam m fixed",
        "report mu",
        "constraint c: mu",
        "use \"loop.redd\"",
        "use \"absent.redd\"",
        "procedure { break\n mu = 2\n return }",
    ]));
}

#[test]
fn dependence_on_parameters() {
    insta::assert_snapshot!(each(&[
        "let k = 2 * mu\nlet a = catch[k]",
        "let a = sum(y in year where n[y, 1] > 0: 1)",
        "let a = round(mu)",
        "fn whole(x) = floor(x)\nlet a = whole(mu)",
        "const c = mu\nparam s in (mu, inf) = 2 * mu",
        "observe o: catch[2001] / mu ~ normal(mean = 0, sd = 1) weight mu",
        "prior log(mu) ~ normal(mean = 0, sd = 1)",
        "prior catch ~ normal(mean = 0, sd = 1)",
    ]));
}

#[test]
fn distributions() {
    insta::assert_snapshot!(each(&[
        "prior mu ~ dnorm(mean = 0, sd = 1)",
        "prior mu ~ normal(0, 1)",
        "prior mu ~ normal(mean = 0, sigma = 1)",
        "prior mu ~ normal(mean = 0)",
        "prior mu ~ normal(mean = 0, sd = 1, precision = 1)",
        "prior mu ~ poisson(mean = 1)",
        "prior n ~ dirichlet(alpha = 1)",
        "observe o: aged[2001, :] ~ multinomial(p = [0.5, 0.5]) truncated (0, 1)",
        "observe o: catch ~ least_squares(fitted = mu, scale = \"ln\")",
        "observe o[y in year]: catch[y] ~ lognormal(median = mu, sdlog = 1)",
        "let stock[y in year] = 2002 * mu - y\nobserve o: catch[2001] ~ lognormal(median = stock[2003], sdlog = 1)",
        "observe o: 1 / catch[2003] ~ normal(mean = mu, sd = 1)",
        "observe o: catch[2001] ~ normal(mean = mu, sd = 1) truncated (0, 3)",
        "observe o: catch[2001] ~ normal(mean = 0, sd = mu - 2)",
        "observe o[y in year]: aged[y, :] ~ multinomial(p = normalize(n[y, :]))",
        "observe o: aged[2001, :] ~ multinomial(p = n[2001, :])",
        "observe o: aged[2001, :] ~ multinomial(p = normalize(n[:, 1]))",
        "observe o: catch[2001] ~ multinomial(p = 1)",
        "observe o: aged[2001, :] ~ multivariate_normal(mean = 0, covariance = 1)",
        "observe o: catch[2001] ~ normal(mean = mu, sd = 1) weight -1",
        "constraint c: catch[2001] >= 6",
    ]));
}

#[test]
fn subscripts_and_values() {
    insta::assert_snapshot!(each(&[
        "let b[y in year] = n[y - 1, 1]",
        "let b[y in year, a in age] = n[a, y]",
        "param late[a in age where a > 1] = 0\nlet b = late[1]",
        "param q[gear] = 1\nlet b = q[\"nets\"]\nlet c = q[1]\nlet d = catch[\"net\"]\nlet e = catch[2001.5]",
        "let b[g in gear] = g == \"seine\"",
        "let b[g in gear] = g + 1",
        "let b[g in gear] = g == 1",
        "let b[y in year] = y * catch",
        "let b = catch[:] + n[2001, :]",
        "let b = catch + n",
        "let b = sum(mu)",
        "let b = principal_component(catch)",
        "let b = principal_component([[1, 2], [1, 3]])",
        "let b = mean(y in year where y > 2010: 1)",
        "let b = sum(k in 1..2.5: k)",
        "let b = if 0 / 0 then 1 else 2",
        "report b[y in year] = mu * catch[y]",
        "let b = sum(y in year where catch[y] > 0: 1)",
        "let b = solve(x in (0, 1): mu == 2)",
        "let s[y in year] = r[y] / 2\nlet r[y in year] = if y == 2003 then s[2001] else s[y + 1]",
        "dim d = 1..k\nconst k = size(d)",
        "let b = [1, 2][3] + 1\nlet c = [1, 2][1, 1]",
    ]));
}

#[test]
fn dimensions_and_data() {
    insta::assert_snapshot!(each(&[
        "dim d = 3..1",
        "dim d = [1, 1]\ndim e = [1, \"a\"]",
        "dim brood from \"absent.csv\"\ndata \"absent.csv\" { x[year] }",
        "dim sites from \"keys.csv\"",
        "dim kind from \"keys.csv\"\ndim id from \"keys.csv\"\ndim blank from \"keys.csv\"",
        "data \"long.csv\" { effort[year]? }",
        "data \"long.csv\" { effort[year, gear] }",
        "data \"long.csv\" { effort[year, gear]?, hours[year, gear]? = efort }",
        "data \"long.csv\" where year = 2001 and gear = \"net\" { effort[year] }",
        "data \"long.csv\" where gear = \"nets\" { effort[year] }",
        "data \"long.csv\" where gear > \"a\" { effort[year] }",
        "data \"keys.csv\" { x[year] }",
        "data \"keys.csv\" { x[age = half]? }",
        "data \"keys.csv\" { x[gear = site]? }",
        "data \"keys.csv\" { x[year = Brood]? }",
        "data \"wide.csv\" { w[year, gear]? }",
        "data \"long.csv\" { kind[year, gear]? in gear = note }",
        "data \"long.csv\" decimal \"comma\" { effort[year] }",
        "data m[year] = [1, 2]",
        "data m[age] = [1, NA]",
        "data m[age] in year = [1, 2]",
    ]));
}

#[test]
fn tables_that_may_be_misread() {
    insta::assert_snapshot!(each(&[
        "dim kind from \"totals.csv\"\ndim weir from columns of \"totals.csv\"",
        "data \"totals.csv\" where kind = \"net\" { north[year]? }",
        "data \"slips.csv\" { x[year, gear]? }",
        "data \"marked.csv\" { x[gear, year]? }",
        "dim brood from \"slips.csv\"",
        "data \"slips.csv\" { x[age]? }",
    ]));
}

#[test]
fn unknowns_and_settings() {
    let option = |options: Options| messages("const share = 0.1", &options);
    insta::assert_snapshot!(
        each(&[
            "param s in (0, inf) = 0",
            "param s[y in year] in [0, y - 2002] = 0",
            "param s = 1 phase 1.5",
            "param s = 0 / 0",
            "param p[age] simplex = [1, 0]",
            "param p[a in age] simplex phase a",
            "param s = -1\nprior s ~ exponential(rate = 1)",
        ]) + &option(Options {
            set: vec![("shar".into(), "1".into())],
            ..Options::default()
        }) + &option(Options {
            set: vec![("share".into(), "half".into())],
            ..Options::default()
        }) + &option(Options {
            fix: vec![("n[2001,3]".into(), 1.0)],
            ..Options::default()
        })
    );
}

#[test]
fn procedures() {
    insta::assert_snapshot!(each(&[
        "procedure { var v[1..2] = 0\n for i in 1..3 { v[i] = 1 } }",
        "procedure { var a = b\n var b = 1 }",
        "fn clear(v) { v = 0 }\nprocedure { clear(catch) }",
        "procedure { var a = mu\n while a > 0 { a -= 1 } }",
        "procedure { if catch[2003] == 0 { fail \"no catch\" } }",
        "fn f(x) { }\nlet a = f(1) + 1",
        "procedure { var v[1..2] = 0\n if mu > 0 { alias v := reindex(v, 0) } }",
    ]));
}

#[test]
fn limits() {
    let (deep, long) = (
        format!("let a = {}1{}", "(".repeat(300), ")".repeat(300)),
        format!("let a = 1{}", " + mu".repeat(3000)),
    );
    insta::assert_snapshot!(each(&[
        &deep,
        &long,
        "dim d = 1..1e12",
        "dim d = 1..100_000\nparam p[d, d] = 0",
        "let a = sum(i in 1..1e6, j in 1..1e6: i)",
        "fn f(x) = f(x + 1)\nlet a = f(1)",
        "procedure { var a = mu\n while a > 1 limit 5_000_000 { a /= 2 } }",
    ]));
}

#[test]
fn lints() {
    insta::assert_snapshot!(each(&[
        "param idle = 1\nlet spare = mu\nfn f(x) = x\ndata m[age] = [1, 2]",
        "random x[year] = 0",
        "dim other = 1..2\nparam m[age, other] = 0\npenalty p = sum(a in age, o in other: m[o, a])",
        "observe a: catch[2001] ~ normal(mean = mu, sd = 1)\nobserve b[y in year]: catch[y] ~ normal(mean = mu, sd = 1)",
        "observe a: catch[2002] ~ normal(mean = mu, sd = 1)",
        "penalty p = if 2 * mu > 5 then 0.999 else mu",
    ]));
    let smooth =
        "param a = 1  param b = 3  penalty p = if a * b > 1 then a * 2 * b else 1 + (a * b)^2
        penalty q = if a < -1 or a > 1 then a^2 else 1";
    assert!(
        load(smooth, &[])
            .unwrap()
            .lower(&Options::default())
            .unwrap()
            .warnings
            .is_empty()
    );
}

#[test]
fn values_that_are_not_finite() {
    insta::assert_snapshot!(each(&[
        "let biomass[y in year] = if y == 2001 then mu else 0.8 * biomass[y - 1] - 4\npenalty p = log(2 * biomass[2003])",
        "let biomass[y in year] = if y == 2001 then mu else 0.8 * biomass[y - 1] - 4\nobserve o: catch[2001] ~ lognormal(median = 0.1 * biomass[2003], sdlog = 1)",
        "let rate = 3 * mu\nobserve o: aged[2001, 1] ~ binomial(size = 4, p = rate / 2)",
        "let gap = mu - n[2001, 2]\nlet ratio = 3 / gap\npenalty p = ratio^2",
        "penalty p = exp(800 * mu)",
        "let gap = mu - 1\npenalty p = sqrt(gap)",
        "penalty p = 1 / (1 + exp(800 * mu))",
        "penalty p = solve(x in (0, 1): x == 2 * mu)",
        "procedure { if mu > 0 { fail \"too high\" } }\npenalty p = mu",
        "observe o: catch ~ uniform(lower = 0, upper = mu)",
        "observe o: catch ~ normal(mean = 0, sd = 1) truncated (mu, inf)",
        "observe o[y in year]: catch[y] ~ poisson(mean = mu * (y - 2001))",
        "observe o: aged[2001, :] ~ multinomial(p = [mu, 0])",
        "penalty p = sum(y in year: mu * log(y - 2001))",
    ]));
}
