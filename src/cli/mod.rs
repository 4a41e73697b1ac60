//! The command line: arguments, config, files in parallel, and the exit status. A file for each command.

mod baseline;
mod calls;
mod capture;
mod check;
mod coverage;
mod decode;
mod extract;
mod file;
mod filter;
mod input;
mod invocation;
mod jobs;
mod listing;
#[cfg(test)]
mod manual;
mod merge;
mod output;
mod pipe;
mod presses;
mod report;
mod rows;
mod rules;
mod settings;
mod shard;
mod signals;
mod stats;
mod synth;
mod synth_points;
mod test_file;
mod timeline;
mod watch;

use crate::config::{ConfigError, words};
use crate::report::text::plain;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use invocation::CommandLine;
use std::io::{self, Write};
use std::process::ExitCode;

/// The exit status for bad usage and for unreadable input.
const TROUBLE: u8 = 2;

/// Checks MCPTT floor control (3GPP TS 24.380) in packet captures
///
/// floorcheck finds floor control in pcap and pcapng files by its content, replays the state machines of the
/// specification over it, and says who broke which clause at which frame.
#[derive(Parser)]
#[command(name = "floorcheck", bin_name = "floorcheck", version, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    config: settings::ConfigFlag,
}

#[derive(Subcommand)]
enum Command {
    /// Report findings and give a verdict
    ///
    /// NAME.test.toml beside a capture such as NAME.pcap is its test file: a config for that capture alone, with the
    /// steps that it must show. floorcheck.toml(5) describes it, and timeline --format test writes one.
    #[command(after_help = "Exit status: 0 pass, 1 fail, 2 bad usage or an unreadable file, 3 inconclusive.")]
    Check(check::Args),
    /// List the calls: when, which group and users, turns and findings
    Calls(calls::Args),
    /// List the attempts to talk: what came of each, who heard it, and what its user would complain of
    Presses(presses::Args),
    /// List the control messages with all their fields
    Decode(decode::Args),
    /// List the state transitions of every participant and server, or draw a ladder diagram
    Timeline(timeline::Args),
    /// List the rules, each with its severity and meaning
    Rules(rules::ListArgs),
    /// Give a rule's meaning, a faulty exchange beside the right one, its clause, usual causes and legal look-alikes
    Explain(rules::ExplainArgs),
    /// Measure access time and the other delays, and count presses and messages
    Stats(stats::Args),
    /// Judge a live capture without end, and serve metrics to Prometheus
    ///
    /// Each press and each finding is printed as a line of JSON. A folder is read from its oldest file on, and a call
    /// goes on across files. A named pipe is opened again for each new writer. SIGTERM or Ctrl-C ends the watch.
    Watch(watch::Args),
    /// Say which procedures of the specification the captures exercise, and which they never reach
    Coverage(coverage::Args),
    /// Write one self-contained HTML page with ladder diagrams
    Report(report::Args),
    /// Write a finding, a call or the whole capture as pcapng with packet comments, anonymised if need be
    ///
    /// check on the extract of a finding reports that finding. With --anonymise the file is built anew, with stand-ins
    /// for users, groups and addresses, and without speech, locations or keys. Times, sizes and ports stay.
    Extract(extract::Args),
    /// Make one report of the JSON reports of separate runs of check, stats or coverage
    Merge(merge::Args),
    /// Generate a capture by running the state machines, with or without a fault
    Synth(synth::Args),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Why a command stops.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Message(String),
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
    #[error(transparent)]
    Config(#[from] ConfigError),
}

fn fail<T>(message: impl Into<String>) -> Result<T, Failure> {
    Err(Failure::Message(message.into()))
}

/// A line on standard error, which may be closed too.
fn complain(message: &str) {
    let _ = writeln!(io::stderr(), "floorcheck: {}", plain(message));
}

/// Runs the command line of the `floorcheck` binary. Not part of the library's interface.
pub fn run() -> ExitCode {
    let mut definition = Cli::command();
    let matches = definition.get_matches_mut();
    let Cli { command, config } = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let status = match command {
        Command::Check(args) => check::run(&args, &config),
        Command::Calls(args) => calls::run(&args, &config),
        Command::Presses(args) => presses::run(&args, &config),
        Command::Decode(args) => decode::run(&args, &config),
        Command::Timeline(args) => timeline::run(&args, &config),
        Command::Rules(args) => rules::list(&args, &config),
        Command::Explain(args) => rules::explain(&args, &config),
        Command::Stats(args) => stats::run(&args, &config),
        Command::Watch(args) => watch::run(&args, &config),
        Command::Coverage(args) => coverage::run(&args, &config),
        Command::Report(args) => report::run(&args, &config, &CommandLine::new(&definition, &matches, config.path())),
        Command::Extract(args) => extract::run(&args, &config),
        Command::Merge(args) => merge::run(&args),
        Command::Synth(args) => synth::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "floorcheck", &mut script);
            output::print(|out| out.write_all(&script)).map(|()| 0)
        }
    };
    ExitCode::from(status.unwrap_or_else(|failure| {
        complain(&failure.to_string());
        TROUBLE
    }))
}
