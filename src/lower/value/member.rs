//! Finding a member among the keys of an array or a set.

use super::{Index, Value, Values, as_integer};
use crate::check::Purpose;
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::stop::Lowered;

impl Values<'_> {
    /// The key of a member in the terms of `index`, or `None` if its dimension can have none such.
    #[inline]
    pub fn key_in(&mut self, member: &Value, index: &Index, span: &Span) -> Lowered<Option<i64>> {
        if let Value::Label(dimension, key) = *member
            && Some(dimension) == index.dimension
        {
            return Ok(Some(key.into()));
        }
        let labelled = index
            .dimension
            .filter(|_| self.dimensions.labels(index.dimension).is_some());
        let fix = match (self.dimensions.text_of(member), labelled) {
            (None, None) => {
                return Ok(as_integer(self.number(member, span, Purpose::Subscript)?));
            }
            (Some(text), Some(dimension)) => {
                return Ok(self.dimensions[dimension].key_of(text));
            }
            (Some(_), None) => "its members are whole numbers; check the order of the subscripts",
            (None, Some(_)) => {
                self.number(member, span, Purpose::Subscript)?;
                "its members are labels, written in quotes; check the order of the subscripts"
            }
        };
        Err(self.not_a_member(member, index, span).help(fix).into())
    }

    /// The key of a member, which may still lie outside `index`.
    #[inline]
    pub fn key(&mut self, member: &Value, index: &Index, span: &Span) -> Lowered<i64> {
        self.key_in(member, index, span)?.ok_or_else(|| {
            let error = self.not_a_member(member, index, span);
            match (self.dimensions.text_of(member), self.dimensions.labels(index.dimension)) {
                (Some(text), Some(labels)) => error.suggest(text, labels.iter().map(String::as_str), "use one of its labels, or add this one to the dimension"),
                _ => error.help("a subscript is a whole number, and `/` is real division: use `floor` or `round`"),
            }
            .into()
        })
    }

    #[cold]
    fn not_a_member(&mut self, member: &Value, index: &Index, span: &Span) -> Diagnostic {
        let member = self.known(member).map_or_else(
            || self.dimensions.describe(member),
            |number| number.to_string(),
        );
        Diagnostic::error(
            "not_a_member",
            format!(
                "{member} is not a member of {}",
                self.dimensions.describe_index(index)
            ),
        )
        .at(span, "")
    }
}
