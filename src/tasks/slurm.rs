//! Hands shards to Slurm as a job array, with a merge that waits for them.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use super::Pending;
use crate::diagnostic::Diagnostic;
use crate::store::folder::Folder;
use crate::words::joined;

/// Slurm sets the first only for `--cpus-per-task`. The second is all that the job was given on its node.
const CORES: &str = "${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}";

pub struct Slurm {
    pub shards: u64,
    /// The shell text that runs the command, less what names its part.
    script: String,
    options: Vec<OsString>,
    /// `%N`, if only so many shards may run at once.
    throttle: String,
}

impl Slurm {
    /// `words` are the program and its arguments, to run in `folder`. `options` are for sbatch.
    pub fn new(
        shards: u64,
        folder: &str,
        words: &[String],
        options: &[OsString],
    ) -> Result<Self, Diagnostic> {
        let quote = |word: &str| format!("'{}'", word.replace('\'', r"'\''"));
        let command = joined(words.iter().map(|word| quote(word)), " ");
        let mut script = format!("#!/bin/sh\ncd {} || exit 1\nexec {command}", quote(folder));
        if !words.iter().any(|word| word.starts_with("--threads")) {
            script += &format!(" --threads \"{CORES}\"");
        }
        let mut slurm = Self {
            shards,
            script,
            options: Vec::new(),
            throttle: String::new(),
        };
        let mut options = options.iter();
        while let Some(option) = options.next() {
            let text = option.to_string_lossy();
            let (name, value) = match text.strip_prefix("-a") {
                Some(value) => ("--array", value),
                None => text.split_once('=').unwrap_or((&text, "")),
            };
            // sbatch takes any start of a long option that names only one.
            let is = |long: &str, least: usize| name.len() >= least && long.starts_with(name);
            let is_flags = |letters: &str| letters.chars().all(|letter| "HkOQsvW".contains(letter));
            if is("--array", 4) {
                let next = value.is_empty().then(|| options.next()).flatten();
                let array = next.map_or(value.into(), |next| next.to_string_lossy());
                slurm.throttle = throttle(&array, shards).ok_or_else(|| refusal(&text))?;
            } else if is("--wrap", 4) {
                return Err(refusal(&text));
            } else if text.strip_prefix('-').is_some_and(is_flags) {
                // When it is quiet, sbatch does not print the job's number.
                let rest = text.replace('Q', "");
                slurm.options.extend((rest != "-").then(|| rest.into()));
            } else if !is("--quiet", 4) {
                slurm.options.push(option.clone());
            }
        }
        Ok(slurm)
    }

    pub(super) fn submit(
        &self,
        results: &Path,
        name: &str,
        shards: u64,
    ) -> Result<Pending, Diagnostic> {
        let mut folder = Folder::new(results.join("slurm"));
        let [of_shard, of_merge] = ["shard", "merge"].map(|part| format!("{name}-{part}.sh"));
        let script = &self.script;
        let of_task = format!("{script} --shard \"$SLURM_ARRAY_TASK_ID/{shards}\"\n");
        folder.add(&of_shard, of_task);
        folder.add(&of_merge, format!("{script} --merge\n"));
        folder.save()?;

        // The user's options come after those that are only defaults, and before those that are needed.
        let send = |script: &str, log: &str, needed: String| {
            let mut sbatch = Command::new("sbatch");
            sbatch
                .arg(format!("--job-name=redd-{name}"))
                .arg(format!("--output={name}-{log}.log"))
                .args(&self.options)
                .args(["--parsable", &needed, script]);
            job_number(sbatch.current_dir(folder.path()))
        };
        let array = format!("--array=1-{shards}{}", self.throttle);
        let array_job = send(&of_shard, "shard-%a", array)?;
        // After any end, so that a shard that was killed is reported and the merge does not wait for ever.
        let dependency = format!("--dependency=afterany:{array_job}");
        let merge_job = send(&of_merge, "merge", dependency);
        let fix = format!(
            "the shards are job {array_job}; when they end, run the same command with `--merge`"
        );
        Ok(Pending::Submitted {
            shards,
            array_job,
            merge_job: merge_job.map_err(|error| error.help(fix))?,
            results: results.to_owned(),
        })
    }
}

/// The `%N` of an array that is otherwise left out, or is the one that Redd would make.
fn throttle(array: &str, shards: u64) -> Option<String> {
    let (range, most) = array.split_once('%')?;
    let most: std::num::NonZeroU64 = most.parse().ok()?;
    (range.is_empty() || range == format!("1-{shards}")).then(|| format!("%{most}"))
}

fn refusal(option: &str) -> Diagnostic {
    let fix = "Redd makes the array and its script; give its size with `--shards`, and the most shards to run at once as `--array=%4`";
    let message = format!("`{option}` cannot be passed to sbatch");
    Diagnostic::error("bad_option", message).help(fix)
}

fn job_number(sbatch: &mut Command) -> Result<u64, Diagnostic> {
    let output = sbatch.stdin(Stdio::null()).output().map_err(|error| {
        Diagnostic::error("no_slurm", format!("cannot run sbatch: {error}"))
            .help("submit from the cluster's login node, or split the work yourself with `--shard`")
    })?;
    // With `--wait`, sbatch fails when the job does, but the job was still submitted.
    let printed = String::from_utf8_lossy(&output.stdout);
    let number = |line: &str| line.split(';').next()?.trim().parse().ok();
    printed.lines().find_map(number).ok_or_else(|| {
        let complaint = String::from_utf8_lossy(&output.stderr);
        let message = format!("sbatch submitted no job: {}", complaint.trim());
        Diagnostic::error("slurm_refused", message).help("check the options after `--`")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slurm(words: &[&str], options: &str) -> Result<Slurm, Diagnostic> {
        let words: Vec<_> = words.iter().map(|&word| word.to_owned()).collect();
        let options: Vec<_> = options.split_whitespace().map(OsString::from).collect();
        Slurm::new(8, "/a b", &words, &options)
    }

    #[test]
    fn every_word_reaches_the_program_as_it_was_typed() {
        let words = ["/bin/redd", "study", "it's $(here).toml", "--threads=2"];
        let expected = "#!/bin/sh\ncd '/a b' || exit 1\nexec '/bin/redd' 'study' 'it'\\''s $(here).toml' '--threads=2'";
        assert_eq!(slurm(&words, "").unwrap().script, expected);
    }

    #[test]
    fn a_throttle_is_kept_and_quiet_is_dropped_however_they_are_spelt() {
        for options in [
            "--array=%4 -Q",
            "--array 1-8%4 --quiet",
            "-a %4 --qu",
            "-a1-8%4",
            "--arr=%4",
        ] {
            let slurm = slurm(&[], &format!("{options} -QW --qos=long -A fish")).unwrap();
            assert_eq!(slurm.throttle, "%4");
            assert_eq!(slurm.options, ["-W", "--qos=long", "-A", "fish"]);
        }
        for options in [
            "--array=1-8",
            "--array=1-9%4",
            "-a %0",
            "--array",
            "--wrap=ls",
        ] {
            assert_eq!(slurm(&[], options).err().unwrap().code, "bad_option");
        }
    }
}
