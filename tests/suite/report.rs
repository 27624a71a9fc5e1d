//! `redd report`.

use std::fs;

use serde_json::json;

use crate::support::{Project, problem_codes};

fn ricker() -> Project {
    let project = Project::new();
    project.run("new salmon").exits(0);
    project
}

fn page(project: &Project) -> String {
    project.read("results/salmon/report.html")
}

#[test]
fn the_report_has_the_verdict_first_and_the_published_run() {
    let project = Project::from("specs/kuskokwim");
    let report = project.json("report revised.redd");
    let html = project.read("results/revised/report.html");
    let order = [
        "Converged.",
        "<nav>",
        "<h3>weirs",
        "<h3>run",
        "<h3>k_weir",
        "\">Correlations</h2>",
        "SHA-256",
        "observe weirs",
    ];
    assert!(order.map(|part| html.find(part).expect(part)).is_sorted());
    assert!(html.contains("<td>run[2017]</td><td class=\"n\">133,26"));
    assert!(html.contains(report["hashes"]["weir.csv"].as_str().unwrap()));
    let plots = report["plots"].as_array().unwrap();
    assert_eq!(plots.len(), html.matches("<svg").count());
    for plot in plots {
        assert!(
            html.contains(&project.read(&format!("results/revised/{}", plot.as_str().unwrap())))
        );
    }
    let run = project.read("results/revised/plots/report-run.svg");
    assert!(run.contains(">1980</text>") && run.contains(">300k</text>"));
    let local = html
        .replace("xmlns=\"http://www.w3.org/2000/svg\"", "")
        .replace("href=\"#", "");
    assert!(
        !["http:", "https:", "href", "src=\"", "<script", "NaN"]
            .iter()
            .any(|text| local.contains(text))
    );
}

#[test]
fn saved_results_are_added_until_they_are_stale() {
    let project = ricker();
    for command in [
        "sample --draws 300 --warmup 300",
        "goal",
        "retro --peels 2",
        "jitter --starts 5",
        "bootstrap --replicates 30",
    ] {
        project.run(&format!("{command} salmon/salmon.redd"));
    }
    project.json("profile salmon/salmon.redd s_msy");
    let report = project.json("report salmon/salmon.redd");
    assert_eq!(
        report["included"],
        json!(["sample", "goal", "retro", "jitter", "bootstrap", "profile"])
    );
    let html = page(&project);
    for plot in [
        "beta: trace",
        "beta: ranks",
        "Spawners and recruits",
        "Expected yield",
        "Overfishing",
        "Objective from each start",
    ] {
        assert!(html.contains(&format!("<title>{plot}</title>")), "{plot}");
    }
    assert!(!html.contains("NaN"));
    let plots = || {
        fs::read_dir(project.path("results/salmon/plots"))
            .unwrap()
            .count()
    };
    let before = plots();

    fs::remove_file(project.path("results/salmon/jitter.csv")).unwrap();
    project.write("results/salmon/retro.json", "{");
    let damaged = project.json("report salmon/salmon.redd");
    assert_eq!(
        damaged["included"],
        json!(["sample", "goal", "bootstrap", "profile"])
    );

    project.write(
        "salmon/broods.csv",
        project.read("salmon/broods.csv") + "2025,4000,\n",
    );
    let run = project.run("report salmon/salmon.redd --json").exits(0);
    assert_eq!(run.json()["included"], json!([]));
    insta::assert_snapshot!(run.stderr);
    assert!(page(&project).contains("stale") && !page(&project).contains("beta: trace"));
    assert!(plots() < before && plots() == run.json()["plots"].as_array().unwrap().len());
}

#[test]
fn a_sampled_model_with_priors_is_reported_from_its_posterior() {
    let project = ricker();
    let priors = "prior lnalpha ~ normal(mean = 1, sd = 3)\nprior beta ~ uniform(lower = 0, upper = 1)\n\
                  prior sigma ~ exponential(rate = 1)\n";
    project.write(
        "salmon/salmon.redd",
        project.read("salmon/salmon.redd") + priors,
    );
    assert_eq!(project.json("report salmon/salmon.redd")["basis"], "fit");
    assert!(page(&project).contains("has not been sampled"));
    let sample = project.json("sample salmon/salmon.redd");
    assert_eq!(
        project.json("report salmon/salmon.redd")["basis"],
        "posterior"
    );
    let median = sample["estimates"][0]["quantiles"]["0.5"].as_f64().unwrap();
    assert!(page(&project).contains(&format!("<td>lnalpha</td><td class=\"n\">{median:.3}</td>")));
}

#[test]
fn least_squares_errors_are_those_of_a_regression_or_of_the_bootstrap() {
    let spec = "dim i = 1..5\ndata y[i] = [10, 20, 30, 40, 100]\nparam level = 0\n\
                observe counts[k in i]: y[k] ~ least_squares(fitted = level) weight 7";
    let project = Project::new().with("salmon.redd", spec);
    let shows = |error: f64| {
        project.run("report salmon.redd").exits(0);
        page(&project).contains(&format!("40.00</td><td class=\"n\">{error:.1}</td>"))
    };
    // The standard error of a mean: the squares about it sum to 5,000.
    assert!(shows((5000.0_f64 / 4.0 / 5.0).sqrt()));
    let bootstrap = project.json("bootstrap salmon.redd");
    assert!(shows(bootstrap["estimates"][0]["sd"].as_f64().unwrap()));
}

#[test]
fn text_stays_text_and_an_untrusted_fit_says_so() {
    let hostile = "</svg><script>a&b</script>/../";
    let spec = format!(
        "# {hostile}\ndim year = 1..3 time\ndim site = [\"{hostile}\", \"b\"]\n\
         data count[year, site] = [[1, 2], [3, 5], [4, 4]]\nparam a = 0 # {hostile}\nparam b = 0\n\
         report level[y in year, s in site] = a + b\n\
         observe counts[y in year, s in site]: count[y, s] ~ normal(mean = level[y, s], sd = 1)\n"
    );
    let project = Project::new().with("salmon.redd", spec);
    project.run("report salmon.redd").exits(3);
    let html = page(&project);
    assert!(html.contains("Not to be trusted") && html.contains("&lt;script&gt;a&amp;b"));
    assert!(!html.contains("<script") && !html.contains("a&b"));
    assert_eq!(html.matches("<svg").count(), html.matches("</svg>").count());
}

#[test]
fn a_better_optimum_from_jitter_is_a_warning_until_it_is_fitted() {
    let spec = "param x in [-2, 2] = 1\npenalty wells = (x^2 - 1)^2 + x / 4";
    let project = Project::new()
        .with("wells.redd", spec)
        .with("low.par", "# x:\n-1\n");
    project.run("jitter wells.redd --starts 5");
    let mut jitter: serde_json::Value =
        serde_json::from_str(&project.read("results/wells/jitter.json")).unwrap();
    jitter["optima"][0]["objective"] = json!(-0.2538);
    project.write("results/wells/jitter.json", jitter.to_string());
    insta::assert_snapshot!(project.run("report wells.redd").exits(0).stderr);
    project.json("fit wells.redd --start low.par");
    assert!(problem_codes(&project.json("report wells.redd")).is_empty());
}
