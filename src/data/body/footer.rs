//! The totals, averages and notes under a table.

use super::{MEANS, Reader, SUMS, mentions, names_summary};
use crate::data::grid::Origin;
use crate::data::number::{Mark, looks_numeric, parse};

/// These keep the work linear in the size of the file.
const LONGEST_FOOTER: usize = 200;
const MOST_SUMS_CHECKED: usize = 100;
const MOST_OPENINGS_TRIED: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Summary {
    Sum,
    Mean,
}

impl Reader<'_> {
    /// Takes the footer off the rows, and says why each of its rows is not data.
    pub(super) fn take_footer(&self, rows: &mut Vec<u32>) -> Vec<(usize, &'static str)> {
        let mut aside = Vec::new();
        while aside.len() < LONGEST_FOOTER && !rows.is_empty() {
            // Once a total or a note has ended the table, a row unlike the data is not data.
            let (last, first) = (rows.len() - 1, self.first_unlike_data(rows));
            let tried = (first..last).take(MOST_OPENINGS_TRIED).chain([last]);
            let mut found =
                tried.filter_map(|at| Some((at, self.footer(rows[at] as usize, &rows[..at])?)));
            let Some((at, reason)) = found.next() else {
                break;
            };
            aside.extend(rows.drain(at..).map(|row| (row as usize, reason)));
        }
        aside
    }

    /// Whether a row lacks a key like the others'.
    fn is_unlike_data(&self, row: usize) -> bool {
        let key = self.grid.cell(row, self.key);
        let is_marked = key.starts_with(|c: char| c.is_ascii_digit()) && !key.contains([' ', '-']);
        key.is_empty()
            || (self.is_text(key)
                && !is_marked
                && (self.is_numeric(self.key) || names_summary(key)))
    }

    /// Where the last rows that do so begin.
    fn first_unlike_data(&self, rows: &[u32]) -> usize {
        let last = rows.iter().rev().take(LONGEST_FOOTER);
        let unlike = last
            .take_while(|&&row| self.is_unlike_data(row as usize))
            .count();
        (rows.len() - unlike).max(1)
    }

    /// The first of the last rows, if nothing proves it a summary but its label or its figures suggest one.
    pub(super) fn doubtful(&self, rows: &[u32]) -> Option<usize> {
        let (grid, last) = (self.grid, rows.len() - 1);
        let tried = (self.first_unlike_data(rows)..last)
            .take(MOST_OPENINGS_TRIED)
            .chain([last]);
        tried.filter(|&at| at > 1).find(|&at| {
            let (row, above) = (rows[at] as usize, &rows[..at]);
            let is_new_summary = |(column, cell): (usize, &str)| {
                (mentions(cell, &SUMS[..3]) || mentions(cell, &MEANS))
                    && cell.split_whitespace().count() <= 4
                    && above
                        .iter()
                        .all(|&other| !names_summary(grid.cell(other as usize, column)))
            };
            let figures = grid.cells(row).filter(|cell| looks_numeric(cell)).count();
            figures > 0
                && (grid.cells(row).enumerate().any(is_new_summary)
                    || (figures > 1
                        && at > 2
                        && self.agreeing(row, above, Summary::Sum) == (figures, 0)))
        })
    }

    /// Why a row at the foot is not data.
    fn footer(&self, row: usize, above: &[u32]) -> Option<&'static str> {
        let follows_total = || {
            let is_aside = above.last().is_some_and(|&last| last as usize + 1 < row);
            is_aside
                && self.interruption(row - 1, false) == Some("a summary")
                && self.is_unlike_data(row)
        };
        if self.is_note(row) {
            Some("a note")
        } else {
            (follows_total() || self.is_summary(row, above)).then_some("a summary")
        }
    }

    fn is_after_gap(&self, row: usize) -> bool {
        row > 0 && self.grid.line(row) > self.grid.line(row - 1) + 1
    }

    fn is_note(&self, row: usize) -> bool {
        let grid = self.grid;
        let (column, lead) = self.lead(row);
        let width = self.width();
        if !self.is_text(lead) {
            return false;
        }
        let opening = lead.split([' ', ':']).next().unwrap_or_default();
        let cites = ["note", "notes", "source", "sources"]
            .iter()
            .any(|word| opening.eq_ignore_ascii_case(word));
        let spaced = grid.origin == Origin::Spaces;
        let has_numbers = grid.cells(row).any(looks_numeric);
        if cites && (lead.contains(':') || !has_numbers) {
            return true;
        }
        let words = |cell: &str| cell.split_whitespace().count();
        let prose: usize = grid.cells(row).filter(|c| self.is_text(c)).map(words).sum();
        let misfit = grid.width(row) != width;
        let sentence = words(lead) >= 4 || lead.contains(": ") || (misfit && spaced && prose >= 4);
        if has_numbers {
            return misfit && sentence;
        }
        let after_gap = self.is_after_gap(row);
        let marked_key = lead.starts_with(|c: char| c.is_ascii_digit()) && words(lead) == 1;
        let alone = grid.filled(row).count() == 1;
        if self.is_numeric(column) {
            return !marked_key && (words(lead) > 1 || misfit || after_gap || sentence);
        }
        let has_figures = (0..width).any(|column| self.is_numeric(column));
        (alone && misfit && (words(lead) > 1 || after_gap))
            || (has_figures && (sentence || (alone && after_gap && words(lead) > 1)))
    }

    fn is_summary(&self, row: usize, above: &[u32]) -> bool {
        let grid = self.grid;
        let mut cells = grid.cells(row).enumerate();
        let label = cells.find(|(_, cell)| !looks_numeric(cell) && names_summary(cell));
        let Some((column, label)) = label else {
            // Unlabelled, or in another language, a total still lacks the key that other rows have.
            let key = self.key;
            let keyed = |&row: &u32| !grid.cell(row as usize, key).is_empty();
            let cell = grid.cell(row, key);
            let wordy = || !cell.contains(|c: char| c.is_ascii_digit()) && self.is_numeric(key);
            return (cell.is_empty() || wordy())
                && above.len() > 2
                && above.iter().all(keyed)
                && (self.adds_up(row, above, Summary::Sum)
                    || self.adds_up(row, above, Summary::Mean));
        };
        let same_label = |&other: &u32| grid.cell(other as usize, column) == label;
        if above.iter().any(same_label) {
            return false;
        }
        let leads = !grid.cells(row).take(column).any(looks_numeric);
        let keyed = |&row: &u32| !grid.cell(row as usize, self.key).is_empty();
        let lacks_key = !keyed(&(row as u32)) && above.len() > 1 && above.iter().all(keyed);
        if (self.is_numeric(column) || lacks_key) && (leads || mentions(label, &SUMS[..3])) {
            return true;
        }
        // Among labels, "Total" or "mean" may be one more of them: believe the arithmetic.
        let is_data = |&&other: &&u32| !names_summary(grid.cell(other as usize, column));
        let data: Vec<u32> = above.iter().filter(is_data).copied().collect();
        data.len() > 1
            && ((mentions(label, &SUMS) && self.adds_up(row, &data, Summary::Sum))
                || (mentions(label, &MEANS) && self.adds_up(row, &data, Summary::Mean))
                || (self.is_after_gap(row)
                    && !data[1..].iter().any(|&row| self.is_after_gap(row as usize))))
    }

    fn adds_up(&self, row: usize, above: &[u32], summary: Summary) -> bool {
        let (right, wrong) = self.agreeing(row, above, summary);
        right > 0 && right >= wrong
    }

    /// How many numbers in a row are that summary of those above them, give or take rounding, and how many are not.
    fn agreeing(&self, row: usize, above: &[u32], summary: Summary) -> (usize, usize) {
        let agrees = |column: usize, cell: &str, mark: Mark| {
            let Some(stated) = parse(cell, mark) else {
                return false;
            };
            let values = above
                .iter()
                .filter_map(|&row| parse(self.grid.cell(row as usize, column), mark));
            let (sum, count) =
                values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
            let slack = 0.1 / above.len().max(50) as f64 * stated.abs();
            let decimals = stated
                .to_string()
                .split_once('.')
                .map_or(0, |parts| parts.1.len());
            match summary {
                Summary::Sum => (stated - sum).abs() < slack,
                Summary::Mean => {
                    (stated - sum / count).abs() <= slack.max(0.5 * 0.1f64.powi(decimals as i32))
                }
            }
        };
        let cells = self.grid.cells(row).enumerate();
        let (right, wrong): (Vec<_>, Vec<_>) = cells
            .filter(|(_, cell)| looks_numeric(cell) && *cell != "0")
            .take(MOST_SUMS_CHECKED)
            .partition(|&(column, cell)| {
                agrees(column, cell, Mark::Point) || agrees(column, cell, Mark::Comma)
            });
        (right.len(), wrong.len())
    }
}
