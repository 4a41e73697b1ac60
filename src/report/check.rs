//! The report of `check`.

use super::SCHEMA;
use super::clock::decimal;
use super::names::Names;
use super::points::{Link, Point, Source};
use super::step::Step;
use super::test::{STEPS_SUBJECT, TestLine, TestResult};
use super::text::{plain, some_of};
use crate::rule::Rule;
use crate::rules::Severity;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The outcome of checking. Over several files the greatest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Floor control was checked, and no finding reached the failing severity.
    Pass,
    /// There was no floor control to check, or some could not be judged.
    Inconclusive,
    /// A finding reached the failing severity.
    Fail,
    /// The capture could not be read, or not to its end.
    Error,
}

impl Verdict {
    pub(crate) fn exit_status(self) -> u8 {
        [0, 3, 1, 2][self as usize]
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["pass", "inconclusive", "fail", "error"][*self as usize])
    }
}

/// The output of `check --format json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CheckReport {
    pub schema: u32,
    pub verdict: Verdict,
    /// Sorted by path.
    #[serde(serialize_with = "super::parallel::serialize_each")]
    pub files: Vec<FileReport>,
}

impl CheckReport {
    pub fn new(mut files: Vec<FileReport>) -> Self {
        if !files.is_sorted_by_key(|file| &file.path) {
            files.sort_by(|a, b| a.path.cmp(&b.path));
        }
        Self {
            schema: SCHEMA,
            verdict: files.iter().map(|file| file.verdict).max().unwrap_or(Verdict::Inconclusive),
            files,
        }
    }
}

/// What checking one capture found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FileReport {
    /// As it was given; `-` for a stream.
    pub path: String,
    /// The verdict on this capture.
    pub verdict: Verdict,
    /// Why it could not be read to its end. What was found until then is still here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The findings of this severity or above make it fail.
    pub fail_on: Severity,
    /// Frames read, counted as Wireshark does.
    pub frames: u64,
    /// Control messages read.
    pub messages: u64,
    /// In the order in which they first appear.
    pub calls: Vec<Call>,
    /// In frame order, at most 1000 for each rule and severity.
    pub findings: Vec<Finding>,
    /// Findings beyond that cap.
    pub omitted: Vec<Omitted>,
    /// Findings that a baseline or the config accepts.
    pub silenced: Vec<Silenced>,
    /// For each rule of the protocol, how many cases it has judged, kept or broken.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub checked: BTreeMap<String, u64>,
    /// What the capture has that could not be checked or stayed undecided, and why.
    pub not_checked: Vec<NotChecked>,
    /// What came of its test file, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<TestResult>,
    /// In the order given, if joined files are from several capture points.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<Point>,
    /// Each direction between two of those points that has carried control messages.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<Link>,
}

/// Legs that share a floor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Call {
    /// From 1, within the file.
    pub id: u32,
    /// The group identity, if SIP gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// Such as `chat` or `prearranged`, if SIP gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session_type: Option<String>,
    /// The types that SIP gives the call, from its set-up through each upgrade and cancellation: `normal`, `emergency`,
    /// `imminent-peril`, `broadcast` or `ambient-listening`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub call_types: Vec<String>,
    /// How the last participant has left, if the capture shows that of all: `participant-bye`, `server-bye`,
    /// `disconnect` or `refer`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ended_by: Option<String>,
    /// One for each leg.
    pub participants: Vec<Participant>,
}

/// The end of a leg that is not the server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Participant {
    /// `ip:port`, or `[ip]:port` for IPv6.
    pub address: String,
    /// If it has sent, or a grant has named it.
    pub ssrc: Option<u32>,
    /// Its MCPTT ID, or else its SIP URI, if the capture has either.
    pub user: Option<String>,
    /// `participant`, `off-network`, `participating`, `non-controlling` or `mbms-subchannel`.
    pub role: String,
    /// Its server. Off-network, the group's address.
    pub peer: String,
}

