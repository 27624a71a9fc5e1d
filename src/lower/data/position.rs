//! Tables with no header, whose rows and columns follow the members of dimensions.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{KeySource, TableBinding};
use crate::diagnostic::Diagnostic;
use crate::lower::stop::{Lowered, Stop};
use crate::lower::value::{Index, Layout};
use crate::syntax::DataArray;
use crate::words::{count, joined};

impl TableBinding<'_> {
    /// Finds the subscripts that have no source, and gives the columns of the values. The first columns
    /// may hold keys. Otherwise the rows are one subscript and the columns are the last, and their numbers must agree.
    pub(super) fn by_position(
        &self,
        array: &DataArray,
        layout: &Layout,
        sources: &mut [Option<KeySource>],
    ) -> Lowered<Vec<usize>> {
        let (opened, rows) = (self.opened, &self.opened.rows);
        let named = array
            .column
            .as_ref()
            .map(|name| opened.require(name))
            .transpose()?;
        let is_free = |column: &usize| {
            Some(*column) != named
                && opened.filtered.iter().all(|each| each.0 != *column)
                && sources
                    .iter()
                    .flatten()
                    .all(|each| each.column() != Some(*column))
        };
        let mut free: VecDeque<usize> = opened.table.unnamed().filter(is_free).collect();
        let open: Vec<usize> = (0..sources.len())
            .filter(|&at| sources[at].is_none())
            .collect();

        for (done, &at) in open.iter().enumerate() {
            let (extent, later) = (&layout.extents[at], &open[done + 1..]);
            let fits = |found: usize, extent: &Index| {
                found == extent.len() || (self.is_peel && found > extent.len())
            };
            let is_key =
                free.len() > usize::from(named.is_none()) && self.holds_keys(free[0], extent);
            let is_matrix = matches!(later, &[last] if free.len() == layout.extents[last].len());
            let is_wide =
                later.is_empty() && named.is_none() && (rows.len() == 1 || sources.len() > 1);
            if is_wide && fits(free.len(), extent) && (!is_key || free.len() != 2) {
                let columns: Vec<_> = self
                    .members_at(extent)
                    .map(|(at, key)| (key, free[at]))
                    .collect();
                let values = columns.iter().map(|each| each.1).collect();
                sources[at] = Some(KeySource::Headers(columns));
                return Ok(values);
            } else if is_key && (!is_matrix || self.members_in(free[0], extent).0 == rows.len()) {
                sources[at] = free
                    .pop_front()
                    .map(|column| self.in_column(column, extent));
            } else if fits(rows.len(), extent) && sources.iter().all(Option::is_none) {
                sources[at] =
                    Some(self.by_row(self.members_at(extent).map(|(at, key)| (rows[at], key))));
            } else {
                return Err(self.misshapen(array, layout));
            }
        }
        match (named, free.len()) {
            (Some(column), _) => Ok(vec![column]),
            (None, 1) => Ok(free.into()),
            _ => Err(self.misshapen(array, layout)),
        }
    }

    /// Each member's position before any peel, and its key.
    fn members_at(&self, extent: &Index) -> impl Iterator<Item = (usize, i64)> {
        let unpeeled = &self.dimensions[extent.dimension.unwrap_or_default()].positions;
        extent
            .iter()
            .enumerate()
            .map(|(at, key)| (unpeeled.get(at).copied().unwrap_or(at), key))
    }

    /// How many different members a column holds, and how many different cells.
    fn members_in(&self, column: usize, extent: &Index) -> (usize, usize) {
        let KeySource::Column(column, dates) = self.in_column(column, extent) else {
            return (0, 0);
        };
        let mut seen = FxHashSet::default();
        let firsts = self
            .opened
            .rows
            .iter()
            .filter(|&&row| seen.insert(self.opened.table.label(row, column)));
        let doubts = self.doubts.take();
        let keys = firsts.filter_map(|&row| self.key_in_cell(row, column, &dates, extent).ok()?);
        let members = keys.filter(|&key| extent.position(key).is_some()).count();
        // The column is only being tried.
        self.doubts.replace(doubts);
        (members, seen.len())
    }

    pub(super) fn holds_keys(&self, column: usize, extent: &Index) -> bool {
        let (members, cells) = self.members_in(column, extent);
        2 * members > cells.min(extent.len())
    }

    fn misshapen(&self, array: &DataArray, layout: &Layout) -> Stop {
        let (table, sizes) = (&self.opened.table, layout.extents.iter().map(Index::len));
        let message = format!(
            "{} has {} of {}, which do not fit `{}`, of size {}",
            table.name(),
            count(self.opened.rows.len(), "row"),
            count(table.unnamed().len(), "column"),
            array.name,
            if layout.extents.is_empty() {
                "1".to_owned()
            } else {
                joined(sizes, " by ")
            },
        );
        let fix = "with no header, a table has a row for each member of one dimension and a column for each of the last; \
                   for any other layout, list the columns' names after `header`";
        Diagnostic::error("table_shape", message)
            .at(&array.span, "")
            .help(fix)
            .into()
    }
}
