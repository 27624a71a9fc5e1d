//! Groups the columns of a sparse Hessian, so that one product gives every column of a group.

pub struct Colouring {
    pub colours: Vec<u32>,
    pub count: usize,
    /// Columns with a colour to themselves. Their rows are read from them, by symmetry.
    alone: Vec<bool>,
}

impl Colouring {
    /// `neighbours` lists the rows of each column.
    pub fn new(neighbours: &[Vec<u32>]) -> Self {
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

    /// Takes the columns in this order.
    pub fn renumber(&mut self, order: &[usize]) {
        (self.colours, self.alone) = order
            .iter()
            .map(|&old| (self.colours[old], self.alone[old]))
            .unzip();
    }

    /// The row and the colour of the product that holds this entry and nothing else.
    pub fn locate(&self, row: usize, column: usize) -> (usize, usize) {
        let (row, column) = if self.alone[row] {
            (column, row)
        } else {
            (row, column)
        };
        (row, self.colours[column] as usize)
    }
}
