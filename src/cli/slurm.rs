//! Hands shards to Slurm as a job array, with a merge that waits for them.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use super::{Console, Failure, Outcome, Verdict};
use crate::diagnostic::Diagnostic;
use crate::output::document::Document;
use crate::output::folder::Folder;
use crate::output::journal::Job;

pub fn submit(
    console: &Console,
    results: &Path,
    job: &Job,
    shards: u64,
    options: &[OsString],
) -> Outcome {
    let is_ours = |option: &&OsString| {
        ["--array", "-a", "--wrap"]
            .iter()
            .any(|ours| option.to_string_lossy().starts_with(ours))
    };
    if let Some(option) = options.iter().find(is_ours) {
        let error = Diagnostic::error(
            "bad_option",
            format!("`{}` cannot be passed to sbatch", option.display()),
        );
        return Err(Failure::usage(error.help(
            "Redd makes the array and its script; give its size with `--shards`",
        )));
    }
    let (name, line) = (&job.command, command_line()?);
    let mut folder = Folder::new(results.join("slurm"));
    let scripts = ["shard", "merge"].map(|part| format!("{name}-{part}.sh"));
    folder.add(
        &scripts[0],
        format!("#!/bin/sh\n{line} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\"\n"),
    );
    folder.add(&scripts[1], format!("#!/bin/sh\n{line} --merge\n"));
    folder.save()?;

    // The user's options come after those that are only defaults, and before those that are needed.
    let send = |script: &str, log: &str, needed: String| {
        let defaults = [
            format!("--job-name=redd-{name}"),
            format!("--output={name}-{log}.log"),
        ];
        let mut sbatch = Command::new("sbatch");
        sbatch
            .args(defaults)
            .args(options)
            .args(["--parsable", &needed, script]);
        job_number(sbatch.current_dir(folder.path()))
    };
    let array = send(&scripts[0], "shard-%a", format!("--array=1-{shards}"))?;
    // After any end, so that a shard that was killed is reported and the merge does not wait for ever.
    let merge = send(
        &scripts[1],
        "merge",
        format!("--dependency=afterany:{array}"),
    )
    .map_err(|error| {
        error.help(format!(
            "the shards are job {array}; when they end, run the same command with `--merge`"
        ))
    })?;
    let document = Document::new(name, "submitted")
        .field("shards", shards)
        .field("array_job", array)
        .field("merge_job", merge);
    let summary = || {
        let (results, logs) = (results.display(), folder.path().display());
        format!(
            "Submitted shards 1 to {shards} as job {array}, and their merge as job {merge}.\n\
             Results will be in {results}, and logs in {logs}.\n"
        )
    };
    console.present(
        &document.provenance(job.inputs.clone()),
        Verdict::Done,
        summary,
    )
}

fn job_number(sbatch: &mut Command) -> Result<u64, Diagnostic> {
    let output = sbatch.stdin(Stdio::null()).output().map_err(|error| {
        Diagnostic::error("no_slurm", format!("cannot run sbatch: {error}"))
            .help("submit from the cluster's login node, or split the work yourself with `--shard`")
    })?;
    // With `--wait`, sbatch fails when the job does, but the job was still submitted.
    let printed = String::from_utf8_lossy(&output.stdout);
    let number = printed
        .lines()
        .find_map(|line| line.split(';').next()?.trim().parse().ok());
    number.ok_or_else(|| {
        let message = format!(
            "sbatch submitted no job: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        Diagnostic::error("slurm_refused", message).help("check the options after `--`")
    })
}

/// This very command, from this folder, without what asks for Slurm.
fn command_line() -> Result<String, Diagnostic> {
    let unusable = |cause: String| {
        Diagnostic::error(
            "no_slurm",
            format!("cannot write the job's script: {cause}"),
        )
        .help("use paths that exist and are valid Unicode")
    };
    let text = |word: OsString| {
        word.into_string()
            .map_err(|word| unusable(format!("{} is not text", word.display())))
    };
    let path = |path: std::io::Result<std::path::PathBuf>| {
        text(path.map_err(|error| unusable(error.to_string()))?.into())
    };
    let arguments: Vec<String> = std::env::args_os()
        .skip(1)
        .take_while(|word| word != "--")
        .map(text)
        .collect::<Result<_, _>>()?;
    Ok(script_line(
        &path(std::env::current_dir())?,
        &path(std::env::current_exe())?,
        &arguments,
    ))
}

fn script_line(folder: &str, program: &str, arguments: &[String]) -> String {
    let quote = |word: &str| format!("'{}'", word.replace('\'', r"'\''"));
    let mut line = format!("cd {} || exit 1\nexec {}", quote(folder), quote(program));
    let mut words = arguments.iter();
    while let Some(word) = words.next() {
        match word.split('=').next().unwrap_or_default() {
            "--shards" if !word.contains('=') => drop(words.next()),
            "--shards" | "--slurm" | "--restart" => {}
            _ => line += &format!(" {}", quote(word)),
        }
    }
    if !arguments.iter().any(|word| word.starts_with("--threads")) {
        line += " --threads \"${SLURM_CPUS_PER_TASK:-1}\"";
    }
    line
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_word_reaches_the_program_as_it_was_typed() {
        let arguments = [
            "study",
            "it's $(here).toml",
            "--slurm",
            "--shards",
            "3",
            "--threads=2",
        ]
        .map(str::to_owned);
        let expected =
            "cd '/a b' || exit 1\nexec '/bin/redd' 'study' 'it'\\''s $(here).toml' '--threads=2'";
        assert_eq!(
            super::script_line("/a b", "/bin/redd", &arguments),
            expected
        );
    }
}
