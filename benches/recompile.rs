//! Compiles and fits one spec 10,000 times, and checks that memory holds steady. Linux only.

use std::error::Error;

fn resident_kilobytes() -> Result<u64, Box<dyn Error>> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    Ok(line
        .ok_or("no VmRSS")?
        .trim()
        .trim_end_matches(" kB")
        .parse()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let after = |compiles: usize| {
        for _ in 0..compiles {
            assert!(
                redd::Spec::load("specs/salcha-chena/ricker.redd")?
                    .fit()?
                    .is_trusted()
            );
        }
        resident_kilobytes()
    };
    let (early, late) = (after(500)?, after(9_500)?);
    println!("resident memory: {early} kB after 500 compiles, {late} kB after 10,000");
    // One page kept by each compile would add 38,000 kB.
    assert!(late < early + 2_000);
    Ok(())
}
