//! Turns routines into callable code, remembers them, and frees them.

use std::sync::{Arc, Mutex, PoisonError};

use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::access::AccessPattern;
use super::emit;
use super::operations::Callees;
use crate::diagnostic::Diagnostic;
use crate::program::{Kernel, Partials, Task};

/// Values, adjoints or partials, slopes, and the start and end of a table that is not empty.
pub type Entry = unsafe extern "C" fn(*mut f64, *mut f64, *const f64, *const u32, *const u32);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Variant {
    pub kernel: Arc<Kernel>,
    pub task: Task,
    pub pattern: AccessPattern,
}

pub struct Code {
    pub entry: Entry,
    pub bytes: usize,
    pub partials: Partials,
    _callees: Callees,
}

/// Compiles kernels and owns their code, which is freed with it.
pub struct Compiler {
    isa: OwnedTargetIsa,
    store: Mutex<Store>,
}

#[derive(Default)]
struct Store {
    compiled: FxHashMap<Variant, Arc<Code>>,
    modules: Vec<JITModule>,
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
    pub fn new() -> Result<Self, Diagnostic> {
        Self::for_target(cranelift_native::builder().map_err(str::to_owned))
    }

    fn for_target(target: Result<isa::Builder, String>) -> Result<Self, Diagnostic> {
        let unsupported = |cause: String| {
            Diagnostic::error(
                "unsupported_processor",
                format!("Redd cannot compile for this processor: {cause}"),
            )
            .help("it needs a 64-bit x86 or ARM processor")
        };
        let mut flags = settings::builder();
        let verify = if cfg!(test) { "true" } else { "false" };
        for (name, value) in [
            ("opt_level", "none"),
            ("enable_verifier", verify),
            ("unwind_info", "false"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
        ] {
            flags
                .set(name, value)
                .map_err(|error| unsupported(error.to_string()))?;
        }
        let isa = target
            .map_err(unsupported)?
            .finish(settings::Flags::new(flags))
            .map_err(|error| unsupported(error.to_string()))?;
        match isa.pointer_bits() {
            64 => Ok(Self {
                isa,
                store: Mutex::default(),
            }),
            bits => Err(unsupported(format!("it has {bits}-bit addresses"))),
        }
    }

    pub(super) fn compile(&self, variants: Vec<Variant>) -> Vec<Arc<Code>> {
        /// Fewer routines than this do not repay waking other threads.
        const FEWEST_FOR_THREADS: usize = 200;
        let mut store = self.store.lock().unwrap_or_else(PoisonError::into_inner);
        let mut seen = FxHashSet::default();
        let new: Vec<&Variant> = variants
            .iter()
            .filter(|&each| !store.compiled.contains_key(each) && seen.insert(each))
            .collect();
        if !new.is_empty() {
            let assemble = |variants: &[&Variant]| {
                let mut workspace = (Context::new(), FunctionBuilderContext::new());
                variants
                    .iter()
                    .map(|variant| self.assemble(variant, &mut workspace))
                    .collect::<Vec<_>>()
            };
            // A pool's own thread could pick up work that waits for the lock that it holds.
            let assembled =
                match new.len() >= FEWEST_FOR_THREADS && rayon::current_thread_index().is_none() {
                    true => new.par_chunks(16).flat_map_iter(assemble).collect(),
                    false => assemble(&new),
                };
            self.install(&new, assembled, &mut store);
        }
        variants
            .iter()
            .map(|variant| Arc::clone(&store.compiled[variant]))
            .collect()
    }

    fn assemble(
        &self,
        variant: &Variant,
        (context, builder): &mut (Context, FunctionBuilderContext),
    ) -> Assembled {
        let (routine, partials) = variant.kernel.routine(variant.task);
        context.clear();
        let callees = emit::function(
            &mut context.func,
            builder,
            &*self.isa,
            &routine,
            variant,
            partials.count,
        );
        let code = context
            .compile(&*self.isa, &mut ControlPlane::default())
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

    fn install(&self, variants: &[&Variant], assembled: Vec<Assembled>, store: &mut Store) {
        const NO_MEMORY: &str = "the system gives no executable memory";
        let mut module = JITModule::new(JITBuilder::with_isa(
            Arc::clone(&self.isa),
            default_libcall_names(),
        ));
        let signature = emit::signature(&*self.isa);
        let mut define = |each: &Assembled| {
            let id = module
                .declare_anonymous_function(&signature)
                .expect(NO_MEMORY);
            module
                .define_function_bytes(id, each.alignment.max(32).into(), &each.bytes, &[])
                .expect(NO_MEMORY);
            id
        };
        let ids: Vec<_> = assembled.iter().map(&mut define).collect();
        module.finalize_definitions().expect(NO_MEMORY);
        for ((&variant, each), id) in variants.iter().zip(assembled).zip(ids) {
            let code = Code {
                // SAFETY: the function was built with `emit::signature`, which is that of `Entry`.
                entry: unsafe {
                    std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id))
                },
                bytes: each.bytes.len(),
                partials: each.partials,
                _callees: each.callees,
            };
            store.compiled.insert(variant.clone(), Arc::new(code));
        }
        store.modules.push(module);
    }
}

#[cfg(test)]
mod tests {
    use super::{Compiler, isa};

    #[test]
    fn a_processor_with_no_code_generator_is_refused() {
        let target = isa::lookup_by_name("powerpc64-unknown-linux-gnu");
        let refusal = Compiler::for_target(target.map_err(|cause| cause.to_string()));
        insta::assert_snapshot!(refusal.err().unwrap().render(false));
    }
}
