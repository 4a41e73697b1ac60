//! The `--baseline` flag, for the commands that show findings.

use super::capture::Capture;
use super::{Failure, complain, fail};
use crate::config::text_file::read_text;
use crate::report::SCHEMA;
use crate::report::baseline::{Accepted, Baseline};
use std::collections::BTreeMap;
use std::ffi::OsString;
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
    by_name: BTreeMap<OsString, Option<String>>,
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

impl BaselineFlag {
    /// Names the captures that the baseline does not know, since a renamed one fails for no visible reason.
    pub fn load(&self, captures: &[Capture]) -> Result<Acceptance, Failure> {
        let Some(baseline) = self.baseline.as_deref().map(read).transpose()? else { return Ok(Acceptance::default()) };
        let mut by_name = BTreeMap::new();
        for path in baseline.files.keys() {
            let name = Path::new(path).file_name().unwrap_or_default().to_owned();
            by_name.entry(name).and_modify(|known| *known = None).or_insert(Some(path.clone()));
        }
        let is_sole = captures.len() == 1 && baseline.files.len() == 1;
        let acceptance = Acceptance { by_path: baseline.files, by_name, is_sole };
        for name in captures.iter().map(Capture::name).filter(|name| acceptance.find(name).is_none()) {
            complain(&format!("{name}: not in the baseline, so all its findings count"));
        }
        Ok(acceptance)
    }
}

impl Acceptance {
    fn find(&self, path: &str) -> Option<&Vec<Accepted>> {
        let by_name = || self.by_path.get(self.by_name.get(Path::new(path).file_name()?)?.as_ref()?);
        self.by_path.get(path).or_else(by_name).or_else(|| self.by_path.values().next().filter(|_| self.is_sole))
    }

    pub fn of(&self, capture: &Capture) -> &[Accepted] {
        self.find(&capture.name()).map_or(&[], Vec::as_slice)
    }
}
