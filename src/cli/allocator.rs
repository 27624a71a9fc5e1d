//! Turns a refused allocation into an error message, where Rust would abort.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::Console;
use crate::command::Failure;
use crate::diagnostic::Diagnostic;

/// The system's allocator. Only the program installs it; a user of the library keeps their own.
pub struct Allocator;

/// The command being run, and whether it answers in JSON.
static COMMAND: OnceLock<(String, bool)> = OnceLock::new();

/// Given up to make room for the message. It is never written to, so it costs only addresses.
static RESERVE: Mutex<Vec<u8>> = Mutex::new(Vec::new());
const RESERVE_BYTES: usize = 16 << 20;

pub(super) fn prepare_for_exhaustion(command: &str, json: bool) {
    let room = Vec::with_capacity(RESERVE_BYTES);
    if let Ok(mut reserve) = RESERVE.lock() {
        *reserve = room;
    }
    COMMAND.get_or_init(|| (command.to_owned(), json));
}

// SAFETY: every call goes to `System` unchanged, and its answer comes back unchanged or not at all.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps this method's contract, which is `System`'s too.
        granted(unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as for `alloc`.
        granted(unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as for `alloc`, and the memory came from `System`.
        granted(unsafe { System.realloc(memory, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as for `realloc`.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[inline]
fn granted(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        report_exhaustion();
    }
    memory
}

/// Returns only if the message itself finds no memory, and Rust then aborts. An allocator must not
/// unwind, which `extern "C"` rules out.
#[cold]
extern "C" fn report_exhaustion() {
    thread_local!(static REPORTING: Cell<bool> = const { Cell::new(false) });
    let Some((command, json)) = COMMAND.get().filter(|_| !REPORTING.replace(true)) else {
        return;
    };
    // The lock is kept, so that any other thread that runs out waits here for the exit.
    let mut reserve = RESERVE.lock().unwrap_or_else(PoisonError::into_inner);
    *reserve = Vec::new();
    let error = Diagnostic::error("out_of_memory", "the system has no more memory for this run").help(
        "check the sizes of the dimensions and the files, use fewer `--threads`, or allow more memory",
    );
    let failure = Failure::from(error);
    Console::new(*json, false).fail(command, &failure);
    std::process::exit(failure.exit_status.into());
}
