//! The interpreter's memory: names, files and warnings.

use rustc_hash::{FxHashMap, FxHashSet};

use super::carried::PhaseUse;
use super::limits::Effort;
use super::output::{File, Manipulator, Notation, Output};
use super::state::{Options, Section, Unknown};
use super::stop::{Poison, Stop};
use super::value::{Kind, Place, Shared, Value, shared};
use crate::admb::syntax::{Comments, DeclarationKind, Function, Template, Type};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Span};

const REMEMBERED_NAMES: usize = 4096;
const MOST_WARNINGS: usize = 30;

/// A name that outlives its section.
pub struct Variable<'t> {
    pub name: &'t str,
    pub value: Value,
    pub of: &'t Type,
    pub section: Section,
    pub kind: DeclarationKind,
    pub unknown: Option<Unknown>,
    pub comments: &'t Comments,
    pub span: &'t Span,
}

impl Variable<'_> {
    /// Empty if it does not hold numbers.
    pub fn cells(&self) -> Vec<f64> {
        self.value.values().unwrap_or_default()
    }
}

pub struct Machine<'t> {
    pub template: &'t Template,
    pub options: &'t Options,
    pub files: &'t Files,
    pub functions: FxHashMap<&'t str, Vec<&'t Function>>,
    pub variables: Vec<Variable<'t>>,
    /// Positions in `variables` of the names from the data and parameter sections, and from GLOBALS_SECTION.
    members: FxHashMap<&'t str, usize>,
    globals: FxHashMap<&'t str, usize>,
    pub locals: Vec<(&'t str, Value)>,
    pub frame: Frame,
    /// What names were found to mean, by the address of their text. Emptied when a section adds names.
    remembered: Vec<(usize, Slot<'t>)>,
    /// Static locals, by the address of their declarations.
    pub statics: FxHashMap<usize, Value>,
    /// Start values waiting for their parameters' declarations.
    pub starts: FxHashMap<&'t str, (Value, &'t Span)>,
    /// For the storage of each parameter, by address: its variable, and the position of its first cell.
    pub parameter_stores: FxHashMap<usize, (usize, usize)>,
    /// Targets of the pointers `ad_comm::global_datafile` and `global_parfile`.
    pub data_file: Shared<Value>,
    pub start_file: Shared<Value>,
    /// Whether reading ran past the end of its file, and whether such cells are poisoned or 0.
    pub ran_short: bool,
    pub poisons_missing_data: bool,
    pub console: Shared<File>,
    standard_output: Value,
    pub written: Vec<Shared<File>>,
    pub bytes_written: usize,
    /// None until the minimiser has started.
    pub phase: Option<i64>,
    pub last_phase: i64,
    pub sd_phase: bool,
    pub asked_sd_phase: bool,
    pub phase_use: PhaseUse<'t>,
    /// Whether to note where poison is first read.
    pub tracing: bool,
    pub standard_errors: Vec<(String, Vec<f64>)>,
    pub causes: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    warned: FxHashSet<(&'static str, usize)>,
    /// Whether skipped statements go unmentioned.
    pub quiet: bool,
    pub effort: Effort,
}

#[derive(Clone, Copy)]
enum Slot<'t> {
    /// From the function's first local, with the name in its declaration.
    Local(usize, &'t str),
    Variable(usize),
    Absent,
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub first_local: usize,
    pub sees_members: bool,
}

impl<'t> Machine<'t> {
    pub fn new(template: &'t Template, options: &'t Options, files: &'t Files) -> Self {
        let mut functions: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for function in &template.functions {
            let name = function.name.as_str();
            functions.entry(name).or_default().push(function);
        }
        let console = shared(File::default());
        Self {
            template,
            options,
            files,
            functions,
            variables: Vec::new(),
            members: FxHashMap::default(),
            globals: FxHashMap::default(),
            locals: Vec::new(),
            remembered: vec![(0, Slot::Absent); REMEMBERED_NAMES],
            frame: Frame {
                first_local: 0,
                sees_members: true,
            },
            statics: FxHashMap::default(),
            starts: FxHashMap::default(),
            parameter_stores: FxHashMap::default(),
            data_file: shared(Value::Void),
            start_file: shared(Value::Void),
            standard_output: Value::Output(shared(Output::console(console.clone()))),
            console,
            ran_short: false,
            poisons_missing_data: false,
            written: Vec::new(),
            bytes_written: 0,
            phase: None,
            last_phase: 1,
            sd_phase: false,
            asked_sd_phase: false,
            phase_use: PhaseUse::default(),
            tracing: false,
            standard_errors: Vec::new(),
            causes: Vec::new(),
            warnings: Vec::new(),
            warned: FxHashSet::default(),
            quiet: false,
            effort: Effort::default(),
        }
    }

    pub fn define(&mut self, variable: Variable<'t>) {
        let names = match variable.section {
            Section::Globals => &mut self.globals,
            _ => &mut self.members,
        };
        names.insert(variable.name, self.variables.len());
        self.variables.push(variable);
    }

    pub fn forget_names(&mut self) {
        self.remembered.fill((0, Slot::Absent));
    }

    /// Where a name that is not local lies in `variables`.
    pub fn position(&self, name: &str) -> Option<usize> {
        let member = self.members.get(name).filter(|_| self.frame.sees_members);
        member.or_else(|| self.globals.get(name)).copied()
    }

    /// A name of the template, as seen from where it is written.
    pub fn variable(&mut self, name: &'t str) -> Option<&mut Value> {
        let (first, address) = (self.frame.first_local, name.as_ptr().addr());
        let line = (address >> 4) % REMEMBERED_NAMES;
        let slot = match self.remembered[line] {
            (known, Slot::Local(offset, local))
                if known == address
                    && self
                        .locals
                        .get(first + offset)
                        .is_some_and(|(now, _)| std::ptr::eq(*now, local)) =>
            {
                Slot::Local(offset, local)
            }
            (known, slot @ (Slot::Variable(_) | Slot::Absent)) if known == address => slot,
            _ => {
                let slot = self.search(name);
                self.remembered[line] = (address, slot);
                slot
            }
        };
        self.at(slot)
    }

    /// A name as seen from the statement that is running, wherever it is written.
    pub fn variable_here(&mut self, name: &str) -> Option<&mut Value> {
        self.at(self.search(name))
    }

    fn search(&self, name: &str) -> Slot<'t> {
        let locals = &self.locals[self.frame.first_local..];
        match locals.iter().rposition(|(local, _)| *local == name) {
            Some(offset) => Slot::Local(offset, locals[offset].0),
            None => self.position(name).map_or(Slot::Absent, Slot::Variable),
        }
    }

    fn at(&mut self, slot: Slot) -> Option<&mut Value> {
        match slot {
            Slot::Local(offset, _) => Some(&mut self.locals[self.frame.first_local + offset].1),
            Slot::Variable(position) => Some(&mut self.variables[position].value),
            Slot::Absent => None,
        }
    }

    /// A variable, or one of the names that C++ and ADMB provide.
    pub fn lookup(&mut self, name: &str) -> Option<Value> {
        if let Some(value) = self.variable_here(name) {
            return Some(value.clone());
        }
        if let Some(name) = name.strip_prefix("model_data::") {
            let mut data = self.variables.iter();
            let found = data.find(|each| each.section == Section::Data && each.name == name);
            return found.map(|variable| variable.value.clone());
        }
        let notation = |notation| Value::Manipulator(Manipulator::Notation(notation));
        Some(match name.rsplit("::").next()? {
            "endl" => Value::string("\n"),
            "cout" | "cerr" | "clog" => self.standard_output.clone(),
            "INFINITY" | "HUGE_VAL" => Value::real(f64::INFINITY),
            "NAN" | "gmax" => Value::real(f64::NAN),
            "CLOCKS_PER_SEC" => Value::integer(1_000_000),
            "npos" => Value::integer(-1),
            // Without its brackets, a function is its address, which is true.
            "last_phase" | "sd_phase" | "mceval_phase" if !name.contains("::") => Value::integer(1),
            "nullptr" | "FALSE" | "mc_phase" | "mceval_phase" | "mcmc_flag" | "mceval_flag" => {
                Value::integer(0)
            }
            "TRUE" | "argc" => Value::integer(1),
            "argv" => Value::Texts(shared(super::value::Texts {
                first: 0,
                items: vec![shared(self.options.model.clone())],
            })),
            "adprogram_name" => Value::string(&self.options.model),
            "global_datafile" => Value::Pointer(self.data_file.clone()),
            "global_parfile" => Value::Pointer(self.start_file.clone()),
            "current_phase" => Value::integer(self.ask_phase()),
            "max_number_phases" => Value::integer(self.last_phase),
            "sd_phase" => self.ask_sd_phase(),
            "pobjfun" => Value::Pointer(shared(self.objective()?.value.clone())),
            "arrmblsize" | "ad_exit" => Value::Place(Place::new(Kind::Integer, 0.0)),
            "fixed" => notation(Notation::Fixed),
            "scientific" => notation(Notation::Scientific),
            "defaultfloat" => notation(Notation::General),
            "left" => Value::Manipulator(Manipulator::AlignLeft(true)),
            "right" => Value::Manipulator(Manipulator::AlignLeft(false)),
            "app" => Value::Manipulator(Manipulator::Append),
            "flush" | "showpoint" | "trunc" | "out" | "in" | "floatfield" | "ends" => {
                Value::Manipulator(Manipulator::Nothing)
            }
            _ => return None,
        })
    }

    pub fn ask_phase(&mut self) -> i64 {
        self.phase_use.questions += 1;
        self.phase.unwrap_or(1)
    }

    pub fn ask_sd_phase(&mut self) -> Value {
        self.asked_sd_phase = true;
        Value::truth(self.sd_phase)
    }

    pub fn objective(&self) -> Option<&Variable<'t>> {
        let mut variables = self.variables.iter();
        variables.find(|variable| variable.kind == DeclarationKind::Objective)
    }

    /// As `State::unknowns`.
    pub fn unknowns(&self) -> impl Iterator<Item = (&Variable<'t>, &Unknown)> {
        let variables = self.variables.iter();
        variables.filter_map(|each| Some((each, each.unknown.as_ref()?)))
    }

    pub fn poison(&mut self, cause: Diagnostic) -> Poison {
        let start = |cause: &Diagnostic| cause.labels.first().map(|(span, _)| span.start);
        // A statement that fails in a loop keeps its first cause.
        let same = |other: &Diagnostic| other.code == cause.code && start(other) == start(&cause);
        let known = self.causes.iter().rposition(same).unwrap_or_else(|| {
            self.causes.push(cause.clone());
            self.causes.len() - 1
        });
        Poison(known as u32)
    }

    /// The error behind a stop.
    pub fn cause(&self, stop: Stop) -> Diagnostic {
        match stop {
            Stop::Skip(cause) | Stop::Exit(cause) | Stop::Fatal(cause) => cause,
            Stop::Poisoned(poison) => self.causes[poison.0 as usize].clone(),
        }
    }

    /// Repeats a diagnostic as a warning, once for each place.
    pub fn warn(&mut self, cause: &Diagnostic, consequence: &str) {
        let start = cause.labels.first().map_or(0, |(span, _)| span.start);
        if self.warnings.len() >= MOST_WARNINGS || !self.warned.insert((cause.code, start)) {
            return;
        }
        let mut warning = Diagnostic::warning(cause.code, cause.message.clone() + consequence);
        for (span, label) in &cause.labels {
            warning = warning.at(span, label);
        }
        self.warnings.push(match &cause.help {
            Some(help) => warning.help(help),
            None => warning,
        });
    }
}
