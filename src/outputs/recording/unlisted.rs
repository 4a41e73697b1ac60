//! The findings beyond the cap, for a command with a filter. Which of them the filter wants shows only once the calls
//! have their numbers, so they wait in a temporary file.

use super::event::StoredStamp;
use super::excerpt::Excerpt;
use super::filter::Filter;
use super::sink::Recording;
use crate::calls::LegId;
use crate::capture::time::Stamp;
use crate::outputs::message_row::socket_addr;
use crate::outputs::temp_store::TempStore;
use crate::report::check::{FileReport, Finding};
use crate::rules::{MAX_PER_RULE, RawFinding, Severity, final_severity};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

#[derive(Serialize, Deserialize)]
struct UnlistedFinding {
    leg_id: LegId,
    #[serde(with = "StoredStamp")]
    stamp: Stamp,
    by: SocketAddr,
    rests_on_absence: bool,
    /// The `Finding` in JSON, since it leaves out empty fields, which the store's own format cannot.
    json: String,
}

#[derive(Default)]
pub struct UnlistedFindings(TempStore<UnlistedFinding>);

impl UnlistedFindings {
    pub fn push(&mut self, raw: &RawFinding, finding: &Finding) {
        if let (Some(leg_id), Some(by), Ok(json)) = (raw.leg_id, raw.by, serde_json::to_string(finding)) {
            let RawFinding { stamp, rests_on_absence, .. } = *raw;
            self.0.push(&UnlistedFinding { leg_id, stamp, by: socket_addr(by.address), rests_on_absence, json });
        }
    }

    /// Lists the findings that the filter wants, up to the cap. They go after the others, whose numbers so stay those
    /// that `check` gives. If the temporary file cannot be read, they stay counted as omitted.
    pub fn list_wanted(&self, report: &mut FileReport, recording: &mut Recording, filter: &Filter, is_lossy: bool) {
        for (stored, finding) in self.wanted(&Excerpt::new(report, recording, filter), is_lossy).unwrap_or_default() {
            let mut counts = report.omitted.iter_mut();
            let omitted = counts.find(|it| it.rule == finding.rule && it.severity == finding.severity && it.count > 0);
            // Without a count, the baseline has accepted the finding after all.
            let Some(omitted) = omitted else { continue };
            omitted.count -= 1;
            recording.uncount_omitted(stored.leg_id, &finding);
            recording.add_finding(stored.leg_id, stored.stamp, stored.by, finding.related_frames.iter().copied());
            report.findings.push(finding);
        }
        report.omitted.retain(|omitted| omitted.count > 0);
    }

    fn wanted(&self, excerpt: &Excerpt<'_>, is_lossy: bool) -> io::Result<Vec<(UnlistedFinding, Finding)>> {
        let mut listed: BTreeMap<(String, Severity), usize> = BTreeMap::new();
        let mut has_room_for = |finding: &Finding| {
            let count = listed.entry((finding.rule.clone(), finding.severity)).or_default();
            *count += 1;
            *count <= MAX_PER_RULE
        };
        for finding in excerpt.findings() {
            has_room_for(finding);
        }
        let mut wanted = Vec::new();
        self.0.visit_all(&mut |stored| {
            if excerpt.has_finding(stored.leg_id, crate::capture::time::seconds(stored.stamp.time)) {
                let mut finding: Finding = serde_json::from_str(&stored.json)?;
                finding.call = Some(excerpt.recording.entry(stored.leg_id).call);
                finding.severity = final_severity(finding.severity, is_lossy && stored.rests_on_absence);
                if has_room_for(&finding) {
                    wanted.push((stored, finding));
                }
            }
            Ok(())
        })?;
        Ok(wanted)
    }
}
