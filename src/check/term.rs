//! `observe`, `process` and `prior`.

use super::{Binding, Checker, Purpose, SymbolKind};
use crate::diagnostic::{Diagnostic, nearest};
use crate::distribution::{Family, known_as};
use crate::syntax::{Argument, DeclarationKind, Expr, ExprKind, Name, Role, Term};

/// A normal distribution for each cell of a slice, given the cells before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Series {
    RandomWalk,
    Autoregressive,
}

impl Series {
    pub const ALL: [(&str, Self); 2] = [
        ("random_walk", Self::RandomWalk),
        ("ar1", Self::Autoregressive),
    ];

    fn signature(self) -> Signature {
        match self {
            Self::RandomWalk => Signature {
                forms: &[&["sd"]],
                optional: vec!["order", "mean", "drift"],
            },
            Self::Autoregressive => Signature {
                forms: &[
                    &["mean", "marginal_sd", "rho"],
                    &["mean", "innovation_sd", "rho"],
                ],
                optional: Vec::new(),
            },
        }
    }
}

/// The sets of arguments that a distribution takes, and those that may be added to any.
struct Signature {
    forms: &'static [&'static [&'static str]],
    optional: Vec<&'static str>,
}

impl<'a> Checker<'a> {
    pub(super) fn term(&mut self, term: &'a Term) {
        self.binders(&term.heading.binders);
        let family = self.distribution(&term.distribution);
        match term.role {
            Role::Observe => self.data(&term.left, Purpose::Observation),
            Role::Density => self.expression(&term.left),
            _ => self.unknown_side(term, family),
        }
        term.weight
            .iter()
            .for_each(|weight| self.data(weight, Purpose::Weight));
        if term.role == Role::Observe && family.is_some_and(|family| family.rank() == 2) {
            let fix = "observe the rows that it was computed from, with a `multivariate_normal`";
            self.reject(
                "not_observable",
                &term.distribution.span,
                "this distribution is a prior for a matrix, and cannot be observed",
                fix,
            );
        }
        let is_series = matches!(self.checked.binding(&term.distribution), Binding::Series(_));
        let lacks_tails = is_series || family.is_some_and(|family| !family.can_truncate());
        if let Some(limits) = &term.truncation {
            self.expression(&limits.lower);
            self.expression(&limits.upper);
            if lacks_tails {
                let fix = "`truncated` applies to distributions of one number; use bounds or a `constraint` here";
                self.reject(
                    "cannot_truncate",
                    &limits.span,
                    "this distribution cannot be truncated",
                    fix,
                );
            }
        }
        if let Some(limits) = &term.censoring {
            self.data(&limits.lower, Purpose::Censoring);
            self.data(&limits.upper, Purpose::Censoring);
            if matches!(term.role, Role::Process | Role::Prior) {
                self.reject(
                    "cannot_censor",
                    &limits.span,
                    "only an observation can be censored",
                    "to keep an unknown between limits, write `truncated`",
                );
            } else if lacks_tails {
                self.reject(
                    "cannot_censor",
                    &limits.span,
                    "this distribution cannot be censored",
                    "`censored` applies to the distributions that can be `truncated`",
                );
            }
        }
    }

