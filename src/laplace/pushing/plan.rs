//! Finds the edges that there will be, and lists the work that fills them.

use super::{EdgePushing, Link, Push, Source};
use crate::derive::Compiled;

const UNRANKED: u32 = u32::MAX;
/// The list may be this much longer than the program. Beyond that, colouring takes less memory.
const SPARE_WORK: usize = 20_000_000;
const WORK_PER_PARTIAL: usize = 16;

/// A second partial derivative of `result` by two slots, which may be the same.
struct Second {
    slots: [u32; 2],
    result: u32,
    partial: u32,
}

/// The slots that depend on the random effects, ranked so that each is above its operands.
/// The random effects have the lowest ranks, in their own order.
struct Ranks {
    of_slots: Vec<u32>,
    /// For each rank: those of its operands, in order, each with its partial derivative.
    operands: Vec<Vec<(u32, u32)>>,
}

impl EdgePushing {
    /// With the neighbours of each random effect, up to itself. `None` if an inner step is a block, or
    /// the list would be too long.
    pub fn new(compiled: &Compiled, random: &[usize]) -> Option<(Self, Vec<Vec<u32>>)> {
        let (links, seconds) = partial_derivatives(compiled, random)?;
        let ranks = Ranks::new(compiled.program().varying, random, &links);
        let rank = |second: &Second| {
            let [a, b] = second.slots.map(|slot| ranks.of_slots[slot as usize]);
            (a.max(b), a.min(b))
        };
        let most = SPARE_WORK + WORK_PER_PARTIAL * (links.len() + seconds.len());
        let mut rows = neighbours(&ranks, seconds.iter().map(rank), most)?;
        // Below a slot's edges lies its own diagonal entry times each partial derivative.
        let (mut starts, mut count) = (Vec::with_capacity(rows.len()), 0);
        for (own, (row, operands)) in (0..).zip(rows.iter().zip(&ranks.operands)) {
            count += if row.last() == Some(&own) {
                operands.len()
            } else {
                0
            };
            starts.push(count as u32);
            count += row.len();
        }
        let mut lister = Lister {
            rows: &rows,
            starts: &starts,
            pushes: Vec::new(),
            last: 0,
        };
        let source = |second: &Second| Source {
            edge: lister.edge(rank(second)),
            result: second.result,
            partial: second.partial,
        };
        let sources = seconds.iter().map(source).collect();
        for own in (random.len()..rows.len()).rev() {
            lister.eliminate(own as u32, &ranks.operands[own]);
        }
        let pushes = lister.pushes;
        rows.truncate(random.len());
        starts.truncate(random.len());
        Some((
            Self {
                links,
                sources,
                pushes,
                starts,
                edges: count + 1,
                entries: Vec::new(),
            },
            rows,
        ))
    }
}

/// Those that the random effects reach. One by two operands that are the same slot is listed twice.
fn partial_derivatives(compiled: &Compiled, random: &[usize]) -> Option<(Vec<Link>, Vec<Second>)> {
    let program = compiled.program();
    let (mut links, mut seconds, mut first) = (Vec::new(), Vec::new(), 0u32);
    let mut depends = vec![false; program.varying];
    random.iter().for_each(|&input| depends[input] = true);
    for (step, listed) in compiled.inner_steps() {
        step.block.is_none().then_some(())?;
        for row in program.rows(step) {
            for &([a], place) in &listed.first {
                if depends[row[a] as usize] {
                    links.push(Link {
                        result: row[0],
                        operand: row[a],
                        partial: first + place as u32,
                    });
                    depends[row[0] as usize] = true;
                }
            }
            for &([a, b], place) in &listed.second {
                if (a <= b || row[a] == row[b])
                    && depends[row[a] as usize]
                    && depends[row[b] as usize]
                {
                    seconds.push(Second {
                        slots: [row[a], row[b]],
                        result: row[0],
                        partial: first + place as u32,
                    });
                }
            }
            first = first.checked_add(listed.count as u32)?;
        }
    }
    Some((links, seconds))
}

