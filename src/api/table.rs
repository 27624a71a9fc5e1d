//! Data that a program holds.

use crate::diagnostic::Diagnostic;
use crate::store::csv::Csv;

/// Named columns of one length. It is read as a CSV file with these cells would be.
#[derive(Clone, Debug, Default)]
pub struct Table {
    names: Vec<String>,
    columns: Vec<Column>,
}

#[derive(Clone, Debug)]
enum Column {
    Numbers(Vec<f64>),
    Labels(Vec<String>),
}

impl Table {
    /// One with no columns.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a column of numbers. NaN is a missing value.
    #[must_use]
    pub fn numbers(self, name: &str, values: impl IntoIterator<Item = impl Into<f64>>) -> Self {
        self.with(
            name,
            Column::Numbers(values.into_iter().map(Into::into).collect()),
        )
    }

    /// Adds a column of labels.
    #[must_use]
    pub fn labels(self, name: &str, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.with(
            name,
            Column::Labels(values.into_iter().map(Into::into).collect()),
        )
    }

    fn with(mut self, name: &str, column: Column) -> Self {
        self.names.push(name.to_owned());
        self.columns.push(column);
        self
    }

    pub(super) fn to_csv(&self, file: &str) -> Result<Vec<u8>, Diagnostic> {
        let length = |column: &Column| match column {
            Column::Numbers(values) => values.len(),
            Column::Labels(values) => values.len(),
        };
        let rows = self.columns.first().map_or(0, length);
        if let Some(at) = self.columns.iter().position(|each| length(each) != rows) {
            let (name, first, own) = (&self.names[at], &self.names[0], length(&self.columns[at]));
            let message = format!(
                "in the table for {file}, `{name}` has {own} rows and `{first}` has {rows}"
            );
            return Err(
                Diagnostic::error("bad_table", message).help("give NaN for a missing value")
            );
        }
        let mut csv = Csv::new(&self.names);
        for row in 0..rows {
            for column in &self.columns {
                match column {
                    Column::Numbers(values) => csv.number(values[row]),
                    Column::Labels(values) => csv.text(&values[row]),
                };
            }
        }
        Ok(csv.finish().into())
    }
}
