//! The flags that several commands share. They override the config and the test files.

use super::{Failure, test_file};
use crate::capture::time::Nanos;
use crate::config::words;
use crate::outputs::Options;
use crate::report::text::some_of;
use crate::rules::coding::RELEASES;
use std::borrow::Cow;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

const DEFAULT_CONFIG: &str = "floorcheck.toml";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Dialect {
    /// TS 24.380
    Standard,
    /// The untouched output of NIST's public safety simulator
    PscNs3,
}

#[derive(clap::Args)]
pub struct ConfigFlag {
    /// Read this config instead of floorcheck.toml in the working folder
    #[arg(long, value_name = "FILE", global = true, display_order = 900)]
    config: Option<PathBuf>,
}

impl ConfigFlag {
    /// The config that is in force.
    pub fn path(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(DEFAULT_CONFIG)).filter(|path| path.exists()))
    }

    pub fn load(&self) -> Result<Options, Failure> {
        Ok(self.path().map(Options::from_config_file).transpose()?.unwrap_or_default())
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "How a capture is read and judged")]
pub struct JudgingFlags {
    /// Make every finding that a lost packet could explain at most a warning
    #[arg(long)]
    assume_loss: bool,
    /// Hold to one release, 13 to 19, instead of accepting what any of them allows
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(i64::from(*RELEASES.start())..=i64::from(*RELEASES.end())))]
    release: Option<u8>,
    /// The coding of the capture
    #[arg(long)]
    dialect: Option<Dialect>,
    /// The longest round trip between the capture point and either end [default: 500ms]
    #[arg(long, value_name = "TIME", value_parser = words::duration)]
    in_flight: Option<Nanos>,
    /// How long after the last repeat an answer may take [default: 3s]
    #[arg(long, value_name = "TIME", value_parser = words::duration)]
    answer_timeout: Option<Nanos>,
}

impl JudgingFlags {
    pub fn options(&self, config: &ConfigFlag) -> Result<RunOptions<'_>, Failure> {
        RunOptions::new(config, |options| self.apply(options))
    }

    pub fn apply(&self, options: &mut Options) {
        let settings = &mut options.settings;
        let policy = &mut options.policy;
        policy.assume_loss |= self.assume_loss;
        policy.release = self.release.or(policy.release);
        settings.ns3 = self.dialect.map_or(settings.ns3, |dialect| dialect == Dialect::PscNs3);
        settings.in_flight = self.in_flight.unwrap_or(settings.in_flight);
        settings.answer_timeout = self.answer_timeout.unwrap_or(settings.answer_timeout);
    }
}

/// The config of a run and its flags. The test file of a capture wins over the first, and loses to the second.
pub struct RunOptions<'a> {
    /// For a capture without a test file.
    pub shared: Options,
    apply_flags: Box<dyn Fn(&mut Options) + Sync + 'a>,
}

impl<'a> RunOptions<'a> {
    pub fn new(config: &ConfigFlag, apply_flags: impl Fn(&mut Options) + Sync + 'a) -> Result<Self, Failure> {
        let mut shared = config.load()?;
        apply_flags(&mut shared);
        Ok(Self { shared, apply_flags: Box::new(apply_flags) })
    }

    /// For the capture that these files make up.
    pub fn of(&self, paths: &[PathBuf]) -> Result<Cow<'_, Options>, String> {
        let test_files: BTreeSet<_> = paths.iter().filter_map(|path| test_file::of(path)).collect();
        let Some(path) = test_files.first() else { return Ok(Cow::Borrowed(&self.shared)) };
        if test_files.len() > 1 {
            let names = some_of(test_files.iter().map(|path| path.display()));
            return Err(format!("joined files are one capture, which cannot have several test files: {names}"));
        }
        let mut options = self.shared.with_test_file(path).map_err(|error| error.to_string())?;
        (self.apply_flags)(&mut options);
        Ok(Cow::Owned(options))
    }
}