    /// The left side of a `process` or a `prior`.
    fn unknown_side(&mut self, term: &'a Term, family: Option<Family>) {
        let errors = self.checked.errors.len();
        self.expression(&term.left);
        if self.checked.errors.len() > errors {
            return;
        }
        let (left, keyword) = (
            &term.left,
            if term.role == Role::Prior {
                "prior"
            } else {
                "process"
            },
        );
        let subject = self.checked.subject(left);
        let Some((_, symbol)) =
            subject.filter(|each| each.0.id == left.id || term.role == Role::Process)
        else {
            let message = format!(
                "the left side of a `{keyword}` must be a parameter or a random effect, not `{}`",
                left.span.text()
            );
            let error = Diagnostic::error("not_an_unknown", message);
            return self.error(if self.checked.symbol(left.base(), SymbolKind::Data).is_some() {
                error.at(&left.span, "this is data").help("a density for data is written with `observe`")
            } else {
                error.at(&left.span, "a density here would lack the Jacobian of this transformation").help(
                    "declare the transformed quantity as the unknown and derive the other from it: \
                     `param log_sigma`, `let sigma = exp(log_sigma)`, `prior log_sigma ~ ...`",
                )
            });
        };
        if family.is_some_and(|family| family.is_discrete() || family.has_exact_zeros()) {
            return self.error(
                Diagnostic::error("discrete_unknown", "this is a distribution of counts, but every unknown is continuous")
                    .at(&term.distribution.span, "")
                    .help("use a continuous distribution with the same mean and variance, such as `gamma` or `normal`"),
            );
        }
        let declared = &self.checked.symbols[symbol];
        let (code, shape, density, need) = match family {
            Some(Family::Dirichlet) => ("not_a_simplex", "simplex", "a Dirichlet", "sum to 1"),
            Some(Family::LogisticNormal) => {
                ("not_a_simplex", "simplex", "a logistic normal", "sum to 1")
            }
            Some(Family::Lkj) => (
                "wrong_shape",
                "correlation",
                "an LKJ",
                "a correlation matrix",
            ),
            Some(Family::Wishart | Family::InverseWishart) => (
                "wrong_shape",
                "covariance",
                "a Wishart",
                "a covariance matrix",
            ),
            _ => return,
        };
        if let DeclarationKind::Unknown(unknown) = &self.declarations[declared.declaration].kind
            && unknown.shape.as_deref() != Some(shape)
        {
            let message = format!(
                "`{}` has {density} density, but nothing makes it {need}",
                declared.name.text
            );
            let error = Diagnostic::error(code, message)
                .at(&left.span, "")
                .at(&declared.name.span, "declared here");
            self.error(error.help(format!("add `{shape}` to its declaration")));
        }
    }

    /// The family of a mixture, from those of its components, which are its arguments with no name.
    fn mixture(
        &mut self,
        family: Family,
        call: &Expr,
        components: Vec<&'a Expr>,
    ) -> Option<Family> {
        let mut kinds = Vec::new();
        for &component in &components {
            let own = self.distribution(component)?;
            if !own.can_mix() || matches!(self.checked.binding(component), Binding::Series(_)) {
                self.reject(
                    "bad_mixture",
                    &component.span,
                    "this cannot be part of a mixture",
                    "each part is a plain distribution of one number",
                );
            }
            kinds.push(own.is_discrete());
        }
        let counts = kinds.contains(&true);
        let (message, fix) = match (family, components.len()) {
            _ if counts && kinds.contains(&false) => (
                "this mixes counts with amounts",
                "for amounts that may be exactly 0, use `zero_inflated` or `tweedie`",
            ),
            (Family::Mixture { .. }, 1..) => return Some(Family::Mixture { counts }),
            (Family::Mixture { .. }, _) => (
                "a mixture needs its parts",
                "write `mixture(normal(mean = m[:], sd = s[:]), p = share[:])`, or list several",
            ),
            (_, 1) => return Some(Family::ZeroInflated { counts }),
            _ => (
                "`zero_inflated` takes one distribution",
                "write `zero_inflated(poisson(mean = m), p_zero = p)`",
            ),
        };
        self.reject("bad_mixture", &call.span, message, fix);
        None
    }

