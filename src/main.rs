//! The `redd` program.

#[global_allocator]
static ALLOCATOR: redd::CommandLineAllocator = redd::CommandLineAllocator;

fn main() -> std::process::ExitCode {
    redd::run_command_line()
}
