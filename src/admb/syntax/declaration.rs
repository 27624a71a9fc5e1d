//! What ADMB's declaration keywords and C++ class names mean.

use super::{Comments, Declaration, DeclarationKind, Element, Expression, ExpressionKind, Type};
use crate::diagnostic::Span;

/// The type that a C++ name stands for, if Redd knows it.
pub fn known_type(name: &str) -> Option<Type> {
    let (element, rank, differentiable) = match name {
        "void" => (Element::Void, 0, false),
        "bool" => (Element::Bool, 0, false),
        "auto" => (Element::Inferred, 0, false),
        "int" | "long" | "short" | "unsigned" | "signed" | "char" | "size_t" | "time_t"
        | "clock_t" | "data_int" => (Element::Integer, 0, false),
        "ivector" | "lvector" | "data_ivector" => (Element::Integer, 1, false),
        "imatrix" | "lmatrix" | "data_imatrix" => (Element::Integer, 2, false),
        "double" | "float" | "data_number" => (Element::Real, 0, false),
        "dvector" | "data_vector" | "named_dvector" => (Element::Real, 1, false),
        "dmatrix" | "data_matrix" | "named_dmatrix" => (Element::Real, 2, false),
        "dvariable"
        | "prevariable"
        | "df1b2variable"
        | "funnel_dvariable"
        | "named_dvariable"
        | "param_init_number"
        | "param_init_bounded_number"
        | "objective_function_value" => (Element::Real, 0, true),
        "dvar_vector"
        | "df1b2vector"
        | "named_dvar_vector"
        | "param_init_vector"
        | "param_init_bounded_vector"
        | "param_init_bounded_dev_vector"
        | "param_init_number_vector"
        | "param_init_bounded_number_vector" => (Element::Real, 1, true),
        "dvar_matrix"
        | "df1b2matrix"
        | "named_dvar_matrix"
        | "param_init_matrix"
        | "param_init_bounded_matrix"
        | "param_init_vector_vector"
        | "param_init_bounded_vector_vector" => (Element::Real, 2, true),
        "adstring" | "string" | "line_adstring" => (Element::Text, 0, false),
        "adstring_array" => (Element::Text, 1, false),
        _ if let Some(rank) = array_rank(name, "d", "_array") => (Element::Real, rank, false),
        _ if let Some(rank) = array_rank(name, "i", "_array") => (Element::Integer, rank, false),
        _ => (Element::Real, array_rank(name, "dvar", "_array")?, true),
    };
    Some(Type {
        differentiable,
        // A copy of a `prevariable` is the same number under another name.
        reference: name == "prevariable",
        ..Type::new(element, rank)
    })
}

/// The element, the rank and the container's rank, from a keyword without its prefixes.
fn form(word: &str) -> Option<(Element, usize, usize)> {
    Some(match word {
        "int" => (Element::Integer, 0, 0),
        "ivector" => (Element::Integer, 1, 0),
        "imatrix" => (Element::Integer, 2, 0),
        "number" => (Element::Real, 0, 0),
        "vector" | "dev_vector" => (Element::Real, 1, 0),
        "matrix" => (Element::Real, 2, 0),
        "number_vector" => (Element::Real, 1, 1),
        "number_matrix" => (Element::Real, 2, 2),
        "vector_vector" => (Element::Real, 2, 1),
        "matrix_vector" => (Element::Real, 3, 1),
        "adstring" | "line_adstring" => (Element::Text, 0, 0),
        "adstring_array" => (Element::Text, 1, 0),
        _ if let Some(rank) = array_rank(word, "", "darray") => (Element::Real, rank, 0),
        _ => (Element::Integer, array_rank(word, "", "iarray")?, 0),
    })
}

/// The number in a name such as `d3_array`.
fn array_rank(name: &str, prefix: &str, suffix: &str) -> Option<usize> {
    let rank = name.strip_prefix(prefix)?.strip_suffix(suffix)?;
    rank.parse().ok().filter(|rank| (3..=7).contains(rank))
}

