//! Wide tables, whose headers are members. An array reads one family of them, such as `catch_3`, `catch_4`.

use rustc_hash::FxHashSet;

use super::opened::written;
use super::{KeySource, TableBinding};
use crate::data::{Dates, simplify};
use crate::diagnostic::{Diagnostic, nearest};
use crate::lower::stop::Lowered;
use crate::lower::value::{Index, KeyList, Layout};
use crate::model::Axis;
use crate::syntax::DataArray;
use crate::words::joined;

/// Far more than any table has columns.
const MOST_CELLS: usize = 100_000;

/// The headers that are written one way.
struct Family {
    /// What stands before the member, and after it.
    affixes: [String; 2],
    /// For each combination of members, the name that the table has for it.
    found: Vec<Option<String>>,
}

/// One combination of members.
struct Heading {
    keys: KeyList,
    /// The ways to write it; the first is the plain one.
    spellings: Vec<String>,
}

impl TableBinding<'_> {
    /// Finds the `open` subscripts among the headers, and gives the columns of the values.
    pub(super) fn by_headers(
        &self,
        array: &DataArray,
        layout: &Layout,
        open: &[usize],
        sources: &mut [Option<KeySource>],
    ) -> Lowered<Option<Vec<usize>>> {
        let (table, extents): (_, Vec<_>) = (
            &self.opened.table,
            open.iter().map(|&at| &layout.extents[at]).collect(),
        );
        if open.len() > 2
            || table.is_lowestoft()
            || extents.iter().map(|each| each.len()).product::<usize>() > MOST_CELLS
        {
            return Ok(None);
        }
        let headings = self.headings(&extents);
        let Some(family) = self.family(array, &extents, &headings)? else {
            return Ok(None);
        };
        let mut columns = Vec::new();
        for (heading, name) in headings.iter().zip(&family.found) {
            if let Some(name) = name {
                let column = self.opened.require_header(name, &array.span);
                let choice = || {
                    self.which_family(array, extents[0])
                        .filter(|_| array.column.is_none() && open.len() == 1)
                };
                columns.push((
                    &heading.keys,
                    column.map_err(|error| choice().map_or(error, Into::into))?,
                ));
            }
        }
        let heading = |column: usize| table.heading_of(column);
        if let Some(pair) = columns
            .windows(2)
            .find(|pair| heading(pair[0].1) != heading(pair[1].1))
            && open.len() == 1
            && family.affixes.iter().all(String::is_empty)
        {
            let [first, second] = [0, 1].map(|at| table.header_of(pair[at].1));
            self.doubt(first, || {
                let message = format!("{}: `{}` reads the columns `{first}` and `{second}`, which stand under different headings", table.name(), array.name);
                Diagnostic::warning("mixed_columns", message).at(&array.span, "").help("if it belongs under one heading, name that with `=` after the array")
            });
        }
        // A misspelt header must not pass for a column of missing values.
        let spare = table
            .headers()
            .iter()
            .enumerate()
            .filter(|(at, _)| columns.iter().all(|each| each.1 != *at));
        let spare: Vec<&str> = spare.map(|(_, header)| header.as_str()).collect();
        let has_labels = extents
            .iter()
            .any(|each| self.dimensions.labels(each.dimension).is_some());
        for (heading, _) in headings
            .iter()
            .zip(&family.found)
            .filter(|each| each.1.is_none())
        {
            let name = family.name(&heading.spellings[0]);
            // `site 3` is no slip for `site 2`.
            let letters = |text: &str| simplify(text).replace(|c: char| c.is_ascii_digit(), "");
            let is_misspelt = || {
                nearest(&name, spare.iter().copied())
                    .is_some_and(|near| letters(near) != letters(&name))
            };
            if !(array.optional || array.default.is_some())
                || (has_labels && open.len() == 1 && is_misspelt())
            {
                self.opened.require_header(&name, &array.span)?;
            }
        }
        for (nth, &at) in open.iter().enumerate() {
            sources[at] = Some(KeySource::Headers(
                columns.iter().map(|each| (each.0[nth], each.1)).collect(),
            ));
        }
        Ok(Some(columns.into_iter().map(|each| each.1).collect()))
    }

    fn axis(&self, extent: &Index) -> &Axis {
        &self.dimensions[extent.dimension.unwrap_or_default()].axis
    }

    fn headings(&self, extents: &[&Index]) -> Vec<Heading> {
        let mut each = extents
            .iter()
            .map(|extent| (self.axis(extent), self.spellings(extent)));
        let Some((axis, first)) = each.next() else {
            return Vec::new();
        };
        let Some((other_axis, second)) = each.next() else {
            return first;
        };
        let ways = |axis: &Axis, heading: &Heading| {
            let words = words_before(axis).into_iter();
            words
                .map(|word| {
                    format!("{word} {}", heading.spellings[0])
                        .trim_start()
                        .to_owned()
                })
                .collect::<Vec<_>>()
        };
        let pair = |one: &Heading, other: &Heading| {
            let (ones, others) = (ways(axis, one), ways(other_axis, other));
            let pairs = ones.iter().flat_map(|a| others.iter().map(move |b| (a, b)));
            // Two numbers could be either way round, so they keep the order of the subscripts.
            let may_swap = axis.labels.is_some() != other_axis.labels.is_some()
                || (axis.labels.is_some() && axis.labels != other_axis.labels);
            let swapped = pairs
                .clone()
                .filter(|_| may_swap)
                .map(|(a, b)| format!("{b} {a}"));
            Heading {
                keys: [one.keys[0], other.keys[0]].into_iter().collect(),
                spellings: pairs
                    .map(|(a, b)| format!("{a} {b}"))
                    .chain(swapped)
                    .collect(),
            }
        };
        first
            .iter()
            .flat_map(|one| second.iter().map(|other| pair(one, other)))
            .collect()
    }

    /// Those of each member of one dimension.
    fn spellings(&self, extent: &Index) -> Vec<Heading> {
        let (axis, table) = (self.axis(extent), &self.opened.table);
        let heading = |key: i64| {
            let mut spellings = vec![axis.member(key).to_string()];
            match axis.units {
                Some(units) => spellings.extend(
                    [units.spell(key), format!("{:.1}", units.value(key))]
                        .into_iter()
                        .filter(|text| {
                            units.calendar.is_none() && text.parse() == Ok(units.value(key))
                        }),
                ),
                None if axis.labels.is_some() => {}
                None => spellings.extend((0..10).contains(&key).then(|| format!("0{key}"))),
            }
            if axis.labels.is_none() && key == extent.key(extent.len() - 1) {
                spellings.push(format!("{} plus", spellings[0]));
            }
            Heading {
                keys: KeyList::from_slice(&[key]),
                spellings,
            }
        };
        let mut headings: Vec<_> = extent.iter().map(heading).collect();
        // A date may be written any way at all, so it is the headers that are read.
        if let Some((units, calendar)) = axis.units.and_then(|units| Some((units, units.calendar?)))
        {
            let headers: Vec<&str> = table
                .headers()
                .iter()
                .map(String::as_str)
                .filter(|header| header.contains(|c: char| c.is_ascii_digit()))
                .collect();
            if let Dates::Read(spelling, _) = Dates::of(&headers, table.options().dates) {
                for header in headers {
                    let key = spelling
                        .read(header)
                        .and_then(|date| units.key(calendar.days(date)?));
                    if let Some(at) = key.and_then(|key| extent.position(key)) {
                        headings[at].spellings.insert(0, header.to_owned());
                    }
                }
            }
        }
        headings
    }

    /// The family that bears the array's name, or the one that `=` gives; failing that, one of bare members.
    fn family(
        &self,
        array: &DataArray,
        extents: &[&Index],
        headings: &[Heading],
    ) -> Lowered<Option<Family>> {
        let table = &self.opened.table;
        let words = match extents {
            [only] => words_before(self.axis(only)),
            _ => vec![String::new()],
        };
        let find = |affixes: [String; 2]| {
            let mut family = Family {
                affixes,
                found: Vec::new(),
            };
            let name = |heading: &Heading| {
                heading
                    .spellings
                    .iter()
                    .map(|text| family.name(text))
                    .find(|name| table.has_column(name))
            };
            family.found = headings.iter().map(name).collect();
            family.found.iter().any(Option::is_some).then_some(family)
        };
        let name = &array.column.as_ref().unwrap_or(&array.name).text;
        let named = words
            .iter()
            .filter(|word| !name.is_empty() || word.is_empty())
            .flat_map(|word| {
                [
                    [format!("{name} {word}"), String::new()],
                    [word.clone(), name.clone()],
                ]
            });
        let mut families: Vec<_> = named.filter_map(find).collect();
        if families.is_empty() && array.column.is_none() {
            families = words
                .iter()
                .filter_map(|word| find([word.clone(), String::new()]))
                .collect();
        }
        let columns = |family: &Family| -> Vec<_> {
            family
                .found
                .iter()
                .map(|name| name.as_ref().map(|name| table.column(name)))
                .collect()
        };
        let is_sound = |family: &Family| !columns(family).contains(&Some(None));
        if families.iter().any(is_sound) {
            families.retain(is_sound);
        }
        // One wins if it has every member that another has, and either more or the same columns.
        let beats = |one: &Family, other: &Family| {
            let (one, other) = (columns(one), columns(other));
            let covers = one
                .iter()
                .zip(&other)
                .all(|(a, b)| a.is_some() || b.is_none());
            covers
                && (one == other || one.iter().flatten().count() > other.iter().flatten().count())
        };
        let winner = families
            .iter()
            .position(|one| families.iter().all(|other| beats(one, other)));
        match (winner, &families[..]) {
            (Some(at), _) => Ok(Some(families.swap_remove(at))),
            (_, []) => Ok(None),
            _ => {
                let examples = families
                    .iter()
                    .filter_map(|family| table.column(family.found.iter().flatten().next()?));
                let prefixes = families
                    .iter()
                    .map(|family| family.affixes[0].trim().to_owned());
                Err(self
                    .choose_family(array, examples.zip(prefixes).collect())
                    .into())
            }
        }
    }

    /// What stands before a member in the headers that end in one, each with its first column.
    pub(super) fn prefixes(&self, extent: &Index) -> Vec<(usize, String)> {
        if extent.len() > MOST_CELLS {
            return Vec::new();
        }
        let members = self
            .spellings(extent)
            .into_iter()
            .flat_map(|heading| heading.spellings);
        let members: FxHashSet<String> = members.map(|text| simplify(&text)).collect();
        let prefix = |header: &str| {
            let kind = |c: Option<char>| c.map(|c| (c.is_ascii_digit(), c.is_alphabetic()));
            let starts_word = |&at: &usize| {
                kind(header[at..].chars().next()) != kind(header[..at].chars().next_back())
            };
            let mut starts = header
                .char_indices()
                .map(|each| each.0)
                .take(100)
                .filter(starts_word);
            let at = starts.find(|&at| members.contains(&simplify(&header[at..])))?;
            Some(
                header[..at]
                    .trim_end_matches(|c: char| !c.is_alphanumeric())
                    .to_owned(),
            )
        };
        let (headers, mut seen) = (
            self.opened.table.headers().iter().enumerate(),
            FxHashSet::default(),
        );
        let all = headers.filter_map(|(column, header)| Some((column, prefix(header)?)));
        all.filter(|each| seen.insert(simplify(&each.1)))
            .take(8)
            .collect()
    }

    /// The error if the members are among the headers, but under prefixes that the array does not name.
    pub(super) fn which_family(&self, array: &DataArray, extent: &Index) -> Option<Diagnostic> {
        let prefixes = self.prefixes(extent);
        prefixes
            .iter()
            .any(|each| !each.1.is_empty())
            .then(|| self.choose_family(array, prefixes))
    }

    fn choose_family(&self, array: &DataArray, families: Vec<(usize, String)>) -> Diagnostic {
        let table = &self.opened.table;
        let like = joined(
            families
                .iter()
                .map(|each| format!("like `{}`", table.header_of(each.0))),
            " and ",
        );
        let (code, message) = match &array.column {
            Some(name) if families.iter().all(|each| !each.1.starts_with(&name.text)) => (
                "missing_column",
                format!(
                    "{} has no columns that start with `{name}`, but has some {like}",
                    table.name()
                ),
            ),
            _ if families.len() == 1 => (
                "missing_column",
                format!(
                    "{} has no columns named for `{}`, but has some {like}",
                    table.name(),
                    array.name
                ),
            ),
            _ => (
                "ambiguous_column",
                format!(
                    "{} has columns {like}, and `{}` could be any",
                    table.name(),
                    array.name
                ),
            ),
        };
        let choices = joined(
            families
                .iter()
                .map(|each| format!("`= {}`", written(&each.1))),
            " or ",
        );
        Diagnostic::error(code, message)
            .at(&array.span, "")
            .help(format!("after the array, write {choices}"))
    }
}

impl Family {
    fn name(&self, member: &str) -> String {
        let parts = [self.affixes[0].trim(), member, &self.affixes[1]];
        joined(parts.into_iter().filter(|part| !part.is_empty()), "_")
    }
}

/// What may stand before a member and say no more than that it is one: age 4 is `4`, `age_4`, `a4` or `x4`.
fn words_before(axis: &Axis) -> Vec<String> {
    let mut words = vec![String::new(), axis.name.clone()];
    if axis.labels.as_ref().is_none_or(|labels| {
        labels
            .iter()
            .all(|label| label.starts_with(|c: char| c.is_ascii_digit()))
    }) {
        let initial = axis
            .name
            .chars()
            .take(1)
            .flat_map(char::to_lowercase)
            .collect();
        words.extend([initial, "a".into(), "x".into()]);
    }
    let mut seen = FxHashSet::default();
    words.retain(|word| seen.insert(word.clone()));
    words
}
