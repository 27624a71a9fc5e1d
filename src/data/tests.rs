use std::path::Path;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::options::HeaderOption;
use super::range::CellRange;
use super::{Files, Table, TableOptions};
use crate::diagnostic::Diagnostic;

const CLEAN: &str = "year,total_return,share\n1987,8905,1.234\n1988,,0.5\n1989,12000,0.25\n";
const COLUMNS: [&str; 3] = ["year", "total_return", "share"];
const VALUES: [[Option<f64>; 3]; 3] = [
    [Some(1987.0), Some(8905.0), Some(1.234)],
    [Some(1988.0), None, Some(0.5)],
    [Some(1989.0), Some(12000.0), Some(0.25)],
];
const WORKBOOKS: [&[u8]; 3] = [
    include_bytes!("../../tests/data/returns.xlsx"),
    include_bytes!("../../tests/data/returns.xls"),
    include_bytes!("../../tests/data/returns.ods"),
];

fn options(change: impl FnOnce(&mut TableOptions)) -> TableOptions {
    let mut options = TableOptions {
        columns: COLUMNS.map(String::from).into(),
        ..TableOptions::default()
    };
    change(&mut options);
    options
}

fn open(bytes: impl AsRef<[u8]>, options: &TableOptions) -> Result<Arc<Table>, Diagnostic> {
    let files = Files::default().with("runs.csv", bytes.as_ref());
    files.table(Path::new("runs.csv"), options)
}

fn values(table: &Table, names: &[&str]) -> Result<Vec<Vec<Option<f64>>>, Diagnostic> {
    let row = |row| {
        let cell = |name: &&str| table.number(row, table.require(name)?);
        names.iter().map(cell).collect()
    };
    (0..table.rows()).map(row).collect()
}

#[track_caller]
fn assert_clean(bytes: impl AsRef<[u8]>, options: &TableOptions) {
    let read = open(&bytes, options).and_then(|table| values(&table, &COLUMNS));
    let text = String::from_utf8_lossy(bytes.as_ref());
    let read = read.unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(read, VALUES, "{text}");

    let table = open(&bytes, options).unwrap();
    let share = table.column("share").unwrap() as u32;
    let rewritten = Table::rewritten(&[(&table, &[(1, share, 7.125), (2, share, 1e-30)])]);
    let mut changed = VALUES;
    (changed[1][2], changed[2][2]) = (Some(7.125), Some(1e-30));
    let read = open(&rewritten, options).and_then(|table| values(&table, &COLUMNS));
    assert_eq!(read.unwrap(), changed, "{rewritten}");
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    vec![
        text.into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        encoding_rs::WINDOWS_1252.encode(text).0.into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked.replace('\n', "\r\n"), u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
    ]
}

#[test]
fn every_encoding_gives_one_text_and_one_hash() {
    let text = format!("Río Año\n{CLEAN}");
    let mut hashes = Vec::new();
    for bytes in encodings(&text) {
        assert_clean(&bytes, &options(|_| ()));
        let files = Files::default().with("./a", bytes);
        assert_eq!(files.text(Path::new("a")).unwrap().text, text);
        hashes.extend(files.hashes());
    }
    hashes.dedup();
    assert_eq!(hashes.len(), 1);
}

#[test]
fn another_code_page_is_a_warning_and_a_stray_byte_spoils_nothing() {
    let read = |bytes: &[u8]| {
        let files = Files::default().with("study.toml", bytes);
        let text = files.text(Path::new("study.toml")).unwrap().text.clone();
        (text, files.warnings())
    };
    let western = "name = \"Río Añejo, São João’s – 12°C\"";
    let (text, warnings) = read(&encoding_rs::WINDOWS_1252.encode(western).0);
    assert_eq!((&*text, warnings.len()), (western, 0));
    let (text, warnings) = read(&["Río Łódź ".as_bytes(), b"\x96"].concat());
    assert_eq!((&*text, warnings.len()), ("Río Łódź –", 0));

    let others = [
        (encoding_rs::WINDOWS_1251, "Амур"),
        (encoding_rs::WINDOWS_1250, "Wisła"),
        (encoding_rs::SHIFT_JIS, "石狩川"),
        (encoding_rs::MACINTOSH, "Umeå"),
    ];
    let warnings = others.map(|(encoding, name)| {
        assert!(read(&encoding.encode(&format!("# {name}")).0).1.is_empty());
        read(&encoding.encode(&format!("\nname = \"{name}\"")).0)
            .1
            .remove(0)
    });
    insta::assert_snapshot!(warnings[0]);
}

