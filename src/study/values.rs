//! The values in a study file, each checked as it is read so that a mistake has its span.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::lower::Omission;
use crate::model::Member;

/// Numbers within a range, each with its error. Serde wants the type again as text.
macro_rules! checked {
    ($($name:ident($type:ty as $raw:literal) in $allowed:expr, $expected:literal;)*) => {$(
        #[derive(Clone, Copy, Deserialize)]
        #[serde(try_from = $raw)]
        pub struct $name(pub $type);

        impl TryFrom<$type> for $name {
            type Error = &'static str;
            fn try_from(value: $type) -> Result<Self, Self::Error> {
                let is_allowed = $allowed.contains(&value);
                is_allowed.then_some(Self(value)).ok_or($expected)
            }
        }
    )*};
}

checked! {
    Finite(f64 as "f64") in f64::MIN..=f64::MAX, "expected a finite number";
    Weight(f64 as "f64") in 0.0..=f64::MAX, "expected a weight of 0 or more";
    Share(f64 as "f64") in 0.0..1.0, "expected a number from 0 to below 1, such as 0.95";
    Replicates(u64 as "u64") in 1..=1_000_000_000, "expected from 1 to 1,000,000,000 replicates";
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a number, or text in quotes")]
pub enum Setting {
    Integer(i64),
    Number(f64),
    Text(String),
}

impl Setting {
    pub fn value(&self) -> Value {
        match self {
            Self::Integer(integer) => (*integer).into(),
            Self::Number(number) if number.is_finite() => (*number).into(),
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.as_str().into(),
        }
    }
}

pub fn text(value: &Value) -> String {
    value.as_str().map_or(value.to_string(), str::to_owned)
}

#[derive(Clone, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a member of the dimension, a list of them, or a range such as \"2014..2017\""
)]
pub enum Members {
    One(Member),
    Several(Vec<Member>),
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "BTreeMap<String, Members>")]
pub struct LeftOut {
    pub omission: Omission,
    pub label: String,
}

impl TryFrom<BTreeMap<String, Members>> for LeftOut {
    type Error = &'static str;
    fn try_from(mut keys: BTreeMap<String, Members>) -> Result<Self, Self::Error> {
        let term = match keys.remove("term") {
            Some(Members::One(Member::Label(term))) => Some(term),
            None if !keys.is_empty() => None,
            _ => return Err("expected the name of one `term`, or members of a dimension, or both"),
        };
        let (mut at, mut words) = (Vec::new(), Vec::from_iter(term.clone()));
        for (dimension, members) in keys {
            let members = match members {
                Members::One(member) => vec![member],
                Members::Several(members) => members,
            };
            words.extend(members.iter().map(Member::to_string));
            let expanded: Result<Vec<_>, _> = members.into_iter().map(expand).collect();
            at.push((dimension, expanded?.concat()));
        }
        Ok(Self {
            omission: Omission { term, at },
            label: words.join(" "),
        })
    }
}

/// `"2014..2017"` as its integers, and any other member as itself.
fn expand(member: Member) -> Result<Vec<Member>, &'static str> {
    let written = member.to_string();
    let ends = written.split_once("..");
    let ends = ends.map(|(first, last)| (first.trim().parse::<i64>(), last.trim().parse::<i64>()));
    match ends {
        Some((Ok(first), Ok(last))) if first <= last && first.abs_diff(last) < 1_000_000 => {
            Ok((first..=last).map(Member::Integer).collect())
        }
        Some((Ok(_), Ok(_))) => Err("expected a range that rises, by less than 1,000,000"),
        _ => Ok(vec![member]),
    }
}
