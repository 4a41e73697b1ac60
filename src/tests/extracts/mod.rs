//! Extracts, checked as their recipient checks them.

mod anonymity;
mod findings;

use super::analyse;
use crate::capture::Reader;
use crate::extract::{Job, Wanted};
use crate::outputs::{Excerpt, Extent, Filter, Options, Outcome, Request};
use crate::{FileReport, Finding};

/// A capture that has been analysed for extracts.
struct Source<'a> {
    capture: &'a [u8],
    options: Options,
    outcome: Outcome,
}

struct Written {
    bytes: Vec<u8>,
    /// Of `check`, with the roles under their stand-ins, and no keys, if the extract is anonymised.
    report: FileReport,
    /// The stand-ins, as JSON.
    map: String,
    admits_differences: bool,
    admits_other_calls: bool,
    unopened_messages: usize,
}

impl<'a> Source<'a> {
    fn new(capture: &'a [u8], config: &str) -> Self {
        let options = Options::from_toml(config).unwrap();
        let request = Request { recording: true, extent: Extent::Messages, frames: true, ..Request::default() };
        Self { capture, outcome: analyse(capture, &options, request), options }
    }

    fn findings(&self) -> &[Finding] {
        &self.outcome.report.findings
    }

    fn extract(&self, wanted: Wanted<'_>, anonymise: bool) -> Written {
        let filter = Filter::default();
        let excerpt = &Excerpt::new(&self.outcome.report, &self.outcome.recording, &filter);
        let job = Job { original: &|| Reader::open(self.capture), options: &self.options, excerpt, wanted, anonymise };
        let extract = job.prepare().unwrap();
        let mut bytes = Vec::new();
        extract.write(&mut bytes).unwrap();
        let mut options = self.options.clone();
        if let Some(anonymised) = extract.anonymised() {
            options.settings.keys.clear();
            options.settings.roles.clone_from(&anonymised.roles);
        }
        Written {
            report: crate::check_reader(&bytes[..], &options),
            bytes,
            map: serde_json::to_string(&extract.anonymised().map(|it| &it.map)).unwrap(),
            admits_differences: extract.differences().is_some(),
            admits_other_calls: extract.widening().is_some_and(|it| it.has_other_calls),
            unopened_messages: extract.unopened_messages(),
        }
    }
}

/// What stays of each finding on a call whose messages can be read, in an order that does not depend on frames.
fn gist(report: &FileReport) -> Vec<String> {
    let kept = report.findings.iter().filter(|it| it.call.is_some() && it.rule != "encrypted-not-checked");
    let mut gist: Vec<_> = kept.map(|it| format!("{} {} {:?} {}", it.severity, it.rule, it.role, it.subject)).collect();
    gist.sort();
    gist
}
