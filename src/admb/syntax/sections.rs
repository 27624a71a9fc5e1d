//! Splits a template at its section and function headings, and parses each part.

use std::sync::Arc;

use super::preprocessor::{Includes, Preprocessor};
use super::token::{self, Token};
use super::{FunctionKind, StartValue, Template, parser};
use crate::diagnostic::{Diagnostic, Source, Span};

struct Part {
    heading: Token,
    /// The first is the rest of the heading's line.
    lines: Vec<Vec<Token>>,
}

/// Parses a template. C++ that cannot be read is kept as `Unsupported`, and is not an error here.
pub fn parse(source: &Arc<Source>, includes: Includes) -> Result<Template, Diagnostic> {
    let mut parts = split(source)?;
    let mut template = Template::default();
    for needed in ["DATA_SECTION", "PARAMETER_SECTION", "PROCEDURE_SECTION"] {
        if !parts.iter().any(|part| part.heading.is(needed)) {
            let message = format!("{} has no {needed}", source.name);
            let fix = "a template needs DATA_SECTION, PARAMETER_SECTION and PROCEDURE_SECTION";
            return Err(Diagnostic::error("admb_syntax", message).help(fix));
        }
    }
    template.heading = parts[0].heading.comments().above;
    // ADMB moves the globals to the top of the C++ file, so their macros hold everywhere.
    parts.sort_by_key(|part| !part.heading.is("GLOBALS_SECTION"));
    let mut preprocessor = Preprocessor::new(includes)?;
    for part in parts {
        add(&mut template, part, &mut preprocessor)?;
    }
    Ok(template)
}

fn is_heading(token: &Token) -> bool {
    let capitals = token
        .text
        .bytes()
        .all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    let before = &token.span.source.text[..token.span.start];
    let indented = !before.is_empty() && !before.ends_with('\n');
    let known = [
        "DATA_SECTION",
        "PARAMETER_SECTION",
        "PROCEDURE_SECTION",
        "INITIALIZATION_SECTION",
        "PRELIMINARY_CALCS_SECTION",
        "FUNCTION",
    ];
    let like_one = token.text.ends_with("_SECTION") || token.text.contains("FUNCTION");
    capitals && like_one && (!indented || known.contains(&&*token.text))
}

fn split(source: &Arc<Source>) -> Result<Vec<Part>, Diagnostic> {
    let mut parts: Vec<Part> = Vec::new();
    for mut line in token::lines(source) {
        if is_heading(&line[0]) {
            let heading = line.remove(0);
            parts.push(Part {
                heading,
                lines: vec![line],
            });
        } else if let Some(part) = parts.last_mut() {
            part.lines.push(line);
        } else {
            return Err(Diagnostic::error("admb_syntax", "this text is outside every section")
                .at(&line[0].span, "")
                .help("a template starts with a heading such as DATA_SECTION; comments start with //"));
        }
    }
    Ok(parts)
}

fn add(
    template: &mut Template,
    part: Part,
    preprocessor: &mut Preprocessor,
) -> Result<(), Diagnostic> {
    let Part { heading, mut lines } = part;
    let statements = match &*heading.text {
        "GLOBALS_SECTION" => {
            let (globals, functions) = parser::source_file(&preprocessor.run(lines)?)?;
            template.globals.extend(globals);
            template.functions.extend(functions);
            return Ok(());
        }
        "DATA_SECTION" => &mut template.data,
        "PARAMETER_SECTION" => &mut template.parameters,
        "INITIALIZATION_SECTION" => return start_values(template, lines, preprocessor),
        "RUNTIME_SECTION" => {
            lines
                .iter()
                .for_each(|line| runtime_setting(template, line));
            return Ok(());
        }
        "FUNCTION" | "SEPARABLE_FUNCTION" | "NORMAL_PRIOR_FUNCTION" | "QUADPRIOR_FUNCTION" => {
            return function(template, &heading, lines, preprocessor);
        }
        "FUNCTION_DECLARATION" => return Ok(()),
        "TOP_OF_MAIN_SECTION" => &mut template.top_of_main,
        "PRELIMINARY_CALCS_SECTION" | "PRELIMINARY_CALCULATIONS_SECTION" => {
            &mut template.preliminary_calcs
        }
        "PROCEDURE_SECTION" => &mut template.procedure,
        "BETWEEN_PHASES_SECTION" => &mut template.between_phases,
        "REPORT_SECTION" => &mut template.report,
        "FINAL_SECTION" => &mut template.final_section,
        _ => {
            template.unknown_sections.push(heading.span);
            return Ok(());
        }
    };
    let differentiable = heading.is("PARAMETER_SECTION");
    if differentiable || heading.is("DATA_SECTION") {
        lines = mark_declarations(lines);
    }
    statements.extend(parser::body(&preprocessor.run(lines)?, differentiable)?);
    Ok(())
}

