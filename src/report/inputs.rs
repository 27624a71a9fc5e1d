//! The closing section: what was read, its hashes, and the spec itself.

use super::basis::Basis;
use super::page::Page;
use crate::model::notes;
use crate::spec::Spec;
use crate::store::document::Provenance;
use crate::words::{count, file_name, joined, row, whole};

const MOST_LINES: usize = 3000;

pub fn add(page: &mut Page, spec: &Spec, provenance: &Provenance, basis: &Basis) {
    page.section("Spec and data");
    // A template's tables are made from its files, and are nothing that a reader could look at.
    let readings = basis.model.readings.iter();
    let rows = readings.filter(|each| each.path.is_file()).map(|each| {
        let left_out = each.rows_filtered + each.rows_outside;
        let place = each.span.original();
        let (file, line) = (file_name(&place.source.name), place.position().0);
        let counts = [each.rows_used, left_out, each.missing_cells].map(whole);
        row![each.file, format!("{file}, line {line}"); counts]
    });
    let headers = [
        "File",
        "Read by",
        ">Rows used",
        ">Rows left out",
        ">Missing cells",
    ];
    page.table(&headers, rows);
    for note in notes(&basis.model) {
        page.remark(note.trim());
    }
    let hashes = provenance.hashes.iter().map(|each| row![each.0, each.1]);
    page.table(&["File", "SHA-256"], hashes);
    for source in &spec.sources {
        page.heading(&file_name(&source.name));
        let mut lines = source.text.lines();
        page.listing(&joined(lines.by_ref().take(MOST_LINES), "\n"));
        if let more @ 1.. = lines.count() {
            page.remark(&format!("The file has {}.", count(more, "more line")));
        }
    }
}
