//! Turns routines into callable code, remembers them, and frees them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::access::AccessPattern;
use super::emit;
use super::interpreter::Interpreter;
use super::operations::Callees;
use crate::diagnostic::Diagnostic;
use crate::program::{Kernel, Partials, Task};

/// Values, adjoints, slopes or partials, and the start and end of a table that is not empty.
pub type Entry = unsafe extern "C" fn(*mut f64, *mut f64, *mut f64, *const u32, *const u32);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Variant {
    pub kernel: Arc<Kernel>,
    pub task: Task,
    pub pattern: AccessPattern,
}

pub struct Code {
    pub body: Body,
    pub bytes: usize,
    pub partials: Partials,
}

pub enum Body {
    Native(Entry),
    Interpreted(Box<Interpreter>),
}

/// Compiles kernels and owns their code, which is freed with it.
pub struct Compiler {
    /// `None` if there is no code generator for this processor.
    isa: Option<OwnedTargetIsa>,
    /// Set once the system has refused executable memory.
    refused: AtomicBool,
    store: Mutex<Store>,
}

#[derive(Default)]
struct Store {
    compiled: FxHashMap<Variant, Arc<Code>>,
    modules: Vec<JITModule>,
    callees: Vec<Callees>,
}

impl Drop for Store {
    fn drop(&mut self) {
        for module in self.modules.drain(..) {
            // SAFETY: code is called only through a `Machine`, and each holds its compiler alive.
            unsafe { module.free_memory() }
        }
    }
}

/// Machine code that is not yet in executable memory. It holds no relocations.
struct Assembled {
    bytes: Vec<u8>,
    alignment: u32,
    partials: Partials,
    callees: Callees,
}

impl Compiler {
    pub fn new() -> Self {
        Self::for_target(cranelift_native::builder().ok())
    }

