//! No data file, and no misuse of a type, makes the interpreter panic.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::Example;
use crate::admb::run::evaluate;

const TOKENS: &[&str] = &[
    "0",
    "1",
    "3",
    "-2",
    "1e400",
    "99999999999",
    ".5",
    "1,2",
    "NA",
    "#",
    "é",
    "-",
    " ",
    " ",
    " ",
    "\n",
];
const VALUES: &[&str] = &[
    "0",
    "-1",
    "2",
    "0.5",
    "n",
    "v",
    "k",
    "m",
    "r",
    "e",
    "s",
    "names",
    "p",
    "v(1)",
    "m(1)",
    "\"{1}\"",
    "\"é\"",
    "cout",
    "unknown",
    "&s",
    "*(ad_comm::global_datafile)",
];
/// `@` stands for a value.
const FORMS: &[&str] = &[
    "@ = @",
    "@ += @",
    "f = @ * @",
    "@ = @ / @",
    "f = @ % @",
    "@ = @ & @",
    "@ << @",
    "@ >> @",
    "++@",
    "@ = (@)(@)",
    "(@)(@, @) = @",
    "f = @ ? @ : @",
    "dvector x(@, @)",
    "dmatrix x(@, @, @, @)",
    "adstring x = @",
    "ofstream x(@)",
    "(@).allocate(@, @)",
    "(@).shift(@)",
    "(@).fill(@)",
    "(@).colfill(@, @)",
    "@ = (@).sub(@, @)",
    "f = (@).colmax()",
    "@ = (@).substr(@, @)",
    "@ = sort(@, @)",
    "@ = solve(@, @)",
    "@ = inv(@)",
    "@ = trans(@)",
    "f = max(@)",
    "@ = posfun(@, @, @)",
    "f = dnorm(@, @)",
    "f = dmvlogistic(@, @, @)",
    "f = active(@)",
    "strcat(@, @)",
    "(@).set_phase_start(@)",
    "f = (@).get_minb()",
    "f = vcubic_spline_function(@, @)(@)",
    "@ = outer_prod(@, @)",
];

fn statement() -> impl Strategy<Value = String> {
    (select(FORMS), prop::collection::vec(select(VALUES), 4)).prop_map(|(form, values)| {
        let fill = |code: String, value: &&str| code.replacen('@', value, 1);
        format!("{{ {}; }}\n", values.iter().fold(form.to_owned(), fill))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn anything_runs_or_is_refused_with_a_place(
        data in prop::collection::vec(select(TOKENS), 0..40),
        statements in prop::collection::vec(statement(), 8),
        sound_data: bool,
    ) {
        let section = "init_int n\ninit_vector v(1,n)\ninit_ivector k(1,2)\ninit_matrix r(1,2,1,k)\nmatrix m(1,2,1,2)\nvector e\ninit_adstring s\ninit_adstring_array names(1,1)";
        let data = if sound_data { "2 1 4 0 2 5 6 a b".into() } else { data.concat() };
        let example = Example::of(section, "init_bounded_vector p(1,2,0,1)", &statements.concat(), &data);
        let run = |state| evaluate(&example.template, &state, &example.files, &[vec![0.5; 2]], Some(&[]))?.objective;
        if let Err(error) = example.state().and_then(run) {
            prop_assert!(!error.labels.is_empty() || error.code == "admb_carried_state", "{error}");
        }
    }
}