#[test]
fn stray_spaces_do_not_make_another_label() {
    let text = "stream,year\n Bear Creek ,1\nBear  Creek,2\nBear\u{a0}Creek,3\n\"Bear\nCreek\",4\n";
    let table = open(text, &options(|_| ())).unwrap();
    let labels: Vec<_> = (0..table.rows()).map(|row| table.label(row, 0)).collect();
    assert_eq!(labels, [Some("Bear Creek"); 4]);
}

#[test]
fn a_column_of_true_and_false_is_ones_and_zeros() {
    let text = "year,mature,count\n1,TRUE,5\n2,false,TRUE\n3,NA,7\n";
    let table = open(text, &options(|_| ())).unwrap();
    let read = values(&table, &["mature"]).unwrap();
    assert_eq!(read, [[Some(1.0)], [Some(0.0)], [None]]);
    assert_eq!(values(&table, &["count"]).unwrap_err().code, "not_a_number");
}

#[test]
fn the_hash_is_sha256() {
    let files = Files::default().with("a", "abc");
    files.text(Path::new("a")).unwrap();
    let published = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(files.hashes()[0].1, published);
}

#[test]
fn untidy_files_read_as_the_clean_one() {
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    let untidy = [
        CLEAN.trim_end().into(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', ",,\n\n,,,\n"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(",,", ",NA,").replace(',', "   "),
        CLEAN.replace("8905", " \"8,905\"").replace("0.25", "25%"),
        CLEAN.replace("12000", "1.2E+04").replace("1987", "1987.0"),
        CLEAN.replace("8905", "8\u{a0}905").replace("12000", "12'000"),
        CLEAN.replace("\n1988", "\n# checked twice\n#1986,3,4\n1988"),
        CLEAN.replace("\n1988", "\nSubtotal,8905,\nyear,total_return,share\n1988"),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("```csv\n{CLEAN}```\n"),
        format!("Table 3. Returns by year, 1987-1989\n\nExported,2024\n{CLEAN}"),
        format!("Year\n,Run,Run\n YEAR ,Total Return,Share\n{rows}"),
        format!("{header}\n,(fish),(of 1)\n{rows}"),
        format!("{header}\n,-,-\n{rows}Gesamt,20905,1.984\n"),
        format!("{header}\nAD,fish,none\n{rows}"),
        format!("{CLEAN}Total,20905,\n3-year average,6968,0.66\n\nSource: ADF&G, 2018\n"),
        format!("{CLEAN},20905,1.984\na Counts are preliminary.,,\n"),
        "year;total_return;share\n1987;8.905;1,234\n1988;-;0,5\n1989;12.000;25 %\n".into(),
        "\"\",year,total_return,share\n\"1\",1987,8905,1.234\n\"2\",1988,NA,.5\n\"3\",1989,12000,.25"
            .into(),
        "\"year\" \"total_return\" \"share\"\n\"1\" 1987 8905 1.234\n\"5\" 1988 NA .5\n\"6\" 1989 12000 .25"
            .into(),
        "  year total_return share\n1 1987         8905 1.234\n2 1988           NA 0.500\n3 1989        12000 0.250"
            .into(),
        "Returns by year\nYear  Total return  Share\n----  ------------  -----\n1987  8,905         1.234\n\
         1988                0.5\n1989  12,000        0.25\nTotal 20,905\n"
            .into(),
        "share,total_return,year\n1.234,8905,1987\n0.5,.,1988\n0.25,12000,1989\n,20905,Total\n".into(),
        "year,total_return,share,remark\n1987,8905,1.234,\"high,\n\"\"muddy\"\"\"\n1988,n/a,0.5\n1989,12000,0.25"
            .into(),
    ];
    for text in untidy {
        assert_clean(text, &options(|_| ()));
    }
}

#[test]
fn options_settle_what_is_ambiguous() {
    let missing = options(|o| o.missing = vec!["-999".into(), "NS".into()]);
    for word in ["-999", "−999.0", "ns", "NaN", "—"] {
        assert_clean(CLEAN.replace(",,", &format!(",{word},")), &missing);
    }
    let quoted = "year,total_return,share\n1987,8905,\"1,234\"\n1988,,\"0,5\"\n1989,12000,\"0,25\"";
    assert_clean(quoted, &options(|o| o.decimal = Some(',')));
    assert_clean(
        CLEAN.replace(',', ":"),
        &options(|o| o.delimiter = Some(':')),
    );
    assert_clean(
        format!("1,2,3\n\n{CLEAN}"),
        &options(|o| o.header = HeaderOption::Rows(3..=3)),
    );
    let mac = open(
        b"year,site\n1,R\x92o",
        &options(|o| o.encoding = Some("macintosh".into())),
    );
    assert_eq!(mac.unwrap().text(0, 1), Some("Río"));
}

#[test]
fn workbooks_read_as_the_clean_file() {
    for bytes in WORKBOOKS {
        assert_clean(bytes, &options(|o| o.sheet = Some("Returns".into())));
        let with_commas = options(|o| (o.sheet, o.decimal) = (Some("returns".into()), Some(',')));
        assert_clean(bytes, &with_commas);
        let table = open(bytes, &with_commas).unwrap();
        let place = "runs.csv, sheet \"Returns\", cell C5 (`Total return`)";
        assert_eq!(table.place(1, 1), place);
    }
}

#[test]
fn rows_that_could_be_data_are_kept() {
    for (text, rows) in [
        ("name,value\nmean,3\nsd,1\nmax,9\n", 3),
        ("gear,catch\nseine,3\ntroll,1\ntotal,9\n", 3),
        ("gear,catch\nseine,3\ntroll,1\nTotal,4\n", 2),
        ("weir,count\nGeorge,NS\nTakotna,3\nEast Fork,\n", 3),
        ("age,count\n3,10\n4,12\nplus group,5\n", 3),
        ("year,count\n1987,10\n1988,12\n1989a,\n", 3),
        ("length\nNS\n512\n498\nNS\n", 4),
        ("length,mass\nNS,NS\n512,3\n498,2\n", 3),
        ("length,mass\n,3\n512,3\n498,2\n", 3),
        ("length,mass\n,NS\n512,3\n498,2\n", 3),
        ("region,count\nNA,1\n#2,2\n", 2),
        ("site\nEast Fork\nMiddle Fork\nWest Fork\n", 3),
        ("year,3,4,5\n1987,1,2,3\n", 1),
        ("site       count\nEast Fork     12\nGeorge         7\n", 2),
    ] {
        let first = text.split([',', ' ', '\n']).next().unwrap();
        for columns in [vec![], vec![first.to_owned()]] {
            let table = open(text, &options(|o| o.columns = columns));
            let table = table.unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert_eq!(
                (table.rows(), &*table.headers()[0]),
                (rows, first),
                "{text}"
            );
        }
    }
}

#[test]
fn names_match_loosely_but_are_never_guessed() {
    let table = open(
        "Year,1.2,X4,5.0,a b,A_B,=1+1\n1,NA,'=1+1, x ,5,6,7\n",
        &options(|_| ()),
    )
    .unwrap();
    let found = ["year", "1.2", "12", "4", "5", "a b", "ab"].map(|name| table.column(name));
    assert_eq!(
        found,
        [Some(0), Some(1), None, Some(2), Some(3), Some(4), None]
    );
    assert_eq!((table.text(0, 1), table.label(0, 1)), (None, Some("NA")));
    assert_eq!(
        (table.text(0, 2), table.text(0, 3)),
        (Some("=1+1"), Some("x"))
    );
}

#[test]
fn notes_say_what_was_set_aside() {
    let text =
        b"R\xedo Verde\nyear,count,\n,(fish),\n1987,3,x\n1988,4,\nTotal,7,\nNote: all weirs\n";
    insta::assert_snapshot!(open(text, &options(|_| ())).unwrap().notes().join("\n"));
}

#[test]
fn faults_in_tables_name_their_cause() {
    let plain = options(|_| ());
    let cell = |text: &str| CLEAN.replace("8905", text).into_bytes();
    let sheet = |name: &str| options(|o| o.sheet = Some(name.into()));
    let cases: Vec<(Vec<u8>, TableOptions)> = vec![
        (cell("44.6a"), plain.clone()),
        (cell("NS"), plain.clone()),
        (cell("inf"), plain.clone()),
        (cell("#DIV/0!"), plain.clone()),
        (cell("\"89,05\""), plain.clone()),
        (cell("8,905"), plain.clone()),
        (cell("\"8905"), plain.clone()),
        (CLEAN.replace("8905,1.234", "8,905,").into(), plain.clone()),
        (CLEAN.replace(",,", ",").into(), plain.clone()),
        (CLEAN.replace(',', " ").into(), plain.clone()),
        ("year,share\n1987,1,5\n1988,2,5\n".into(), plain.clone()),
        (
            "year;total_return;share\n1987;8,905;1\n".into(),
            plain.clone(),
        ),
        (CLEAN.replace("share", "shares").into(), plain.clone()),
        (CLEAN.replace("share", "ratio").into(), plain.clone()),
        (CLEAN.replace("share", "year").into(), plain.clone()),
        (format!("1,2,3\n{CLEAN}").into(), plain.clone()),
        (
            "year,total_return\n1,low\n2,high\n3,\n".into(),
            plain.clone(),
        ),
        ("\n".into(), plain.clone()),
        ("year,share\n".into(), plain.clone()),
        (b"\x7fELF\0\0\0\0\0\0".into(), plain.clone()),
        (b"\xef\xbb\xbfyear\n\xff".into(), plain.clone()),
        (b"PK\x03\x04junk".into(), plain.clone()),
        (
            CLEAN.into(),
            options(|o| o.encoding = Some("klingon".into())),
        ),
        (CLEAN.into(), options(|o| o.decimal = Some(','))),
        (CLEAN.into(), options(|o| o.decimal = Some(';'))),
        (CLEAN.into(), options(|o| o.delimiter = Some('x'))),
        (
            CLEAN.into(),
            options(|o| o.header = HeaderOption::Rows(9..=9)),
        ),
        (WORKBOOKS[0].into(), plain),
        (WORKBOOKS[0].into(), sheet("Return")),
    ];
    let read = |(bytes, options): &(Vec<u8>, _)| values(&*open(bytes, options)?, &COLUMNS);
    let mut errors: Vec<_> = cases.iter().map(|case| read(case).unwrap_err()).collect();
    let faults = open(WORKBOOKS[0], &sheet("Faults")).unwrap();
    errors.extend((0..4).map(|row| faults.number(row, 1).unwrap_err()));
    let lines: Vec<_> = errors.iter().map(|e| format!("{}: {e}", e.code)).collect();
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn faults_in_files_name_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("broods.xlsx"), "").unwrap();
    std::fs::create_dir(path("data")).unwrap();
    let huge = std::fs::File::create(path("huge.redd")).unwrap();
    huge.set_len(65 << 20).unwrap();
    std::fs::write(path("huge.lock"), "").unwrap();
    let help = |path: &Path| Files::default().text(path).unwrap_err().to_string();
    assert!(help(&path("huge")).contains("`huge.redd`"));
    assert!(!help(&path("huge.csv")).contains("did you mean"));
    assert!(help(Path::new(".")).contains(". is a folder"));
    let lines = ["brood.xlsx", "broods.csv", "weirs.csv", "data", "huge.redd"].map(|name| {
        let error = Files::default().text(&path(name)).unwrap_err();
        format!("{}: {error}", error.code).replace(path(name).to_str().unwrap(), name)
    });
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn a_path_is_found_in_any_case() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("Data")).unwrap();
    std::fs::write(folder.path().join("Data/RUN.DAT"), "on disk").unwrap();
    let files = Files::default().with("Model.PIN", "in memory");
    let read = |path: &Path| {
        Some(
            files
                .text(&files.find_ignoring_case(path)?)
                .ok()?
                .text
                .clone(),
        )
    };
    assert_eq!(
        read(&folder.path().join("data/run.dat")).unwrap(),
        "on disk"
    );
    assert_eq!(read(Path::new("model.pin")).unwrap(), "in memory");
    assert_eq!(read(&folder.path().join("data/run.pin")), None);
}

