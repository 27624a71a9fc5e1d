//! The model as it would have been with the data of an earlier year.

use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Engine, Fit};
use crate::lower::Options;
use crate::model::{Axis, Term, Timeline, When};
use crate::words::list;

pub struct Cutter<'a> {
    full: &'a Fit,
    timeline: Timeline<'a>,
    pub time: &'a Axis,
    /// The members of time, up to the last that has an observation.
    pub times: &'a [i64],
}

impl<'a> Cutter<'a> {
    pub fn new(full: &'a Fit, peels: usize) -> Result<Self, Diagnostic> {
        let model = full.model();
        let Some((time, timeline)) = model.time().zip(Timeline::new(model)) else {
            let message = "a retrospective needs a dimension of time, and the spec marks none";
            let fix = "put `time` after the dimension of years: `dim year = 1976..2017 time`";
            return Err(Diagnostic::error("no_time", message).help(fix));
        };
        let seen = timeline.counted().filter_map(|(.., when)| match when {
            When::At(time) => Some(time),
            _ => None,
        });
        // Years past the data are a projection, and peeling them would change nothing.
        let end = seen.max().map_or(time.keys.len(), |last| {
            time.keys.partition_point(|&key| key <= last)
        });
        if peels >= end {
            let observed = if end < time.keys.len() {
                " up to its last observation"
            } else {
                ""
            };
            let message = format!(
                "`{}` has {end} members{observed}, too few for {peels} peels",
                time.name
            );
            return Err(
                Diagnostic::error("too_many_peels", message).help("ask for fewer with `--peels`")
            );
        }
        Ok(Self {
            full,
            timeline,
            time,
            times: &time.keys[..end],
        })
    }

    /// The model that files cut at `last` would give, less the observations of that time in the terms `withheld`.
    pub fn engine(
        &self,
        last: i64,
        withheld: impl Fn(&Term) -> bool,
    ) -> Result<Engine, Diagnostics> {
        let Engine { spec, options, .. } = self.full.engine();
        let mut options = Options {
            last_time: Some(last),
            time_units: self.time.units,
            late_members: self.timeline.members_after(last),
            ..options.clone()
        };
        let model = spec.lower(&options)?;
        let timeline = Timeline::new(&model);
        for (term, row, when) in timeline.iter().flat_map(Timeline::counted) {
            if matches!(when, When::At(time) if time > last || (time == last && withheld(term))) {
                options
                    .withheld
                    .insert((term.name.clone(), term.span.start, row));
            }
        }
        match options.withheld.is_empty() {
            true => Ok(Engine::of(spec, &options, Arc::new(model), None)),
            false => Engine::new(spec, &options),
        }
    }

    /// A warning of the observations that have no time, and whether they spoil peels back to `first`.
    pub fn untimed(&self, first: i64) -> (Option<Diagnostic>, bool) {
        let has_timed = self
            .timeline
            .counted()
            .any(|(.., when)| matches!(when, When::At(_)));
        let terms = |is_meant: &dyn Fn(When) -> bool| {
            let found = self.timeline.counted().filter(|each| is_meant(each.2));
            let mut terms: Vec<&Term> = found.map(|each| each.0).collect();
            terms.dedup_by(|a, b| std::ptr::eq(*a, *b));
            terms
        };
        let spoiling =
            terms(&|when| !has_timed || matches!(when, When::Unclear(last) if last > first));
        let (spoils, effect, terms) = match spoiling.is_empty() {
            true => (
                false,
                "they stay in every peel, and have no MASE",
                terms(&|when| !matches!(when, When::At(_))),
            ),
            false => (
                true,
                "the peels may have seen later data, so there is no rho and no MASE",
                spoiling,
            ),
        };
        let names = list(terms.iter().map(|term| format!("`{}`", term.name)));
        let message = format!("the time of the observations in {names} cannot be told: {effect}");
        let time = &self.time.name;
        let fix = format!(
            "if they have one, key their data by `{time}`, or read it beside them, as in `when[row] in {time}`"
        );
        let warning = |term: &&Term| {
            Diagnostic::warning("time_unknown", message)
                .at(&term.span, "")
                .help(fix)
        };
        (terms.first().map(warning), spoils)
    }
}
