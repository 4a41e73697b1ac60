//! The `--baseline` flag, for the commands that show findings.

use super::capture::Capture;
use super::{Failure, complain, fail, words};
use crate::config::text_file::read_text;
use crate::report::SCHEMA;
use crate::report::baseline::{Accepted, Baseline, portable};
use crate::report::text::some_of;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const MAX_SIZE: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct BaselineFlag {
    /// Accept the findings in this baseline
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
}

/// What the baseline of a run accepts.
#[derive(Default)]
pub struct Acceptance {
    by_path: BTreeMap<String, Vec<Accepted>>,
    /// The path of each file name that only one has.
    by_name: BTreeMap<String, Option<String>>,
    /// The baseline has one capture and the run has one, so the names need not agree.
    is_sole: bool,
}

fn read(path: &Path) -> Result<Baseline, Failure> {
    let parse =
        |text: String| serde_json::from_str::<Baseline>(&text).map_err(|error| format!("not a baseline: {error}"));
    match read_text(path, MAX_SIZE).and_then(parse) {
        Ok(baseline) if baseline.baseline <= SCHEMA => Ok(baseline),
        Ok(baseline) => {
            fail(format!("{}: a baseline of version {} needs a newer floorcheck", path.display(), baseline.baseline))
        }
        Err(problem) => fail(format!("{}: {problem}", path.display())),
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl BaselineFlag {
    pub fn load(&self, captures: &[Capture]) -> Result<Acceptance, Failure> {
        self.load_for(captures, captures.len() == 1)
    }

    /// Names the captures that the baseline does not know, since a renamed one fails for no visible reason.
    /// A capture `is_alone` if neither this job nor another has a second one.
    pub fn load_for(&self, captures: &[Capture], is_alone: bool) -> Result<Acceptance, Failure> {
        let Some(baseline) = self.baseline.as_deref().map(read).transpose()? else { return Ok(Acceptance::default()) };
        let by_path: BTreeMap<_, _> = baseline.files.into_iter().map(|(path, it)| (portable(&path), it)).collect();
        let mut by_name = BTreeMap::new();
        for path in by_path.keys() {
            by_name.entry(file_name(path).to_owned()).and_modify(|known| *known = None).or_insert(Some(path.clone()));
        }
        let acceptance = Acceptance { is_sole: is_alone && by_path.len() == 1, by_path, by_name };
        for name in captures.iter().map(Capture::name).filter(|name| acceptance.find(name).is_none()) {
            complain(&format!("{name}: not in the baseline, so all its findings count"));
        }
        Ok(acceptance)
    }
}

impl Acceptance {
    /// The path that the baseline has for a capture, and the entries there.
    fn find(&self, path: &str) -> Option<(&String, &Vec<Accepted>)> {
        let path = portable(path);
        let by_name = || self.by_path.get_key_value(self.by_name.get(file_name(&path))?.as_ref()?);
        let sole = || self.by_path.first_key_value().filter(|_| self.is_sole);
        self.by_path.get_key_value(&path).or_else(by_name).or_else(sole)
    }

    pub fn of(&self, capture: &Capture) -> &[Accepted] {
        self.find(&capture.name()).map_or(&[], |(_, entries)| entries)
    }

    /// Names the entries for a capture that match none of its findings, since they would hide a fault that comes back.
    /// `found` is the baseline that would accept the capture as it is.
    pub fn name_stale_entries(&self, capture: &Capture, found: &[Accepted]) {
        for entry in self.of(capture).iter().filter(|entry| !found.iter().any(|it| it.is_alike(entry))) {
            let Accepted { rule, by, subject, .. } = entry;
            let hint = match words::rule(rule) {
                Ok(known) if known.name() == rule => String::new(),
                Ok(known) => format!(": the rule is spelt `{}`", known.name()),
                Err(problem) => format!(": {problem}"),
            };
            let by = if by.is_empty() { String::new() } else { format!(" by {by}") };
            complain(&format!("{}: the baseline's {rule}{by} ({subject}) matches no finding{hint}", capture.name()));
        }
    }

    /// Names the captures that have entries, and that are neither in this run nor anywhere else under their paths.
    pub fn name_lost_captures(&self, captures: &[Capture]) {
        let in_run: BTreeSet<_> = captures.iter().filter_map(|it| Some(self.find(&it.name())?.0)).collect();
        let with_entries = self.by_path.iter().filter(|(_, entries)| !entries.is_empty()).map(|(path, _)| path);
        let lost = some_of(with_entries.filter(|path| !in_run.contains(path) && !Path::new(path).exists()));
        if !lost.is_empty() {
            complain(&format!("the baseline has entries for captures that are not there: {lost}"));
        }
    }
}