    fn distribution(&mut self, call: &'a Expr) -> Option<Family> {
        let ExprKind::Call(name, arguments) = &call.kind else {
            let error =
                Diagnostic::error("undefined_distribution", "a distribution must follow `~`");
            self.error(
                error
                    .at(&call.span, "")
                    .help("write it like `normal(mean = 0, sd = 1)`"),
            );
            return None;
        };
        let family = Family::ALL
            .iter()
            .find(|each| each.0 == name.text)
            .map(|each| each.1);
        let is_component = |each: &&Argument| {
            family.is_some_and(Family::is_mixture)
                && each.name.is_none()
                && matches!(each.value.kind, ExprKind::Call(..))
        };
        let (components, arguments): (Vec<_>, Vec<_>) = arguments.iter().partition(is_component);
        arguments
            .iter()
            .for_each(|argument| self.expression(&argument.value));
        let arguments = &arguments;
        if let Some(&(_, series)) = Series::ALL.iter().find(|each| each.0 == name.text) {
            match form_of(&series.signature(), name, call, arguments) {
                Ok(_) => self.bind(call, Binding::Series(series)),
                Err(error) => self.error(error),
            }
            return Some(Family::Normal);
        }
        let Some(mut family) = family else {
            self.error(undefined_distribution(name));
            return None;
        };
        if family.is_mixture() {
            family = self.mixture(
                family,
                call,
                components.iter().map(|each| &each.value).collect(),
            )?;
        }
        let signature = Signature {
            forms: family.forms(),
            optional: Vec::from_iter(family.option().map(|each| each.0)),
        };
        match form_of(&signature, name, call, arguments) {
            Ok(form) => self.bind(call, Binding::Distribution(family.in_form(form), form)),
            Err(error) => self.error(error),
        }
        Some(family)
    }
}

fn undefined_distribution(name: &Name) -> Diagnostic {
    let names: Vec<_> = Family::ALL
        .iter()
        .map(|each| each.0)
        .chain(Series::ALL.map(|each| each.0))
        .collect();
    let help = match (
        known_as(&name.text),
        nearest(&name.text, names.iter().copied()),
    ) {
        (Some(ours), _) => format!("write `{ours}`"),
        (_, Some(found)) => format!("did you mean `{found}`?"),
        _ => format!("the distributions are {}", names.join(", ")),
    };
    let message = format!("there is no distribution `{}`", name.text);
    Diagnostic::error("undefined_distribution", message)
        .at(&name.span, "")
        .help(help)
}

/// Which of the family's sets of arguments a call gives.
fn form_of(
    signature: &Signature,
    name: &Name,
    call: &Expr,
    arguments: &[&Argument],
) -> Result<usize, Diagnostic> {
    let is_mixture = Family::ALL
        .iter()
        .any(|each| each.0 == name.text && each.1.is_mixture());
    let parts = if is_mixture { "..., " } else { "" };
    let written = |form: &&[&str]| {
        format!(
            "`{}({parts}{})`",
            name.text,
            form.iter()
                .map(|each| format!("{each} = ..."))
                .collect::<Vec<_>>()
                .join(", ")
        )
    };
    let forms = format!(
        "write {}",
        signature
            .forms
            .iter()
            .map(written)
            .collect::<Vec<_>>()
            .join(" or ")
    );
    let known = || {
        signature
            .forms
            .iter()
            .flat_map(|form| form.iter().copied())
            .chain(signature.optional.iter().copied())
    };
    let mut given: Vec<&str> = Vec::new();
    for argument in arguments {
        let Some(label) = &argument.name else {
            let message = "a distribution's arguments must be named, so that one scale is never read as another";
            return Err(Diagnostic::error("unnamed_argument", message)
                .at(&argument.value.span, "")
                .help(forms));
        };
        if !known().any(|each| each == label.text) {
            let message = format!("`{}` has no argument `{}`", name.text, label.text);
            let error = Diagnostic::error("argument_name", message).at(&label.span, "");
            return Err(match label.text == "sd" && known().any(|each| each == "marginal_sd") {
                true => error.help("write `marginal_sd` for the sd of a cell, or `innovation_sd` for that of a cell given the one before"),
                false => error.suggest(&label.text, known(), forms),
            });
        }
        if given.contains(&label.text.as_str()) {
            let message = format!("`{}` is given twice", label.text);
            return Err(Diagnostic::error("argument_name", message)
                .at(&label.span, "")
                .help("remove one"));
        }
        given.push(&label.text);
    }
    given.retain(|each| !signature.optional.contains(each));
    let holds_given = |form: &&[&str]| given.iter().all(|each| form.contains(each));
    let fits = |form: &&[&str]| form.len() == given.len() && holds_given(form);
    signature.forms.iter().position(fits).ok_or_else(|| {
        let message = match signature.forms.iter().any(holds_given) {
            true => format!("`{}` needs more arguments", name.text),
            false => format!(
                "`{}` cannot take {} together",
                name.text,
                given
                    .iter()
                    .map(|each| format!("`{each}`"))
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
        };
        Diagnostic::error("argument_set", message)
            .at(&call.span, "")
            .help(forms)
    })
}
