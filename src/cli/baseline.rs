//! The `--baseline` flag, for the commands that show findings.

use super::capture::Capture;
use super::{Failure, complain, fail};
use crate::config::text_file::read_text;
use crate::report::SCHEMA;
use crate::report::baseline::{Accepted, Baseline, portable};
use std::collections::BTreeMap;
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
    fn find(&self, path: &str) -> Option<&Vec<Accepted>> {
        let path = portable(path);
        let by_name = || self.by_path.get(self.by_name.get(file_name(&path))?.as_ref()?);
        self.by_path.get(&path).or_else(by_name).or_else(|| self.by_path.values().next().filter(|_| self.is_sole))
    }

    pub fn of(&self, capture: &Capture) -> &[Accepted] {
        self.find(&capture.name()).map_or(&[], Vec::as_slice)
    }
}
