//! Groups the columns of a sparse Hessian, so that one product gives every column of a group.

use crate::derive::{Evaluator, LANES, Lanes, Seeds};

/// Eight colours at a time, as each product of the Hessian takes eight directions.
pub struct Colouring(Vec<Product>);

#[derive(Clone, Default)]
struct Product {
    /// The inputs that its directions move, each with its lane.
    directions: Vec<(u32, u8)>,
    /// The entries of the Hessian that it holds: the input, the lane, and the place in the matrix.
    entries: Vec<(u32, u8, u32)>,
}

impl Product {
    fn direct(&self, lanes: &mut [Lanes]) {
        self.directions
            .iter()
            .for_each(|&(input, lane)| lanes[input as usize].0[usize::from(lane)] = 1.0);
    }
}

impl Colouring {
    /// `neighbours` lists the rows of each column, and `entries` are those wanted. Both count among the `random` inputs.
    pub fn new(
        neighbours: &[Vec<u32>],
        random: &[usize],
        entries: impl Iterator<Item = (usize, usize)>,
    ) -> Self {
        let Colours {
            colours,
            count,
            alone,
        } = Colours::new(neighbours);
        let mut products = vec![Product::default(); count.div_ceil(LANES)];
        let lane = |column: usize| {
            (
                colours[column] as usize / LANES,
                (colours[column] as usize % LANES) as u8,
            )
        };
        for (column, &input) in random.iter().enumerate() {
            products[lane(column).0]
                .directions
                .push((input as u32, lane(column).1));
        }
        for (place, (row, column)) in (0..).zip(entries) {
            let (row, column) = if alone[row] {
                (column, row)
            } else {
                (row, column)
            };
            products[lane(column).0]
                .entries
                .push((random[row] as u32, lane(column).1, place));
        }
        Self(products)
    }

    pub fn hessian(&self, evaluator: &mut Evaluator, hessian: &mut [f64]) {
        for product in &self.0 {
            let lanes = evaluator.inner_hessian_times(|lanes| product.direct(lanes));
            for &(input, lane, place) in &product.entries {
                hessian[place as usize] = lanes[input as usize].0[usize::from(lane)];
            }
        }
    }

    /// Adds the gradient of the sum of the entries, each times its weight.
    pub fn add_trace_gradient(
        &self,
        evaluator: &mut Evaluator,
        weights: &[f64],
        seeds: &mut Seeds,
    ) {
        for product in &self.0 {
            let direct = |weighted: &mut [Lanes], directions: &mut [Lanes]| {
                product.direct(directions);
                for &(input, lane, place) in &product.entries {
                    weighted[input as usize].0[usize::from(lane)] += weights[place as usize];
                }
            };
            evaluator.add_third_order(direct, seeds);
        }
    }
}

struct Colours {
    colours: Vec<u32>,
    count: usize,
    /// Columns with a colour to themselves. Their rows are read from them, by symmetry.
    alone: Vec<bool>,
}

impl Colours {
    fn new(neighbours: &[Vec<u32>]) -> Self {
        let size = neighbours.len();
        let mut crowded: Vec<usize> = (0..size).collect();
        crowded.sort_by_key(|&column| std::cmp::Reverse(neighbours[column].len()));
        // Setting the k fullest columns apart leaves a need for about as many colours as the next has rows.
        let needed = |apart: &usize| {
            apart
                + crowded
                    .get(*apart)
                    .map_or(0, |&next| 2 * neighbours[next].len())
        };
        let apart = (0..=size).min_by_key(needed).unwrap_or(0);
        let (mut colours, mut alone) = (vec![u32::MAX; size], vec![false; size]);
        for (colour, &column) in (0..).zip(&crowded[..apart]) {
            (colours[column], alone[column]) = (colour, true);
        }
        // For each colour: the last column that could not take it.
        let (mut barred, mut count) = (vec![usize::MAX; size], apart);
        for column in (0..size).filter(|&column| !alone[column]) {
            let rows = neighbours[column]
                .iter()
                .map(|&row| row as usize)
                .chain([column])
                .filter(|&row| !alone[row]);
            for other in rows.flat_map(|row| {
                neighbours[row]
                    .iter()
                    .map(|&other| other as usize)
                    .chain([row])
            }) {
                barred
                    .get_mut(colours[other] as usize)
                    .into_iter()
                    .for_each(|last| *last = column);
            }
            let colour = (apart..count)
                .find(|&colour| barred[colour] != column)
                .unwrap_or(count);
            (colours[column], count) = (colour as u32, count.max(colour + 1));
        }
        Self {
            colours,
            count,
            alone,
        }
    }
}
