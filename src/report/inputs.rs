//! The closing section: what was read, its hashes, and the spec itself.

use std::path::Path;

use super::basis::Basis;
use super::page::Page;
use crate::diagnostic::Source;
use crate::model::notes;
use crate::spec::Spec;
use crate::store::document::Provenance;
use crate::words::{count, fixed};

const MOST_LINES: usize = 3000;

pub fn add(page: &mut Page, spec: &Spec, provenance: &Provenance, basis: &Basis) {
    page.section("Spec and data");
    // A template's tables are made from its files, and are nothing that a reader could look at.
    let on_disk = basis
        .model
        .readings
        .iter()
        .filter(|each| each.path.is_file());
    let readings = on_disk.map(|each| {
        let counts = [
            each.rows_used,
            each.rows_filtered + each.rows_outside,
            each.missing_cells,
        ];
        let place = each.span.original();
        let read_by = format!("{}, line {}", file_name(&place.source), place.position().0);
        [each.file.clone(), read_by]
            .into_iter()
            .chain(counts.map(|n| fixed(n as f64, 0)))
            .collect()
    });
    page.table(
        &[
            "File",
            "Read by",
            ">Rows used",
            ">Rows left out",
            ">Missing cells",
        ],
        readings,
    );
    notes(&basis.model)
        .iter()
        .for_each(|note| page.remark(note.trim()));
    let hashes = provenance
        .hashes
        .iter()
        .map(|(file, hash)| vec![file.clone(), hash.clone()]);
    page.table(&["File", "SHA-256"], hashes);
    for source in &spec.sources {
        page.heading(&file_name(source));
        let mut lines = source.text.lines();
        page.listing(
            &lines
                .by_ref()
                .take(MOST_LINES)
                .collect::<Vec<_>>()
                .join("\n"),
        );
        if let more @ 1.. = lines.count() {
            page.remark(&format!("The file has {}.", count(more, "more line")));
        }
    }
}

fn file_name(source: &Source) -> String {
    let name = Path::new(&source.name).file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}