/// Sorts a declaration's arguments into ranges, bounds and phase. `arguments` is None if they could not be read.
pub fn declaration(
    keyword: &str,
    name: &str,
    arguments: Option<Vec<Expression>>,
    differentiable: bool,
    span: Span,
) -> Declaration {
    let mut result = Declaration {
        kind: DeclarationKind::Unknown,
        keyword: keyword.to_owned(),
        name: name.to_owned(),
        of: Type::new(Element::Class(keyword.to_owned()), 0),
        ranges: Vec::new(),
        bounds: None,
        phase: None,
        container_rank: 0,
        deviations: false,
        arguments: arguments.clone().unwrap_or_default(),
        comments: Comments::default(),
        span,
    };
    let initial = if differentiable {
        DeclarationKind::Parameter
    } else {
        DeclarationKind::Read
    };
    let prefixes = [
        ("init_", initial),
        ("random_effects_", DeclarationKind::RandomEffect),
        ("sdreport_", DeclarationKind::Reported),
        ("likeprof_", DeclarationKind::Reported),
    ];
    let prefixed = prefixes
        .into_iter()
        .find_map(|(prefix, kind)| Some((kind, keyword.strip_prefix(prefix)?)));
    let (kind, word) = match keyword {
        "objective_function_value" => (DeclarationKind::Objective, "number"),
        _ => prefixed.unwrap_or((DeclarationKind::Variable, keyword)),
    };
    let bounded = word.starts_with("bounded_");
    let word = word.trim_start_matches("bounded_");
    let (Some((element, rank, container_rank)), Some(mut arguments)) = (form(word), arguments)
    else {
        return result;
    };
    if let ([table], true) = (&arguments[..], bounded) {
        arguments = from_table(table, word).unwrap_or(arguments);
    }
    let estimated = matches!(
        kind,
        DeclarationKind::Parameter | DeclarationKind::RandomEffect
    );
    let needed = 2 * rank + 2 * usize::from(bounded);
    let allocated_later = arguments.is_empty() && !estimated;
    if !(allocated_later || arguments.len() == needed || estimated && arguments.len() == needed + 1)
    {
        return result;
    }
    let mut arguments = arguments.into_iter();
    let mut pair = || Some((arguments.next()?, arguments.next()?));
    result.ranges = (0..rank).map_while(|_| pair()).collect();
    result.bounds = bounded.then(pair).flatten();
    result.phase = arguments.next();
    result.kind = kind;
    let differentiable = differentiable && element == Element::Real;
    result.of = Type::new(element, rank).with_derivatives(differentiable);
    result.container_rank = container_rank;
    result.deviations = word == "dev_vector";
    result.arguments.clear();
    result
}

/// The usual arguments of a bounded parameter declared with one data array that holds them all.
fn from_table(table: &Expression, word: &str) -> Option<Vec<Expression>> {
    let make = |kind: ExpressionKind| kind.at(table.span.clone());
    let call = |callee, arguments| make(ExpressionKind::Call(Box::new(callee), arguments));
    let number = |value| make(ExpressionKind::Integer(value));
    let cell = |at| call(table.clone(), vec![number(at)]);
    let column = |at| {
        let function = make(ExpressionKind::Name("column".into()));
        call(function, vec![table.clone(), number(at)])
    };
    let method = |name: &str| {
        let (object, name) = (Box::new(table.clone()), name.to_owned());
        make(ExpressionKind::Method {
            object,
            name,
            arguments: Vec::new(),
        })
    };
    match word {
        "number" => Some((1..=3).map(cell).collect()),
        "vector" => Some((1..=5).map(cell).collect()),
        "number_vector" => {
            let range = ["rowmin", "rowmax"].map(method);
            Some(range.into_iter().chain((1..=3).map(column)).collect())
        }
        _ => None,
    }
}
