//! Random specs that use every operation, kind of sharing, recurrence and branch.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// Each keeps a bounded argument bounded, and stays in its function's domain.
const UNARY: &[&str] = &[
    "exp(sin(A))",
    "log(1.5 + A^2)",
    "log10(2 + cos(A))",
    "log1p(A^2)",
    "expm1(tanh(A))",
    "sqrt(1 + A^2)",
    "abs(A - 0.1234)",
    "tan(0.5 * sin(A))",
    "atan(A)",
    "asin(0.9 * tanh(A))",
    "logit(0.5 + 0.4 * sin(A))",
    "inv_logit(A)",
    "softplus(A)",
    "lgamma(2 + sin(A))",
    "digamma(2 + sin(A))",
    "erf(A)",
    "normal_cdf(A)",
    "log_normal_cdf(sin(A))",
    "normal_quantile(0.5 + 0.3 * sin(A))",
    "lambert_w(A^2)",
    "-A",
    "sin(A)^3",
    "(2 + sin(A))^1.7",
    "log(inv_logit(A))",
    "solve(x in (-50, 50): x + sin(x) / 2 == sin(A))",
];
const BINARY: &[&str] = &[
    "A + B",
    "A - B",
    "A * cos(B)",
    "A / (2 + B^2)",
    "(2 + sin(A))^cos(B)",
    "min(A, B + 0.0731)",
    "max(A, B + 0.0377)",
    "log_sum_exp(A, B)",
    "log((1 + A^2) / (2 + B^2))",
    "log((1 + A^2) * (2 + B^2))",
    "0.3 * A * B",
    "median(A, B + 0.013, 0.2)",
    "if A > 0.0517 then sqrt(A + 1) * log(A + 1) else B",
    "if A < -90 or B > 90 then log(-1 - A^2) / sqrt(-B^2) else A - B",
];
const OBSERVATIONS: &[&str] = &[
    "size[y, a] ~ normal(mean = A, sd = sigma)",
    "size[y, a] ~ lognormal(median = exp(sin(A)), cv = sigma)",
    "size[y, a] ~ gamma(mean = 1 + A^2, cv = sigma)",
    "size[y, a] ~ student_t(location = A, scale = sigma, df = 4) weight 0.5 + a",
    "size[y, a] ~ normal(mean = A, sd = sigma) truncated (0, inf)",
    "count[y, a] ~ poisson(mean = 0.5 + A^2)",
    "count[y, a] ~ negative_binomial(mean = 0.5 + A^2, size = 3 * sigma)",
    "count[y, a] ~ negative_binomial(mean = 0.5 + A^2, size = 3 * sigma) truncated [0, 60]",
    "count[y, a] ~ least_squares(fitted = 0.5 + A^2, scale = \"sqrt\")",
];

struct Generator {
    random: StdRng,
    /// What an expression in `y` and `a` may mention.
    leaves: Vec<String>,
}

impl Generator {
    fn choose(&mut self, from: &[&'static str]) -> &'static str {
        from.choose(&mut self.random).unwrap()
    }

    fn fill(&mut self, template: &str, depth: usize) -> String {
        let [a, b] = [(); 2].map(|()| format!("({})", self.expression(depth)));
        template
            .replace('A', "\u{1}")
            .replace('B', &b)
            .replace('\u{1}', &a)
    }

    fn expression(&mut self, depth: usize) -> String {
        let template = match self.random.random_range(0..10) {
            _ if depth == 0 => return self.leaves.choose(&mut self.random).unwrap().clone(),
            0 => "A",
            1..4 => self.choose(UNARY),
            _ => self.choose(BINARY),
        };
        self.fill(template, depth - 1)
    }

    fn table(&mut self, years: usize, ages: usize, cell: impl Fn(f64) -> String) -> String {
        let mut row = || {
            (0..ages)
                .map(|_| cell(self.random.random()))
                .collect::<Vec<_>>()
                .join(", ")
        };
        format!(
            "[[{}]]",
            (0..years).map(|_| row()).collect::<Vec<_>>().join("], [")
        )
    }
}

pub fn spec(seed: u64) -> String {
    let leaves = [
        "level",
        "trend[y]",
        "slope[a]",
        "share[a]",
        "0.1 * a",
        "cover[y, a]",
        "trend[last(year) + 1 - y]",
    ];
    let mut this = Generator {
        random: StdRng::seed_from_u64(seed),
        leaves: leaves.map(String::from).to_vec(),
    };
    // Large enough, at times, for every pattern of access; odd and even, for the last of a run.
    let (years, ages) = *[
        (2, 2),
        (5, 3),
        (16, 7),
        (31, 9),
        (24, 12),
        (100, 3),
        (170, 13),
    ]
    .choose(&mut this.random)
    .unwrap();
    let mut text = format!(
        "dim year = 1..{years}\ndim age = 1..{ages}\n\
         data cover[year, age] = {}\ndata size[year, age]? = {}\ndata count[year, age] = {}\n\
         param level = 0.3\nparam sigma in (0, inf) = 0.8\nparam share[age] simplex\n\
         param trend[y in year] in (-2, 2) = sin(y)\nparam slope[a in age] = cos(a)\n",
        this.table(years, ages, |u| format!("{:.3}", 2.0 * u - 1.0)),
        this.table(years, ages, |u| if u < 0.1 {
            "NA".into()
        } else {
            format!("{:.3}", 3.0 * u)
        }),
        this.table(years, ages, |u| format!("{:.0}", 4.0 * u)),
    );
    for number in 0..this.random.random_range(1..5) {
        let (name, body) = (format!("x{number}"), this.expression(2));
        let (definition, mentions) = match this.random.random_range(0..6) {
            0 => (
                format!(
                    "let {name}[y in year] = sum(a in age where cover[y, a] > -0.8: {body}) / {ages}"
                ),
                "[y]",
            ),
            1 => (
                format!("let {name}[a in age] = mean(y in year: {body})"),
                "[a]",
            ),
            2 => (
                format!(
                    "let {name}[y in year, a in age] = if y == 1 or a == 1 then level else tanh(0.5 * {name}[y - 1, a - 1] + ({body}))"
                ),
                "[y, a]",
            ),
            3 => (
                format!(
                    "procedure {{ var {name}[year] = 0\n for y in year {{ for a in age {{\n if ({body}) > 0.4321 {{ continue }}\n {name}[y] += sin(slope[a] + {name}[y]) / {ages}\n if {name}[y] > 0.2345 {{ break }} }} }} }}"
                ),
                "[y]",
            ),
            _ => (
                format!("let {name}[y in year, a in age] = {body}"),
                "[y, a]",
            ),
        };
        text += &(definition + "\n");
        this.leaves
            .extend([format!("{name}{mentions}"), format!("{name}{mentions}")]);
    }
    let observation = this.choose(OBSERVATIONS);
    text + &format!(
        "observe cells[y in year, a in age]: {}\n\
         observe rows[y in year]: count[y, :] ~ multinomial(p = softmax([a in age: {}]))\n\
         penalty rest = sum(y in year, a in age: {})\nreport total[y in year] = sum(a in age: {})\n",
        this.fill(observation, 1),
        this.expression(1),
        this.expression(2),
        this.expression(1),
    )
}
