//! End-to-end tests of the `redd` program. They are one binary, so that it is linked only once.

mod command_line;
mod import;
mod locks;
mod manual;
mod published;
mod report;
mod results;
mod saving;
mod support;
mod templates;
mod tutorial;
