//! Finding a member among the keys of an array or a set.

use super::{Index, Value, Values, as_integer};
use crate::check::Purpose;
use crate::data::Date;
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::stop::Lowered;
use crate::model::Units;

impl Values<'_> {
    /// The key of a member in the terms of `index`, or `None` if its dimension can have none such.
    #[inline]
    pub fn key_in(&mut self, member: &Value, index: &Index, span: &Span) -> Lowered<Option<i64>> {
        if let Value::Label(dimension, key) = *member
            && Some(dimension) == index.dimension
        {
            return Ok(Some(key));
        }
        if let Some((dimension, units)) =
            index.dimension.zip(self.dimensions.units(index.dimension))
        {
            let text = self
                .dimensions
                .text_of(member)
                .filter(|_| !self.is_number(member));
            let value = match (text, units.calendar) {
                (Some(text), _) if let Some(key) = self.dimensions[dimension].key_of(&text) => {
                    return Ok(Some(key));
                }
                (Some(text), None) => {
                    return Ok(text.parse().ok().and_then(|value| units.key(value)));
                }
                (Some(text), _) if Date::readings(&text).is_empty() => return Ok(None),
                (_, Some(calendar)) => self.days_in(member, calendar, span)?,
                (None, None) => member.clone(),
            };
            return Ok(units.key(self.number(&value, span, Purpose::Subscript)?));
        }
        let labelled = index
            .dimension
            .filter(|_| self.dimensions.labels(index.dimension).is_some());
        if labelled.is_none() && self.is_number(member) {
            return Ok(as_integer(self.number(member, span, Purpose::Subscript)?));
        }
        let fix = match (self.dimensions.text_of(member), labelled) {
            (None, None) => return Err(self.not_a_number(member, span).into()),
            (Some(text), Some(dimension)) => {
                return Ok(self.dimensions[dimension].key_of(&text));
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
            let own = index.dimension.map(|id| Value::Label(id, 0));
            if let Some(doubt) = own.and_then(|own| self.dimensions.doubt(&own, span)) {
                return doubt.into();
            }
            match (self.dimensions.text_of(member), self.dimensions.labels(index.dimension)) {
                (Some(text), Some(labels)) => error.suggest(&text, labels.iter().map(String::as_str), "use one of its labels, or add this one to the dimension"),
                _ if self.dimensions.units(index.dimension).is_some() => error.help("use one of its members"),
                _ => error.help("a subscript is a whole number, and `/` is real division: use `floor` or `round`"),
            }
            .into()
        })
    }

    /// The members of a dimension of dates or bins that lie between two ends.
    pub fn members_between(
        &mut self,
        ends: [&Value; 2],
        index: &Index,
        spans: [&Span; 2],
    ) -> Lowered<Index> {
        let units = self
            .dimensions
            .units(index.dimension)
            .unwrap_or(Units::WHOLE);
        let mut limit = |at: usize| {
            let own = self
                .key_in(ends[at], index, spans[at])?
                .map(|key| units.value(key));
            own.map_or_else(|| self.number(ends[at], spans[at], Purpose::Range), Ok)
        };
        let between = limit(0)?..=limit(1)?;
        let keys: Vec<_> = index
            .iter()
            .filter(|&key| between.contains(&units.value(key)))
            .collect();
        self.count_evaluations(index.len());
        Ok(Index::of(index.dimension, &keys))
    }

    #[cold]
    fn not_a_member(&mut self, member: &Value, index: &Index, span: &Span) -> Diagnostic {
        let number = self
            .known(member)
            .filter(|_| !matches!(member, Value::Label(..)));
        let member = number.map_or_else(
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