impl Ranks {
    fn new(slots: usize, random: &[usize], links: &[Link]) -> Self {
        let (mut own, mut readers) = (vec![Vec::new(); slots], vec![0u32; slots]);
        for link in links {
            own[link.result as usize].push((link.operand, link.partial));
            readers[link.operand as usize] += 1;
        }
        let mut of_slots = vec![UNRANKED; slots];
        (0..)
            .zip(random)
            .for_each(|(rank, &input)| of_slots[input] = rank);
        let count = random.len() + own.iter().filter(|links| !links.is_empty()).count();
        let (mut next, mut ready) = (count as u32, Vec::new());
        // Such a slot goes as soon as it can, since that leaves fewer slots to have edges between.
        let is_simple = |slot: u32| match &own[slot as usize][..] {
            [] => false,
            all => all.len() == 1 || all.iter().all(|each| own[each.0 as usize].is_empty()),
        };
        for link in links.iter().rev() {
            ready.extend((of_slots[link.result as usize] == UNRANKED).then_some(link.result));
            while let Some(slot) = ready.pop() {
                next -= 1;
                of_slots[slot as usize] = next;
                for &(operand, _) in &own[slot as usize] {
                    readers[operand as usize] -= 1;
                    ready.extend(
                        (readers[operand as usize] == 0 && is_simple(operand)).then_some(operand),
                    );
                }
            }
        }
        let mut operands = vec![Vec::new(); count];
        for (mut links, &rank) in own
            .into_iter()
            .zip(&of_slots)
            .filter(|each| !each.0.is_empty())
        {
            links
                .iter_mut()
                .for_each(|link| link.0 = of_slots[link.0 as usize]);
            links.sort_unstable();
            operands[rank as usize] = links;
        }
        Self { of_slots, operands }
    }
}

/// For each rank: those no higher that it will have an edge with. `None` if that takes more than `most` pushes.
fn neighbours(
    ranks: &Ranks,
    edges: impl Iterator<Item = (u32, u32)>,
    most: usize,
) -> Option<Vec<Vec<u32>>> {
    let (mut rows, mut left) = (vec![Vec::new(); ranks.operands.len()], most);
    edges.for_each(|(high, low)| rows[high as usize].push(low));
    for (own, operands) in ranks.operands.iter().enumerate().rev() {
        let (lower, rest) = rows.split_at_mut(own);
        let row = &mut rest[0];
        // It is a few sorted runs, which this sort merges.
        row.sort();
        row.dedup();
        row.shrink_to_fit();
        let (others, diagonal) =
            row.split_at(row.len() - usize::from(row.last() == Some(&(own as u32))));
        left = left.checked_sub(
            operands.len() * (others.len() + diagonal.len() * operands.len().div_ceil(2)),
        )?;
        for (at, &(operand, _)) in operands.iter().enumerate() {
            let (below, above) = others.split_at(others.partition_point(|&other| other <= operand));
            above
                .iter()
                .for_each(|&other| lower[other as usize].push(operand));
            lower[operand as usize].extend(below);
            lower[operand as usize].extend(
                operands[..(at + 1) * diagonal.len()]
                    .iter()
                    .map(|each| each.0),
            );
        }
    }
    Some(rows)
}

struct Lister<'a> {
    rows: &'a [Vec<u32>],
    starts: &'a [u32],
    pushes: Vec<Push>,
    /// The last edge's place in its row. The next is most often beside it.
    last: usize,
}

impl Lister<'_> {
    fn edge(&mut self, (high, low): (u32, u32)) -> u32 {
        let row = &self.rows[high as usize];
        self.last = match row.get(self.last + 1) {
            Some(&next) if next == low => self.last + 1,
            _ => row.partition_point(|&other| other < low),
        };
        self.starts[high as usize] + self.last as u32
    }

    fn push(&mut self, from: u32, to: u32, partial: u32) {
        match self.pushes.last_mut() {
            Some(last)
                if last.partial == partial
                    && last.from + last.length == from
                    && last.to + last.length == to
                    && to < last.from =>
            {
                last.length += 1
            }
            _ => self.pushes.push(Push {
                from,
                to,
                length: 1,
                partial,
            }),
        }
    }

    /// An edge between two slots stands for two entries, so it adds twice when they become one.
    fn eliminate(&mut self, own: u32, operands: &[(u32, u32)]) {
        let (row, start) = (&self.rows[own as usize], self.starts[own as usize]);
        let others = row.strip_suffix(&[own]).unwrap_or(row);
        for &(operand, partial) in operands {
            for (from, &other) in (start..).zip(others) {
                let to = self.edge((operand.max(other), operand.min(other)));
                (0..=u8::from(operand == other)).for_each(|_| self.push(from, to, partial));
            }
        }
        if others.len() == row.len() {
            return;
        }
        let (diagonal, scaled) = (start + others.len() as u32, start - operands.len() as u32);
        (scaled..)
            .zip(operands)
            .for_each(|(to, &(_, partial))| self.push(diagonal, to, partial));
        for (at, &(operand, partial)) in operands.iter().enumerate() {
            for (nth, &(other, _)) in operands[..=at].iter().enumerate() {
                let to = self.edge((operand, other));
                (0..=u8::from(operand == other && nth < at))
                    .for_each(|_| self.push(scaled + nth as u32, to, partial));
            }
        }
    }
}