fn read_everything(bytes: &[u8], options: &TableOptions) -> Result<(), TestCaseError> {
    let Ok(table) = open(bytes, options) else {
        return Ok(());
    };
    for row in 0..table.rows() {
        for column in 0..table.headers().len() {
            if let Ok(number) = table.number(row, column) {
                prop_assert!(number.is_none_or(f64::is_finite));
                prop_assert_eq!(number.is_some(), table.text(row, column).is_some());
            }
        }
    }
    Ok(())
}

const PIECES: [&str; 32] = [
    "\n",
    "\n",
    "\n",
    "\r",
    ",",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "  ",
    "\"",
    "1",
    "1987",
    "905",
    ".",
    "e",
    "-",
    "−",
    "%",
    "NA",
    "year",
    "share",
    "Total",
    "mean",
    "# ",
    "(t)",
    "é",
    "\u{a0}",
    "'",
    "---",
    "Note: a b c",
];

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_is_read_or_refused(
        pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..60),
        delimiter in prop::option::of(prop::sample::select(&[' ', ',', ';'][..])),
        header_row in prop::option::weighted(0.2, 0..4usize),
        range in prop::option::weighted(0.2, prop::sample::select(&["B2:C", "2:4", "A:B"][..])),
    ) {
        let header = match header_row {
            None => HeaderOption::Find,
            Some(0) => HeaderOption::Names(Vec::new()),
            Some(row) => HeaderOption::Rows(row..=row.max(2)),
        };
        let range = range.and_then(CellRange::parse);
        let options = options(|o| (o.delimiter, o.header, o.range) = (delimiter, header, range));
        read_everything(pieces.concat().as_bytes(), &options)?;
    }

    #[test]
    fn a_damaged_workbook_is_read_or_refused(
        which in 0..3usize,
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut bytes = WORKBOOKS[which].to_vec();
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }
        read_everything(&bytes, &options(|o| o.sheet = Some("Returns".into())))?;
    }

    /// Whatever the delimiter and the decimal mark, a number is read exactly or not at all.
    #[test]
    fn no_number_is_misread(
        rows in prop::collection::vec((-2_000_000..2_000_000i32, 0..5i32), 1..8),
        style in prop::sample::select(&[(",", "."), (";", ","), ("\t", "."), (" ", ".")][..]),
    ) {
        let numbers: Vec<f64> = rows.iter().map(|&(n, d)| f64::from(n) / 10f64.powi(d)).collect();
        let mut text = format!("year{}share\n", style.0);
        for (year, number) in (1987..).zip(&numbers) {
            text += &format!("{year}{}{}\n", style.0, number.to_string().replace('.', style.1));
        }
        match values(&open(&text, &options(|_| ())).unwrap(), &["share"]) {
            Ok(read) => prop_assert!(read.concat().into_iter().eq(numbers.into_iter().map(Some))),
            Err(error) => prop_assert_eq!((error.code, style.0), ("ambiguous_number", ";")),
        }
    }
}
