//! `redd completions`.

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{CommandLine, Console, Outcome, Verdict};

/// Print the script that lets a shell complete Redd's commands
#[derive(Args)]
#[command(after_help = "Example:\n  redd completions bash >> ~/.bashrc")]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn run(self, console: &Console) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut CommandLine::command(), "redd", &mut script);
        console.print(&String::from_utf8_lossy(&script))?;
        Ok(Verdict::Done)
    }
}
