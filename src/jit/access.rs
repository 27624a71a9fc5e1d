//! How a group's code finds its slots.
//!
//! Instances usually come in runs along which each column stays at one slot or moves to the next.
//! Code for such runs keeps what is fixed in registers, and takes two instances at a time.

use std::slice::ChunksExact;

use crate::program::{Program, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// One slot for the whole run.
    Fixed,
    Consecutive,
    /// A slot listed for each instance.
    Listed,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AccessPattern {
    /// The program's own table: every slot of every instance.
    Rows,
    /// Each run is its length, the first slot of each column that is not listed, and then
    /// the listed slots of each instance.
    Runs { columns: Vec<Access>, paired: bool },
}

/// Below these sizes, special code would take longer to compile than it could save.
const FEWEST_FOR_RUNS: usize = 96;
const FEWEST_FOR_PAIRS: usize = 256;
/// The mean lengths at which runs, and pairs, repay their setting up.
const SHORTEST_RUNS: usize = 3;
const SHORTEST_PAIRED_RUNS: usize = 6;

/// Whether an instance is in the same run as the one before it.
pub fn continues(columns: &[Access], previous: &[u32], row: &[u32]) -> bool {
    let mut slots = columns.iter().zip(previous.iter().zip(row));
    slots.all(|(access, (&before, &now))| match access {
        Access::Fixed => now == before,
        Access::Consecutive => now == before + 1,
        Access::Listed => true,
    })
}

pub fn choose(program: &Program) -> Vec<AccessPattern> {
    let mut steps: Vec<Vec<&Step>> = vec![Vec::new(); program.kernels.len()];
    for step in &program.steps {
        steps[step.group as usize].push(step);
    }
    Vec::from_iter(steps.iter().map(|steps| choose_for(program, steps)))
}

fn choose_for(program: &Program, steps: &[&Step]) -> AccessPattern {
    let instances: usize = steps.iter().map(|step| step.count as usize).sum();
    if instances < FEWEST_FOR_RUNS || instances < SHORTEST_RUNS * steps.len() {
        return AccessPattern::Rows;
    }
    // Any pattern is right for any instances, so a sample is enough to choose by.
    const SAMPLE: usize = 4096;
    let pairs = |step: &&Step| program.rows(step).zip(program.rows(step).skip(1));
    let neighbours = || steps.iter().flat_map(pairs).take(SAMPLE);
    let mut tallies = vec![[0usize; 2]; program.kernel(steps[0]).width()];
    for (previous, row) in neighbours() {
        for (tally, (&before, &now)) in tallies.iter_mut().zip(previous.iter().zip(row)) {
            tally[0] += usize::from(now == before);
            tally[1] += usize::from(now == before + 1);
        }
    }
    let sampled = (instances - steps.len()).min(SAMPLE) as f64;
    for share in [0.7, 0.95] {
        let access = |&[fixed, consecutive]: &[usize; 2]| match share * sampled {
            least if fixed as f64 >= least => Access::Fixed,
            least if consecutive as f64 >= least => Access::Consecutive,
            _ => Access::Listed,
        };
        let columns: Vec<Access> = tallies.iter().map(access).collect();
        let breaks = neighbours()
            .filter(|(previous, row)| !continues(&columns, previous, row))
            .count();
        let runs = steps.len() as f64 + breaks as f64 / sampled * (instances - steps.len()) as f64;
        let length = (instances as f64 / runs) as usize;
        if length >= SHORTEST_RUNS && columns.iter().any(|&access| access != Access::Listed) {
            return AccessPattern::Runs {
                columns,
                paired: instances >= FEWEST_FOR_PAIRS && length >= SHORTEST_PAIRED_RUNS,
            };
        }
    }
    AccessPattern::Rows
}

impl AccessPattern {
    /// Appends a step's instances as runs. [`AccessPattern::Rows`] needs none.
    pub fn encode(&self, rows: ChunksExact<u32>, runs: &mut Vec<u32>) {
        let AccessPattern::Runs { columns, .. } = self else {
            return;
        };
        let slots = |row: &[u32], listed: bool, runs: &mut Vec<u32>| {
            let all = row.iter().zip(columns);
            let wanted = all.filter(|(_, access)| (**access == Access::Listed) == listed);
            runs.extend(wanted.map(|(slot, _)| slot));
        };
        let (mut previous, mut length_at) = (None, 0);
        for row in rows {
            let before = previous.replace(row);
            if !before.is_some_and(|before| continues(columns, before, row)) {
                length_at = runs.len();
                runs.push(0);
                slots(row, false, runs);
            }
            runs[length_at] += 1;
            slots(row, true, runs);
        }
    }
}