/// One fault.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Finding {
    /// A name that `floorcheck explain` takes.
    pub rule: String,
    /// After the config and `--assume-loss` have had their say.
    pub severity: Severity,
    /// Wireshark's number of the frame that shows it.
    pub frame: u64,
    /// Further evidence.
    pub related_frames: Vec<u64>,
    /// What each of those frames shows, in their order.
    #[serde(default)]
    pub related_notes: Vec<String>,
    /// Of `frame`, in seconds since 1970.
    pub time: f64,
    /// Null for a fault of the capture.
    pub call: Option<u32>,
    /// The address of the party at fault; null for a fault of the capture.
    pub by: Option<String>,
    /// The role of that party.
    pub role: Option<String>,
    /// Its user, if it is a participant and the capture names it.
    #[serde(default)]
    pub user: Option<String>,
    /// The address of the other end of the leg.
    #[serde(default)]
    pub peer: Option<String>,
    /// The role of that end.
    #[serde(default)]
    pub peer_role: Option<String>,
    /// Its user, likewise.
    #[serde(default)]
    pub peer_user: Option<String>,
    /// The state that the party was in, where that is known and matters.
    pub state: Option<String>,
    /// Of TS 24.380; empty for a fault of the capture.
    pub clause: String,
    /// What happened, and what was expected.
    pub message: String,
    /// For the rules that measure one: how much speech is missing, or for how long the fault went on, in milliseconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extent_ms: Option<u64>,
    /// What it is about, in words that stay the same when the test is recorded again.
    pub subject: String,
    /// `presence` if it rests only on packets that are there, `absence` if a lost packet could explain it.
    pub evidence: String,
    /// A Wireshark display filter for its frames.
    pub filter: String,
    /// The last few messages of the call up to `frame`, and those among its evidence, in time order.
    #[serde(default)]
    pub lead_up: Vec<Step>,
    /// With several capture points: where its frame can be opened, at the point nearest to the party at fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

/// Findings that are counted but not listed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Omitted {
    /// Their rule.
    pub rule: String,
    /// Their severity.
    pub severity: Severity,
    /// How many.
    pub count: u64,
}

/// Findings that do not count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Silenced {
    /// Their rule.
    pub rule: String,
    /// `baseline`, or the reason that the config gives.
    pub reason: String,
    /// How many.
    pub count: u64,
}

/// Something that was not checked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct NotChecked {
    /// A name such as `encrypted-messages`.
    pub what: String,
    /// How many.
    pub count: u64,
    /// The first frame to look at, where there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frame: Option<u64>,
    /// The same in words.
    pub message: String,
}

impl NotChecked {
    /// How `what` begins for the checks that the capture cannot decide.
    pub(crate) const UNDECIDED: &str = "undecided-";
}

/// A line of `check --format jsonl`: each finding, then its file.
#[derive(Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Line<'a> {
    Finding {
        path: &'a str,
        #[serde(flatten)]
        finding: &'a Finding,
    },
    /// Its `findings` are empty: they are the lines before.
    File(&'a FileReport),
}

impl FileReport {
    pub(crate) fn empty(path: String, fail_on: Severity) -> Self {
        let (calls, findings, omitted, silenced, checked, not_checked) = Default::default();
        Self {
            path,
            verdict: Verdict::Inconclusive,
            error: None,
            fail_on,
            frames: 0,
            messages: 0,
            calls,
            findings,
            omitted,
            silenced,
            checked,
            not_checked,
            test: None,
            points: Vec::new(),
            links: Vec::new(),
        }
    }

    pub(crate) fn unreadable(path: String, cause: String) -> Self {
        Self { verdict: Verdict::Error, error: Some(cause), ..Self::empty(path, Severity::Error) }
    }

    /// Whether the test demands the findings of a rule, which then fail nothing.
    pub(crate) fn expects(&self, rule: &str) -> bool {
        self.test.as_ref().is_some_and(|test| test.findings.iter().any(|expected| expected == rule))
    }

    /// Omitted findings included, and those that the test expects left out.
    pub(crate) fn count(&self, severity: Severity) -> u64 {
        let counts = |rule: &str, level| level == severity && !self.expects(rule);
        let listed = self.findings.iter().filter(|it| counts(&it.rule, it.severity)).count();
        let omitted = self.omitted.iter().filter(|it| counts(&it.rule, it.severity)).map(|it| it.count);
        omitted.fold(listed as u64, u64::saturating_add)
    }

