//! The command line of a run in words, so that a page can say how it was made and offer commands that judge alike.

use super::capture::Capture;
use crate::config::TOP_KEYS;
use crate::config::text_file::read_text;
use crate::report::html::{Invocation, ShownConfig};
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};
use std::ffi::OsStr;
use std::path::Path;

const MAX_SHOWN_CONFIG: u64 = 1 << 20;

/// What a flag bears on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Bearing {
    Judging,
    Baseline,
    Filter,
}

/// The arguments of a command, quoted for a shell.
pub struct CommandLine<'a> {
    paths: Vec<String>,
    flags: Vec<(Bearing, String)>,
    config: Option<&'a Path>,
}

/// A word that a shell passes on as it is.
fn quoted(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    let is_safe = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "/._-+:@,".contains(c));
    if is_safe { word.into_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// `None` for a flag that changes nothing of what is said, and for the config, which may apply without its flag.
fn bearing(arg: &Arg) -> Option<Bearing> {
    match arg.get_long()? {
        "output" | "jobs" | "config" => None,
        "baseline" => Some(Bearing::Baseline),
        _ if arg.get_help_heading() == Some(super::filter::HEADING) => Some(Bearing::Filter),
        _ => Some(Bearing::Judging),
    }
}

/// Only settings that are known to hold no secret are shown.
fn shown_config(path: &Path) -> ShownConfig {
    let text = path.is_file().then(|| read_text(path, MAX_SHOWN_CONFIG).ok()).flatten();
    let table = text.and_then(|text| text.parse::<toml::Table>().ok());
    let has_keys = table.as_ref().is_some_and(|table| table.contains_key("keys"));
    let lines = table.map(|mut table| {
        table.retain(|name, _| name != "keys" && TOP_KEYS.contains(&name));
        table.to_string().lines().map(str::to_owned).collect()
    });
    ShownConfig { path: path.display().to_string(), lines, has_keys }
}

impl<'a> CommandLine<'a> {
    /// `matches` are those of the whole `program`, and `config` is the file that is in force.
    pub fn new(program: &Command, matches: &ArgMatches, config: Option<&'a Path>) -> Self {
        let mut line = Self { paths: Vec::new(), flags: Vec::new(), config };
        let Some((name, matches)) = matches.subcommand() else { return line };
        let Some(command) = program.find_subcommand(name) else { return line };
        for arg in command.get_arguments().filter(|arg| arg.is_positional() || bearing(arg).is_some()) {
            let id = arg.get_id().as_str();
            if !matches.ids().any(|given| given == id) || matches.value_source(id) != Some(ValueSource::CommandLine) {
                continue;
            }
            let values = matches.get_raw(id).into_iter().flatten().map(quoted);
            match bearing(arg).zip(arg.get_long()) {
                None => line.paths.extend(values),
                Some((bearing, name)) if arg.get_action().takes_values() => {
                    line.flags.extend(values.map(|value| (bearing, format!("--{name} {value}"))));
                }
                Some((bearing, name)) => line.flags.push((bearing, format!("--{name}"))),
            }
        }
        line.flags.extend(config.map(|path| (Bearing::Judging, format!("--config {}", quoted(path)))));
        line
    }

    pub fn invocation(&self) -> Invocation {
        Invocation {
            paths: self.paths.clone(),
            flags: self.flags.iter().map(|(_, flag)| flag.clone()).collect(),
            is_filtered: self.flags.iter().any(|&(bearing, _)| bearing == Bearing::Filter),
            config: self.config.map(shown_config),
        }
    }

    /// The arguments that have one capture judged as in this run. A baseline of one capture would apply to any that is
    /// named alone, so it is given only for a capture that `has_accepted` findings in it.
    pub fn arguments_for(&self, capture: &Capture, has_accepted: bool) -> String {
        let paths = match capture {
            Capture::Stdin => "CAPTURE".to_owned(),
            Capture::Joined(_) => self.paths.join(" "),
            Capture::File(path) | Capture::Unusable(path, _) => match quoted(path) {
                word if path.to_string_lossy().starts_with('-') => format!("./{word}"),
                word => word,
            },
        };
        let applies = |bearing| bearing == Bearing::Judging || bearing == Bearing::Baseline && has_accepted;
        let flags = self.flags.iter().filter(|&&(bearing, _)| applies(bearing));
        flags.fold(paths, |line, (_, flag)| format!("{line} {flag}"))
    }
}
