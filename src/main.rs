//! The `redd` program.

fn main() -> std::process::ExitCode {
    redd::run_command_line()
}
