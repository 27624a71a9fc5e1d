//! End-to-end tests of the `redd` program. They are one binary, so that it is linked only once.

mod agency_files;
mod api;
mod assessments;
mod boundaries;
mod checks;
mod command_line;
mod dates;
mod equivalence;
mod estimation;
mod goal;
mod grouping;
mod hierarchies;
mod import;
#[cfg(target_os = "linux")]
mod interpreted;
mod locks;
mod lowestoft;
mod manual;
mod matrices;
mod messages;
mod misleading;
mod observations;
mod one_step;
mod published;
mod releases;
mod report;
mod results;
mod sampling;
mod saving;
mod studies;
mod suggestions;
mod support;
mod templates;
mod truncation;
mod tutorial;
mod verdicts;
