//! Fits one spec twelve ways through the Rust API: `cargo run --example escapement_goals`.

fn main() -> Result<(), redd::Error> {
    let folder = env!("CARGO_MANIFEST_DIR");
    let spec = redd::Spec::load(format!("{folder}/specs/salcha-chena/ricker.redd"))?;
    println!("river   share  N_MSY  std. error");
    for river in ["salcha", "chena"] {
        for share in [0.10, 0.15, 0.20, 0.25, 0.30, 0.35] {
            let fit = spec.set("river", river).set("share", share).fit()?;
            match fit.estimate("n_msy").filter(|_| fit.is_trusted()) {
                Some(goal) => {
                    let (value, se) = (goal.value, goal.se.unwrap_or(f64::NAN));
                    println!("{river:<7} {share:5.2} {value:6.0} {se:11.0}");
                }
                None => println!("{river:<7} {share:5.2} {}", fit.problems().join("; ")),
            }
        }
    }
    Ok(())
}
