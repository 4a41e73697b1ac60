//! The keys of `floorcheck.toml` and of test files, and what each sets. Knows nothing of the command line.

pub mod text_file;
pub mod words;

mod walk;

mod step;

mod test;

pub mod expect;
mod keys;

#[cfg(test)]
mod schema;
#[cfg(test)]
mod tests;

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
        Self::default().with_toml(text, Path::new(""))
    }

    /// Lays the text of the file at `path` over these options.
    fn with_toml(self, text: &str, path: &Path) -> Result<Self, ConfigError> {
        let text = text.trim_start_matches('\u{feff}');
        let parsed = DeTable::parse(text)
            .map_err(|error| (error.span().map_or(0, |span| span.start), error.message().to_owned()));
        parsed.and_then(|table| read(table.get_ref(), path, self)).map_err(|(offset, problem)| {
            let line = text.bytes().take(offset).filter(|&octet| octet == b'\n').count() + 1;
            ConfigError(format!("line {line}: {problem}"))
        })
    }

    /// From a `floorcheck.toml` or a test file, in UTF-8 or UTF-16. A path in it starts at its folder.
    pub fn from_config_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::default().with_file(path.as_ref())
    }

    fn with_file(self, path: &Path) -> Result<Self, ConfigError> {
        let options = read_text(path, MAX_SIZE).map_err(ConfigError).and_then(|text| self.with_toml(&text, path));
        options.map_err(|error| ConfigError(format!("{}: {error}", path.display())))
    }

    /// Lays the test file of one capture over the options of the run.
    pub(crate) fn with_test_file(&self, path: &Path) -> Result<Self, ConfigError> {
        let mut options = self.clone().with_file(path)?;
        if options.expectations.coverage != self.expectations.coverage {
            let problem = "`coverage` is of all captures together, and belongs in the config; a test has `clauses`";
            return Err(ConfigError(format!("{}: {problem}", path.display())));
        }
        options.test.path = Some(path.display().to_string());
        Ok(options)
    }
}

pub(crate) const TOP_KEYS: [&str; 17] = [
    "purpose",
    "parties",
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

const ROLES: [Role; 5] =
    [Role::Participant, Role::Controlling, Role::Participating, Role::NonControlling, Role::OffNetwork];
const DIALECTS: [(&str, bool); 2] = [("standard", false), ("psc-ns3", true)];

/// Where the heading `[expect]` is left out, its keys are at the top or in the section before.
fn check_expect_heading(root: &DeTable<'_>) -> TomlResult<()> {
    let sections = root.iter().filter(|(name, _)| name.get_ref() != "expect");
    let lists = sections.filter_map(|(_, item)| item.get_ref().as_table()).flatten();
    let elsewhere = root.iter().chain(lists.filter(|(_, item)| item.get_ref().is_array()));
    let is_of_expect = |name: &str| expect::keys().any(|key| key == name) && !TOP_KEYS.contains(&name);
    match elsewhere.map(|(name, _)| name).find(|name| is_of_expect(name.get_ref())) {
        Some(name) => at(name, Err(format!("`{}` belongs under [expect]", name.get_ref()))),
        None => Ok(()),
    }
}

/// A key that the file has replaces the same in `options`. Keys, silences and roles are added to those there.
fn read(root: &DeTable<'_>, path: &Path, mut options: Options) -> TomlResult<Options> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let levels = || Severity::ALL.into_iter().map(|level| (level.name(), level));
    let timers = Timer::DEFAULTS.into_iter().map(|(timer, ..)| timer);
    let settings = &mut options.settings;
    let policy = &mut options.policy;
    let test = &mut options.test;
    check_expect_heading(root)?;
    let mut given = entries(root, "key", TOP_KEYS.into_iter().map(|key| (key, key)))?;
    // The steps need to know which of their names are stated.
    given.sort_by_key(|&(key, _)| key != "parties");
    for (key, item) in given {
        match key {
            "purpose" => {
                test.purpose =
                    Some(text(item)?.split_whitespace().collect::<Vec<_>>().join(" ")).filter(|it| !it.is_empty())
            }
            "parties" => test::read_parties(item, test)?,
            "fail_on" => options.fail_on = one_of(item, "level", levels())?,
            "allow_empty" => options.allow_empty = flag(item)?,
            "allow_partial" => options.allow_partial = flag(item)?,
            "assume_loss" => policy.assume_loss = flag(item)?,
            "release" => {
                policy.release = Some(number(item, (*RELEASES.start()).into()..=(*RELEASES.end()).into())? as u8)
            }
            "dialect" => settings.ns3 = one_of(item, "dialect", DIALECTS)?,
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
                for (address, item) in table(item)? {
                    settings.roles.push((
                        at(address, pattern(address.get_ref()))?,
                        one_of(item, "role", ROLES.map(|role| (role.name(), role)))?,
                    ));
                }
            }
            "keys" => settings.keys.extend(keys::read(item, folder)?),
            "silence" => {
                for section in list(item, "[[silence]], in double brackets")? {
                    policy.silences.push(read_silence(section)?);
                }
            }
            _ => expect::read(item, &mut options.expectations, test)?,
        }
    }
    if test.purpose.is_some() || test.needs_packets() || !test.findings.is_empty() {
        test.path = Some(path.display().to_string());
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