    /// With no target, it interprets.
    pub fn for_target(target: Option<isa::Builder>) -> Self {
        let mut flags = settings::builder();
        let verify = if cfg!(test) { "true" } else { "false" };
        for (name, value) in [
            ("opt_level", "none"),
            ("enable_verifier", verify),
            ("unwind_info", "false"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ] {
            flags.set(name, value).expect("cranelift has this setting");
        }
        // Cranelift's other targets may lack the vector instructions that all our code uses.
        let isa = target
            .and_then(|target| target.finish(settings::Flags::new(flags)).ok())
            .filter(|isa| matches!(isa.name(), "x64" | "aarch64") && isa.pointer_bits() == 64);
        let mut store = Store::default();
        // Asking now, with code that is never run, lets the warning come before any work.
        let refused = isa
            .as_ref()
            .is_some_and(|isa| store.install(isa, [(&[0; 4][..], 1)]).is_none());
        Self {
            isa,
            refused: refused.into(),
            store: Mutex::new(store),
        }
    }

    /// Says why, if any kernel was or will be interpreted.
    pub fn warning(&self) -> Option<Diagnostic> {
        let (cause, fix) = match (&self.isa, self.refused.load(Ordering::Relaxed)) {
            (Some(_), false) => return None,
            (Some(_), true) => (
                "the system refuses executable memory",
                "for full speed, ask its administrator to allow this program executable memory \
                 (`execmem` in SELinux, `MemoryDenyWriteExecute=no` in systemd)",
            ),
            (None, _) => (
                "Redd cannot compile for this processor",
                "for full speed, use a 64-bit x86 or ARM processor",
            ),
        };
        let message = format!(
            "{cause}, so the model is interpreted: the results are the same, but it is slower"
        );
        Some(Diagnostic::warning("interpreted", message).help(fix))
    }

    pub(super) fn compile(&self, variants: Vec<Variant>) -> Vec<Arc<Code>> {
        let mut store = self.store.lock().unwrap_or_else(PoisonError::into_inner);
        let mut seen = FxHashSet::default();
        let new: Vec<&Variant> = variants
            .iter()
            .filter(|&each| !store.compiled.contains_key(each) && seen.insert(each))
            .collect();
        if !new.is_empty() {
            let codes = self.native(&new, &mut store);
            let codes = codes.unwrap_or_else(|| new.iter().copied().map(interpreted).collect());
            let entries = new
                .into_iter()
                .cloned()
                .zip(codes.into_iter().map(Arc::new));
            store.compiled.extend(entries);
        }
        let code = |variant| Arc::clone(&store.compiled[variant]);
        variants.iter().map(code).collect()
    }

    /// Machine code for each variant, if there can be any.
    fn native(&self, variants: &[&Variant], store: &mut Store) -> Option<Vec<Code>> {
        /// Fewer routines than this do not repay waking other threads.
        const FEWEST_FOR_THREADS: usize = 200;
        if self.refused.load(Ordering::Relaxed) {
            return None;
        }
        let isa = self.isa.as_ref()?;
        let assemble = |variants: &[&Variant]| {
            let mut workspace = (Context::new(), FunctionBuilderContext::new());
            let assemble = |variant: &&Variant| assemble(&**isa, variant, &mut workspace);
            Vec::from_iter(variants.iter().map(assemble))
        };
        // A pool's own thread could pick up work that waits for the lock that it holds.
        let assembled =
            match variants.len() >= FEWEST_FOR_THREADS && rayon::current_thread_index().is_none() {
                true => variants.par_chunks(16).flat_map_iter(assemble).collect(),
                false => assemble(variants),
            };
        let functions = assembled
            .iter()
            .map(|each| (&each.bytes[..], each.alignment));
        let Some(addresses) = store.install(isa, functions) else {
            self.refused.store(true, Ordering::Relaxed);
            return None;
        };
        let code = |(each, address): (Assembled, *const u8)| {
            store.callees.push(each.callees);
            Code {
                // SAFETY: the function was built with `emit::signature`, which is that of `Entry`.
                body: Body::Native(unsafe { std::mem::transmute::<*const u8, Entry>(address) }),
                bytes: each.bytes.len(),
                partials: each.partials,
            }
        };
        Some(assembled.into_iter().zip(addresses).map(code).collect())
    }
}

fn interpreted(variant: &Variant) -> Code {
    let (routine, partials) = variant.kernel.routine(variant.task);
    let interpreter = Interpreter::new(routine, variant.kernel.width(), variant.pattern.clone());
    Code {
        body: Body::Interpreted(Box::new(interpreter)),
        bytes: 0,
        partials,
    }
}

fn assemble(
    isa: &dyn TargetIsa,
    variant: &Variant,
    (context, builder): &mut (Context, FunctionBuilderContext),
) -> Assembled {
    let (routine, partials) = variant.kernel.routine(variant.task);
    context.clear();
    let function = &mut context.func;
    let callees = emit::function(function, builder, isa, &routine, variant, partials.count);
    let code = context
        .compile(isa, &mut ControlPlane::default())
        .expect("every routine is valid code");
    assert!(
        code.buffer.relocs().is_empty(),
        "routines call only by address"
    );
    Assembled {
        bytes: code.code_buffer().to_vec(),
        alignment: code.buffer.alignment,
        partials,
        callees,
    }
}

impl Store {
    /// Copies functions, each with its alignment, to executable memory. `None` if the system gives none.
    fn install<'a>(
        &mut self,
        isa: &OwnedTargetIsa,
        functions: impl IntoIterator<Item = (&'a [u8], u32)>,
    ) -> Option<Vec<*const u8>> {
        let builder = JITBuilder::with_isa(Arc::clone(isa), default_libcall_names());
        let module = self.modules.push_mut(JITModule::new(builder));
        let signature = emit::signature(&**isa);
        let define = |(bytes, alignment): (&[u8], u32)| {
            let id = module.declare_anonymous_function(&signature).ok()?;
            let defined = module.define_function_bytes(id, alignment.max(32).into(), bytes, &[]);
            defined.ok().map(|_| id)
        };
        let ids: Vec<_> = functions.into_iter().map(define).collect::<Option<_>>()?;
        module.finalize_definitions().ok()?;
        let address = |id| module.get_finalized_function(id);
        Some(ids.into_iter().map(address).collect())
    }
}
