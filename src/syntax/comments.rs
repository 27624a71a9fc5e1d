//! Comments, which the grammar skips.

use crate::diagnostic::Span;

/// The length of `text` up to its last character that is neither space nor comment.
/// `text` holds no quotes outside its comments.
pub(super) fn code_length(text: &str) -> usize {
    let (mut length, mut offset) = (0, 0);
    for line in text.split_inclusive('\n') {
        let code = line.split('#').next().unwrap_or("").trim_end();
        if !code.is_empty() {
            length = offset + code.len();
        }
        offset += line.len();
    }
    length
}

/// Where the comment of a line starts.
pub(super) fn comment_start(line: &str) -> Option<usize> {
    let mut quoted = false;
    line.bytes().position(|byte| {
        quoted ^= byte == b'"';
        byte == b'#' && !quoted
    })
}

/// An expression as a name that is the same however it is laid out: `q[net,4]`.
pub(super) fn without_layout(text: &str) -> String {
    let code = |line: &str| line[..comment_start(line).unwrap_or(line.len())].to_owned();
    let mut name: String = text.lines().map(code).collect();
    name.retain(|each| each != '"' && !each.is_whitespace());
    name.replace(",]", "]").replace(",)", ")")
}

/// The comment after a declaration, or else the comment lines just above it.
pub fn description(span: &Span) -> String {
    let text = &span.source.text;
    let after = text[span.end..].lines().next().unwrap_or("");
    let after = after
        .trim_start_matches([' ', '\t', ',', '}'])
        .strip_prefix('#');
    let first_line = span.text().split_once('\n').map(|(line, _)| line);
    let inside = first_line.and_then(|line| Some(&line[comment_start(line)? + 1..]));
    if let Some(comment) = after.or(inside) {
        return comment.trim_start_matches('#').trim().to_owned();
    }
    let before = text[..span.start].trim_end_matches([' ', '\t']);
    let Some(before) = before.strip_suffix('\n') else {
        return String::new();
    };
    let lines = before.rsplit('\n');
    let above = lines.map_while(|line| line.trim().strip_prefix('#'));
    let mut lines = Vec::from_iter(above.map(|line| line.trim_start_matches('#').trim()));
    lines.reverse();
    lines.join(" ")
}