    /// The steps of its test, with the finding of the one that has failed.
    pub(crate) fn test_lines(&self) -> Vec<TestLine> {
        let failure = (1..).zip(&self.findings).find(|(_, finding)| finding.is_failed_step());
        let label = failure.map(|(number, it)| format!("{} ({} #{number}), ", it.rule, it.severity));
        self.test.as_ref().map(|test| test.lines(&label.unwrap_or_default())).unwrap_or_default()
    }
}

impl Finding {
    pub(crate) fn is_failed_step(&self) -> bool {
        self.rule == Rule::ExpectationFailed.name() && self.subject == STEPS_SUBJECT
    }

    /// "frame 12: the holder's grant", a line for each kind of evidence. For joined files, the first line says
    /// where the finding's own frame can be opened.
    pub(crate) fn clues(&self) -> Vec<String> {
        let mut clues: Vec<(&str, Vec<u64>)> = Vec::new();
        for (&frame, note) in self.related_frames.iter().zip(&self.related_notes) {
            match clues.iter_mut().find(|(known, _)| known == note) {
                Some((_, frames)) => frames.push(frame),
                None => clues.push((note, vec![frame])),
            }
        }
        let source = self.source.iter().map(|it| format!("captured in {}, as its frame {}", plain(&it.path), it.frame));
        source.chain(clues.iter().map(|(note, frames)| format!("frame {}: {}", some_of(frames), plain(note)))).collect()
    }

    /// The party at fault: its user, or else its address.
    pub(crate) fn culprit(&self) -> Option<&str> {
        self.user.as_deref().or(self.by.as_deref())
    }

    /// Its message, and then all else but its lead-up, a line each.
    pub(crate) fn details(&self) -> Vec<String> {
        let head = [plain(&self.message), self.attribution()];
        head.into_iter().chain(self.clues()).chain([format!("Wireshark filter: {}", self.filter)]).collect()
    }

    /// "by sip:a@mcptt.example at 192.0.2.7:20126 (participant) in 'U: queued', towards 192.0.2.1:5002 (server),
    /// call 1, clause 6.2.4.9.4".
    pub(crate) fn attribution(&self) -> String {
        let party = |address: &Option<String>, role: &Option<String>, user: &Option<String>| {
            let user = user.as_ref().map(|user| format!("{} at ", plain(user))).unwrap_or_default();
            Some(format!("{user}{} ({})", address.as_ref()?, role.as_deref().unwrap_or_default()))
        };
        let state = self.state.as_ref().map(|state| format!(" in '{state}'")).unwrap_or_default();
        let parts = [
            party(&self.by, &self.role, &self.user).map(|by| format!("by {by}{state}")),
            party(&self.peer, &self.peer_role, &self.peer_user).map(|peer| format!("towards {peer}")),
            self.call.map(|call| format!("call {call}")),
            (!self.clause.is_empty()).then(|| format!("clause {}", self.clause)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// "> 4253 +0.000 server → bob: Floor Granted", a line for each step, with `>` at the finding's own frame.
    pub(crate) fn lead_up_lines(&self) -> Vec<String> {
        let names = Names::new(
            self.lead_up.iter().flat_map(|it| [&it.from, &it.to].into_iter().chain(&it.talker)).map(|it| &**it),
        );
        let offset = |step: &Step| match decimal(step.time - self.time, 3) {
            earlier if earlier.starts_with('-') => earlier,
            later => format!("+{later}"),
        };
        let frame_width = self.lead_up.iter().map(|step| step.frame.to_string().len()).max().unwrap_or(0);
        let time_width = self.lead_up.iter().map(|step| offset(step).len()).max().unwrap_or(0);
        let line = |step: &Step| {
            let mark = if step.frame == self.frame { '>' } else { ' ' };
            let from = names.of(&step.from);
            let to = names.of(&step.to);
            let talker = step.talker.as_ref().map(|talker| format!(" by {}", names.of(talker))).unwrap_or_default();
            let count = if step.count > 1 { format!(" x{}", step.count) } else { String::new() };
            let lost = if step.lost { " (lost)" } else { "" };
            let frame = step.frame;
            let offset = offset(step);
            let message = plain(&step.message);
            format!("{mark} {frame:>frame_width$} {offset:>time_width$} {from} → {to}: {message}{talker}{count}{lost}")
        };
        self.lead_up.iter().map(line).collect()
    }
}
