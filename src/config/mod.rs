//! The keys of `floorcheck.toml`, and what each sets. Knows nothing of the command line.

pub mod text_file;
pub mod words;

mod walk;

pub mod expect;
mod keys;

use crate::calls::Role;
use crate::machine::Timer;
use crate::outputs::Options;
use crate::rule::Rule;
use crate::rules::coding::RELEASES;
use crate::rules::{Severity, Silence};
use std::path::Path;
use text_file::read_text;
use toml::de::DeTable;
use walk::*;
use words::{pattern, rule};

const MAX_SIZE: u64 = 16 << 20;

/// A config that cannot be used. Its text has the line and the cause, and never a key.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
#[non_exhaustive]
pub struct ConfigError(String);

impl Options {
    /// From the text of a `floorcheck.toml`. A path in it starts at the working folder.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::from_toml_in(text, Path::new(""))
    }

    fn from_toml_in(text: &str, folder: &Path) -> Result<Self, ConfigError> {
        let text = text.trim_start_matches('\u{feff}');
        let parsed = DeTable::parse(text)
            .map_err(|error| (error.span().map_or(0, |span| span.start), error.message().to_owned()));
        parsed.and_then(|table| read(table.get_ref(), folder)).map_err(|(offset, problem)| {
            let line = text.bytes().take(offset).filter(|&octet| octet == b'\n').count() + 1;
            ConfigError(format!("line {line}: {problem}"))
        })
    }

    /// From a `floorcheck.toml`, in UTF-8 or UTF-16. A path in it starts at its folder.
    pub fn from_config_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let text = read_text(path.as_ref(), MAX_SIZE);
        let folder = path.as_ref().parent().unwrap_or(Path::new(""));
        let options = text.map_err(ConfigError).and_then(|text| Self::from_toml_in(&text, folder));
        options.map_err(|error| ConfigError(format!("{}: {error}", path.as_ref().display())))
    }
}

pub(crate) const TOP_KEYS: [&str; 15] = [
    "fail_on",
    "allow_empty",
    "allow_partial",
    "assume_loss",
    "release",
    "dialect",
    "in_flight",
    "answer_timeout",
    "timers",
    "counters",
    "rules",
    "roles",
    "keys",
    "silence",
    "expect",
];

fn read(root: &DeTable<'_>, folder: &Path) -> TomlResult<Options> {
    let mut options = Options::default();
    let levels = || Severity::ALL.into_iter().map(|level| (level.name(), level));
    let timers = Timer::DEFAULTS.into_iter().map(|(timer, ..)| timer);
    let settings = &mut options.settings;
    let policy = &mut options.policy;
    for (key, item) in entries(root, "key", TOP_KEYS.into_iter().map(|key| (key, key)))? {
        match key {
            "fail_on" => options.fail_on = one_of(item, "level", levels())?,
            "allow_empty" => options.allow_empty = flag(item)?,
            "allow_partial" => options.allow_partial = flag(item)?,
            "assume_loss" => policy.assume_loss = flag(item)?,
            "release" => {
                policy.release = Some(number(item, (*RELEASES.start()).into()..=(*RELEASES.end()).into())? as u8)
            }
            "dialect" => settings.ns3 = one_of(item, "dialect", [("standard", false), ("psc-ns3", true)])?,
            "in_flight" => settings.in_flight = time(item)?,
            "answer_timeout" => settings.answer_timeout = time(item)?,
            "timers" => {
                for (timer, item) in
                    entries(table(item)?, "timer", timers.clone().map(|timer| (format!("{timer:?}"), timer)))?
                {
                    settings.timers[timer as usize] = Some(time(item)?);
                }
            }
            "counters" => {
                let counters = timers
                    .clone()
                    .filter(|timer| timer.default_limit().is_some())
                    .map(|timer| (timer.counter_name(), timer));
                for (timer, item) in entries(table(item)?, "counter", counters)? {
                    settings.limits[timer as usize] = Some(number(item, 1..=65_535)?);
                }
            }
            "rules" => {
                for (rule, item) in entries(table(item)?, "rule", Rule::ALL.iter().map(|&rule| (rule.name(), rule)))? {
                    policy.levels.insert(
                        rule,
                        one_of(
                            item,
                            "level",
                            levels().map(|(name, level)| (name, Some(level))).chain([("off", None)]),
                        )?,
                    );
                }
            }
            "roles" => {
                let roles =
                    [Role::Participant, Role::Controlling, Role::Participating, Role::NonControlling, Role::OffNetwork];
                for (address, item) in table(item)? {
                    settings.roles.push((
                        at(address, pattern(address.get_ref()))?,
                        one_of(item, "role", roles.map(|role| (role.name(), role)))?,
                    ));
                }
            }
            "keys" => settings.keys = keys::read(item, folder)?,
            "silence" => {
                policy.silences = list(item, "[[silence]], in double brackets")?
                    .iter()
                    .map(read_silence)
                    .collect::<TomlResult<_>>()?
            }
            _ => options.expectations = expect::read(item)?,
        }
    }
    Ok(options)
}

fn read_silence(section: &TomlItem<'_>) -> TomlResult<Silence> {
    let [name, party, reason] = fields(table(section)?, ["rule", "party", "reason"])?;
    let name = required(section, name, "rule")?;
    let party = required(section, party, "party")?;
    let reason = required(section, reason, "reason")?;
    let reason = expect(reason, Some(text(reason)?.trim()).filter(|it| !it.is_empty()), "a reason")?.to_owned();
    Ok(Silence { rule: at(name, rule(text(name)?))?, party: at(party, pattern(text(party)?))?, reason })
}
