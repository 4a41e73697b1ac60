//! The `--baseline` flag, for the commands that show findings.

use super::config::read_text;
use super::input::Capture;
use super::{Failure, complain, fail};
use crate::report::SCHEMA;
use crate::report::baseline::{Accepted, Baseline};
use std::path::{Path, PathBuf};

const MAX_SIZE: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct BaselineFlag {
    /// Accept the findings in this baseline
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
}

/// What the baseline of a run accepts.
pub struct Acceptance {
    baseline: Option<Baseline>,
    alone: bool,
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
        let (baseline, alone) = (self.baseline.as_deref().map(read).transpose()?, captures.len() == 1);
        if let Some(baseline) = &baseline {
            for name in captures.iter().map(Capture::name).filter(|name| baseline.accepted(name, alone).is_none()) {
                complain(&format!("{name}: not in the baseline, so all its findings count"));
            }
        }
        Ok(Acceptance { baseline, alone })
    }
}

impl Acceptance {
    pub fn of(&self, capture: &Capture) -> &[Accepted] {
        self.baseline.as_ref().and_then(|baseline| baseline.accepted(&capture.name(), self.alone)).unwrap_or_default()
    }
}