/// Makes one stream of a data or parameter section, as code may open a block around declarations.
fn mark_declarations(lines: Vec<Vec<Token>>) -> Vec<Vec<Token>> {
    let mut in_code = false;
    let mut marked = Vec::new();
    for line in lines {
        let Some(first) = line.first() else { continue };
        let mut result = match (&*first.text, line.get(1).map(|second| &*second.text)) {
            ("LOCAL_CALCS" | "LOC_CALCS" | "LOCAL_CALCULATIONS" | "LOC_CALCULATIONS", _) => {
                in_code = true;
                continue;
            }
            ("END_CALCS" | "END_CALCULATIONS", _) => {
                in_code = false;
                continue;
            }
            _ if in_code => line.clone(),
            ("!", Some("!")) | ("@", Some("@")) => match line.get(2).map(|word| &*word.text) {
                Some("USER_CODE") => line[3..].to_vec(),
                Some("CLASS") => {
                    let mut result = vec![first.respelt("@"), first.respelt("CLASS")];
                    result.extend_from_slice(&line[3..]);
                    result.push(line[line.len() - 1].respelt(";"));
                    result
                }
                _ => line[2..].to_vec(),
            },
            _ => declarations(&line),
        };
        if let Some(start) = result.first_mut() {
            start.comments = first.comments.clone();
        }
        marked.push(result);
    }
    marked
}

/// Each `keyword name(arguments)` of a line, as `@ keyword name(arguments);`.
fn declarations(mut line: &[Token]) -> Vec<Token> {
    let mut result = Vec::new();
    while let [first, rest @ ..] = line {
        if first.is(";") {
            line = rest;
            continue;
        }
        if first.is("!") && rest.first().is_some_and(|second| second.is("!")) {
            result.extend_from_slice(&rest[1..]);
            break;
        }
        let end = match line.get(2) {
            Some(open) if open.is("(") => {
                token::closing(line, 2).map_or(line.len(), |close| close + 1)
            }
            _ => line.len().min(2),
        };
        result.push(first.respelt("@"));
        result.extend_from_slice(&line[..end]);
        result.push(line[end - 1].respelt(";"));
        line = &line[end..];
    }
    result
}

fn start_values(
    template: &mut Template,
    lines: Vec<Vec<Token>>,
    preprocessor: &mut Preprocessor,
) -> Result<(), Diagnostic> {
    for entry in lines
        .iter()
        .flat_map(|line| line.split(|token| token.is(";")))
    {
        let [name, value @ ..] = entry else { continue };
        let span = name.span.to(&entry[entry.len() - 1].span);
        let value = parser::expression(&preprocessor.run(vec![value.to_vec()])?)?;
        let Some(value) = value.filter(|_| name.is_name()) else {
            return Err(
                Diagnostic::error("admb_syntax", "cannot read this start value")
                    .at(&span, "")
                    .help("write a parameter's name, a space, and a number"),
            );
        };
        let name = name.text.to_string();
        template
            .initialization
            .push(StartValue { name, value, span });
    }
    Ok(())
}

fn runtime_setting(template: &mut Template, line: &[Token]) {
    let numbers = line
        .iter()
        .filter_map(|token| token.text.parse::<f64>().ok())
        .collect();
    match line.first().map(|first| &*first.text) {
        Some("maximum_function_evaluations") => template.maximum_function_evaluations = numbers,
        Some("convergence_criteria") => template.convergence_criteria = numbers,
        _ => {}
    }
}

fn function(
    template: &mut Template,
    keyword: &Token,
    mut lines: Vec<Vec<Token>>,
    preprocessor: &mut Preprocessor,
) -> Result<(), Diagnostic> {
    let mut heading = lines.remove(0);
    let unclosed = |heading: &[Token]| {
        let open = heading.iter().position(|token| token.is("("));
        open.is_some_and(|open| token::closing(heading, open).is_none())
    };
    const MOST_HEADING_LINES: usize = 100;
    for _ in 0..MOST_HEADING_LINES.min(lines.len()) {
        if unclosed(&heading) {
            heading.extend(lines.remove(0));
        }
    }
    let open = heading.iter().position(|token| token.is("("));
    let end = match open {
        Some(open) => token::closing(&heading, open).map_or(heading.len(), |close| close + 1),
        None => heading.iter().take_while(|token| token.is_name()).count(),
    };
    lines.insert(0, heading.split_off(end));
    let span = heading
        .last()
        .map_or(keyword.span.clone(), |last| keyword.span.to(&last.span));
    if open.unwrap_or(end) == 1 {
        heading.insert(0, keyword.respelt("void"));
    }
    if open.is_none() {
        heading.extend(["(", ")"].map(|text| keyword.respelt(text)));
    }
    let was_live = preprocessor.is_live();
    let mut heading = preprocessor.run(vec![heading])?;
    let body = preprocessor.run(lines)?;
    if !was_live {
        return Ok(());
    }
    heading.extend(["{", "}"].map(|text| keyword.respelt(text)));
    // A heading that cannot be read leaves the function undefined, which matters only if it is called.
    if let Some(mut function) = parser::source_file(&heading)?.1.pop() {
        function.kind = match &*keyword.text {
            "FUNCTION" => FunctionKind::Member,
            "SEPARABLE_FUNCTION" => FunctionKind::Separable,
            _ => FunctionKind::Prior,
        };
        function.body = parser::body(&body, false)?;
        function.comments = keyword.comments();
        function.span = span;
        template.functions.push(function);
    } else if !keyword.is("FUNCTION") {
        template.unknown_sections.push(Span::clone(&span));
    }
    Ok(())
}
