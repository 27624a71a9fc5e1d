//! Why a statement did not finish, and the marks left on what it would have computed.

use crate::diagnostic::{Diagnostic, Span};

pub type Outcome<T> = Result<T, Stop>;

#[derive(Debug)]
pub enum Stop {
    /// The statement is skipped, and whatever it writes is poisoned.
    Skip(Diagnostic),
    /// The same, because it needed a poisoned value.
    Poisoned(Poison),
    /// The template called `exit`.
    Exit(Diagnostic),
    Fatal(Diagnostic),
}

impl Stop {
    /// Gives a place to a stop that has none yet.
    pub fn at(self, span: &Span) -> Self {
        let place = |cause: Diagnostic| {
            if cause.labels.is_empty() {
                cause.at(span, "")
            } else {
                cause
            }
        };
        match self {
            Self::Skip(cause) => Self::Skip(place(cause)),
            Self::Exit(cause) => Self::Exit(place(cause)),
            Self::Fatal(cause) => Self::Fatal(place(cause)),
            Self::Poisoned(_) => self,
        }
    }

    /// Shows how far the loops around a limit had got, as any of them may be the one that never ends.
    pub fn in_loop(self, span: &Span, pass: usize) -> Self {
        const MOST_LABELS: usize = 5;
        match self {
            Self::Fatal(cause)
                if cause.code == "admb_limit" && cause.labels.len() < MOST_LABELS =>
            {
                Self::Fatal(cause.at(span, format!("in pass {pass} of this loop")))
            }
            other => other,
        }
    }
}

pub fn unsupported(what: impl std::fmt::Display) -> Stop {
    let cause = Diagnostic::error("admb_unsupported", format!("Redd cannot run {what}"));
    Stop::Skip(cause.help("rewrite it with ADMB's arrays, loops and functions, or remove it"))
}

/// Something on which ADMB itself stops, or goes on with whatever is in memory.
pub fn invalid(code: &'static str, message: String, fix: &str) -> Stop {
    Stop::Skip(Diagnostic::error(code, message).help(fix))
}

pub fn beyond_limit(what: &str) -> Stop {
    let cause = Diagnostic::error("admb_limit", format!("the template {what}"));
    Stop::Fatal(cause.help("look for a loop that never ends, or a size misread from the data"))
}

/// The number of a reason why a value is unknown. In a cell it is the payload of a NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Poison(pub u32);

impl Poison {
    const MARK: u64 = 0x7ff8_5244;

    pub fn number(self) -> f64 {
        f64::from_bits(Self::MARK << 32 | u64::from(self.0))
    }

    pub fn of(number: f64) -> Option<Self> {
        let bits = number.to_bits();
        (bits >> 32 & 0x7fff_ffff == Self::MARK).then_some(Self(bits as u32))
    }
}

pub fn stop_at(poison: Option<Poison>) -> Outcome<()> {
    poison.map_or(Ok(()), |poison| Err(Stop::Poisoned(poison)))
}

/// Arithmetic need not keep the payload of a NaN, so poison is passed on by hand.
pub fn carry(a: f64, b: f64, operation: impl FnOnce(f64, f64) -> f64) -> f64 {
    match Poison::of(a).or(Poison::of(b)) {
        Some(poison) => poison.number(),
        None => operation(a, b),
    }
}
