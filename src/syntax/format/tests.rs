use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::diagnostic::Source;
use crate::testing::{generate, lower, reported};

fn format(text: &str) -> String {
    super::format(&Source::new("model.redd", text))
        .unwrap_or_else(|errors| panic!("{text}\n{errors}"))
}

#[test]
fn the_layout_of_each_construct() {
    insta::assert_snapshot!(format(
        "\n\n# About.\n\n\ndim year=1976 .. 2017   time  dim brood = first(year)-7..last(year)-4
         data \"weekly.csv\" where river=stock{effort[year,week] ? , # hours\n timing[year,week]=run_proportion,}
         data \"a.csv\" missing[-999]{ x[year] , }
         param u[year]in[0,.85)=5e-1 phase 2# share\nprior r~normal(mean=-0,sd=s^-2)truncated(-3,3)
         let numbers[y in year, a in age] = if a == first(age) then (if y == first(year) then r0 else beverton_holt(ssb[y - 1])) * exp(recruit_dev[y]) else if y == first(year) then r0 * unfished[a] else survivors[y - 1, a - 1]
         let cpue[y in year] = sum(w in week where effort[y, w] > 0 and net[y, w] in [3, 5]: catch[y, w] / effort[y, w] * a_long_name_for_a_factor[w]) / sum(n[y,:])
         observe catches[y in year, a in age]: catch[y, a] ~ lognormal(meanlog = log_n[y, a] + log_f[y, a] + log((1 - exp(-mortality[y, a])) / mortality[y, a]), sdlog = sd_catch)
         procedure{var t=0 for y in year{\n\n# why\nif not t>1{t+=1}else{break}}} # end\n# last"
    ));
}

#[test]
fn a_long_line_breaks_between_its_parts_and_not_within_them() {
    insta::assert_snapshot!(format(
        "let ricker[b in brood where b >= first(year)] = log(escapement[b]) + lnalpha - beta * escapement[b]
         param brood_return[b in brood where b > first(brood) + 1] in [if b == last(brood) then 40_000 else 10_000, inf) = 70_000
         observe aerial[y in year]: index[y] ~ least_squares(fitted = gamma * escapement[y], scale = \"sqrt\") weight aerial_weight * 100 * exp(-quality[y])
         observe dipnet[y in year]: sonar[y] * share[y] ~ lognormal(median = q_dipnet[regime_of(y)] * inriver_run[y], sdlog = sigma_index[\"dipnet\"]) weight 2
         prior first_residual ~ normal(mean = 0, sd = sigma_white_noise / sqrt(1 - phi^2)) truncated (-3 * sigma_white_noise, 3)"
    ));
}

#[test]
fn points_do_not_run_together() {
    assert_eq!(format("dim a = 1. .. 3"), "dim a = 1. ..3\n");
    let (_, model) = lower("report n = size(a)\ndim a = 1. ..3");
    assert_eq!(reported(&model, "n"), [3.0]);
}

#[test]
fn a_comment_on_the_last_line_is_kept() {
    assert_eq!(format("param a=1#note"), "param a = 1 #note\n");
}

#[test]
fn formatting_is_idempotent_and_keeps_comments_and_meaning() {
    for seed in (0..40).filter(|&seed| generate::spec(seed).len() < 6000) {
        let (plain, mut random) = (generate::spec(seed), StdRng::seed_from_u64(seed));
        let (mut messy, mut comments) = (String::new(), 0);
        for (piece, gap) in plain
            .split(' ')
            .map(|piece| (piece, random.random_range(0..40)))
            .collect::<Vec<_>>()
        {
            comments += usize::from(gap < 2);
            messy += piece;
            messy += &match gap {
                0 => format!(" # note {comments}.\n"),
                1 => format!("\n\n # note {comments}.\n"),
                _ => [" ", " ", " ", "  ", "\n", "\t"]
                    .choose(&mut random)
                    .unwrap()
                    .to_string(),
            };
        }
        let formatted = format(&messy);
        assert_eq!(format(&formatted), formatted);
        let notes: Vec<_> = formatted
            .lines()
            .filter_map(|line| line.split_once("# note "))
            .map(|each| each.1.to_owned())
            .collect();
        assert_eq!(
            notes,
            (1..=comments)
                .map(|number| format!("{number}."))
                .collect::<Vec<_>>()
        );
        let objective =
            |text: &str| Some(lower(text).1).map(|model| model.graph.value(model.objective));
        assert_eq!(objective(&formatted), objective(&plain));
    }
}
