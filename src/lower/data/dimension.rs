//! Declaring a dimension, and shortening it in a retrospective peel.

use super::members::{Listing, from_column, from_headers, from_labels, integers};
use super::opened::Opened;
use super::source::option_of;
use crate::check::SymbolId;
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::Lowerer;
use crate::lower::budget::verify_cells;
use crate::lower::lint::misreading::totals;
use crate::lower::stop::{Lowered, refuse};
use crate::model::{Axis, Member};
use crate::syntax::{self, Expr, Members, TableSource, description};

impl Lowerer<'_> {
    pub fn dimension(&mut self, symbol: SymbolId, dimension: &syntax::Dimension) -> Lowered<()> {
        let (declared, name) = (&self.checked.symbols[symbol], &dimension.name);
        let late = self
            .options
            .late_members
            .iter()
            .find(|each| each.0 == name.text);
        let is_kept = |member: &Member| late.is_none_or(|late| !late.1.contains(member));
        let (mut column, mut rows, mut positions) = (None, None, Vec::new());
        let mut listing = match &dimension.members {
            Members::Listed(set) => self.listed(set, &name.span)?,
            Members::Values(source) => {
                let mut opened = self.open(declared.declaration, source)?;
                // Dates and fractions of time must keep the units that the whole file gives them.
                if !dimension.time || self.options.time_units.is_none() {
                    self.cut(&mut opened);
                }
                let keys = self.key_column(&opened, source, dimension)?;
                column =
                    option_of(source, "column").map(|_| opened.table.header_of(keys).to_owned());
                let mut listing = from_column(&opened, keys, dimension.time)?;
                let leave_out =
                    |label: &str| format!("where {} != \"{label}\"", opened.written(keys));
                listing
                    .warnings
                    .extend(totals(&listing.axis, &name.span, leave_out));
                listing.noted(&opened, source)
            }
            Members::Columns(source) => {
                let opened = self.open(declared.declaration, source)?;
                let (mut left_out, mut excepted): (Vec<_>, _) = (
                    opened.filtered.iter().map(|each| each.0).collect(),
                    Vec::new(),
                );
                if let Some(option) = option_of(source, "except") {
                    for text in self.texts(option)? {
                        left_out.push(opened.require_header(&text, &option.span)?);
                        excepted.push(format!("\"{text}\", "));
                    }
                }
                let mut listing = from_headers(&opened, left_out, self.checked, source)?;
                let leave_out = |label: &str| format!("except [{}\"{label}\"]", excepted.concat());
                listing
                    .warnings
                    .extend(totals(&listing.axis, &name.span, leave_out));
                listing.noted(&opened, source)
            }
            Members::Rows(source) => {
                let mut opened = self.open(declared.declaration, source)?;
                if self.options.last_time.is_some() {
                    let (whole, mut numbers) = (opened.rows.clone(), (1..).map(Member::Integer));
                    opened
                        .rows
                        .retain(|_| numbers.next().is_some_and(|number| is_kept(&number)));
                    self.cut(&mut opened);
                    positions = opened
                        .rows
                        .iter()
                        .flat_map(|row| whole.binary_search(row))
                        .collect();
                }
                let mut listing = Listing::of(integers((1..=opened.rows.len() as i64).collect()));
                listing.warnings.extend(summary_as_row(&opened));
                let listing = listing.noted(&opened, source);
                rows = Some((opened.path, opened.table.name(), opened.rows));
                listing
            }
        };
        let axis = &mut listing.axis;
        if late.is_some() && rows.is_none() {
            positions = (0..axis.keys.len())
                .filter(|&at| is_kept(&axis.member(axis.keys[at])))
                .collect();
            axis.keep(&positions);
        }
        if dimension.time {
            if let Some(doubt) = listing.doubt {
                return Err(doubt.into());
            }
            if axis.labels.is_some() || !axis.keys.is_sorted() {
                let message = format!(
                    "`{name}` is `time`, so its members must be numbers or dates in rising order"
                );
                return refuse(
                    "bad_time",
                    message,
                    &name.span,
                    "number the periods, or remove `time`",
                );
            }
            let kept = axis
                .keys
                .partition_point(|&key| self.options.last_time.is_none_or(|last| key <= last));
            axis.keys.truncate(kept);
            axis.spellings.truncate(kept);
        }
        if axis.keys.is_empty() {
            let fix = "a range runs upward, as in `1976..2017`; a file needs rows below its header";
            return refuse(
                "empty_dimension",
                format!("`{name}` has no members"),
                &declared.span,
                fix,
            );
        }
        (axis.name, axis.time) = (name.text.clone(), dimension.time);
        axis.description = description(&declared.span);
        self.assembly.warnings.append(&mut listing.warnings);
        let added = self.values.dimensions.add(listing.axis, true);
        (added.column, added.rows, added.positions) = (column, rows, positions);
        (added.doubt, added.is_reordered) = (listing.doubt, listing.is_reordered);
        self.values.globals[symbol].dimension = added.index.dimension;
        Ok(())
    }

    fn listed(&mut self, set: &Expr, span: &Span) -> Lowered<Listing> {
        let set = self.set(set)?;
        verify_cells(set.len() as f64, span)?;
        let own = set.dimension.map(|id| &*self.values.dimensions[id].axis);
        Ok(Listing::of(match own {
            Some(Axis {
                labels: Some(labels),
                ..
            }) => from_labels(labels),
            _ => Axis {
                units: own.and_then(|axis| axis.units),
                spellings: own.map_or(Vec::new(), |axis| axis.spellings.clone()),
                ..integers(set.iter().collect())
            },
        }))
    }

    /// The column that holds the members of a dimension.
    fn key_column(
        &mut self,
        opened: &Opened,
        source: &TableSource,
        dimension: &syntax::Dimension,
    ) -> Lowered<usize> {
        let (table, name) = (&opened.table, &dimension.name);
        if let Some(option) = option_of(source, "column") {
            let header = self.texts(option)?.concat();
            let by_letter = table
                .column(&format!("column {header}"))
                .filter(|_| !table.has_column(&header));
            return by_letter.map_or_else(|| opened.require_header(&header, &option.span), Ok);
        }
        match (table.require(&name.text), table.unnamed().next()) {
            (Err(_), Some(first)) if table.is_bare() => Ok(first),
            (Err(error), Some(first))
                if error.code == "missing_column" && table.elsewhere(&name.text).is_none() =>
            {
                let letters = table.header_of(first).trim_start_matches("column ");
                let usual = error.help.clone().unwrap_or_default();
                let fix = format!(
                    "{usual}; for the one with no name, write `column \"{letters}\"` after the file name"
                );
                Err(error.at(&name.span, "").help(fix).into())
            }
            (found, _) => Ok(found.map_err(|error| error.at(&name.span, ""))?),
        }
    }
}

/// With no key to tell, a last row that looks like a total would count as one more record.
fn summary_as_row(opened: &Opened) -> Option<Diagnostic> {
    let row = opened
        .table
        .doubtful_row()
        .filter(|row| opened.rows.last() >= Some(row))?;
    let may_end = opened.table.may_end_above(row);
    let cause = "this row is read as data, but looks like a total or an average";
    let fix = format!("check it{may_end}");
    Some(opened.remark(
        Diagnostic::warning,
        "total_as_member",
        (row, 0),
        cause,
        &fix,
    ))
}
