//! The result of a capture's test in the report of `check`, and the test file that `timeline` writes.

use super::points::Source;
use super::step::Step;
use super::text::plain;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

/// The `subject` of the finding for a step that is not met.
pub const STEPS_SUBJECT: &str = "steps";
/// So many steps are listed up to the one that has failed, and so many after it. JSON has them all.
const LISTED_UP_TO_FAILURE: usize = 20;
const LISTED_AFTER_FAILURE: usize = 3;

/// What came of holding a capture to its test file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TestResult {
    /// Of the test file.
    pub path: String,
    /// What the test is for, if its file says.
    pub purpose: Option<String>,
    /// The first step that no attempt got past, from 1. Null if all are met, or if the steps are undecided.
    pub failed_step: Option<usize>,
    /// That step's number and what happened in its place, in words.
    pub failure: Option<String>,
    /// Why the steps could be neither met nor missed. The verdict is `error` then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub undecided: Option<String>,
    /// The call of the attempt that got furthest.
    pub call: Option<u32>,
    /// Who each name was in that attempt: a user, or else an address.
    pub parties: BTreeMap<String, String>,
    /// In the order of the file.
    pub steps: Vec<StepResult>,
    /// The packets that came in place of the failed step, with the parties called by their names in the test.
    pub instead: Vec<Step>,
    /// The rules that the test must show. Their findings fail nothing.
    pub findings: Vec<String>,
}

/// One step of a test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct StepResult {
    /// As it is written.
    pub step: String,
    /// The frame that meets it. Null for a `no` step, and from the failed step on.
    pub frame: Option<u64>,
    /// With several capture points: where that frame can be opened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
}

/// A line of a listing, and by how much it is indented if it has to be broken.
pub struct TestLine {
    pub text: String,
    pub hanging: usize,
}

impl TestResult {
    /// The purpose, or else the name of the test file.
    pub(crate) fn title(&self) -> &str {
        self.purpose.as_deref().or(self.path.rsplit(['/', '\\']).next()).unwrap_or_default()
    }

    /// Who the names were, and each step with its frame. `label` comes before the reason of a failure.
    pub(crate) fn lines(&self, label: &str) -> Vec<TestLine> {
        let mut lines = Vec::new();
        let mut add =
            |head: String, text: &str| lines.push(TestLine { hanging: head.len(), text: head + &plain(text) });
        if let Some(reason) = &self.undecided {
            add("The steps are undecided: ".into(), reason);
            return lines;
        }
        if !self.parties.is_empty() {
            let parties: Vec<_> = self.parties.iter().map(|(name, party)| format!("{name} is {party}")).collect();
            add(self.call.map(|call| format!("In call {call}, ")).unwrap_or_default(), &parties.join(", "));
        }
        let count = self.steps.len();
        let failed = self.failed_step.unwrap_or(count + 1);
        let first = failed.min(count).saturating_sub(LISTED_UP_TO_FAILURE) + 1;
        // The line that stands for the rest is not spent on a single step.
        let last = Some(failed.saturating_add(LISTED_AFTER_FAILURE)).filter(|&last| last < count.saturating_sub(1));
        let last = last.unwrap_or(count);
        let frames = self.steps.iter().filter_map(|it| it.frame).chain(self.instead.iter().map(|it| it.frame));
        let frame_width = frames.max().map_or(0, |frame| format!("frame {frame}").len());
        let head = |mark: &str, number: &str, frame: Option<u64>| {
            let frame = frame.map(|frame| format!("frame {frame}")).unwrap_or_default();
            format!("{mark:7} {number:>width$}  {frame:frame_width$}  ", width = count.to_string().len())
        };
        if first > 1 {
            add(head("ok", "", None), &format!("steps 1 to {}", first - 1));
        }
        for (number, step) in (1..).zip(&self.steps).take(last).skip(first - 1) {
            let mark = match number.cmp(&failed) {
                std::cmp::Ordering::Less => "ok",
                std::cmp::Ordering::Equal => "FAILED",
                std::cmp::Ordering::Greater => "-",
            };
            add(head(mark, &number.to_string(), step.frame), &step.step);
            for Step { frame, from, to, message, talker, .. } in self.instead.iter().filter(|_| number == failed) {
                let party = talker.as_ref().map(|talker| format!(", party={talker}")).unwrap_or_default();
                add(head("  found", "", Some(*frame)), &format!("{from} -> {to}: {message}{party}"));
            }
        }
        if last < count {
            add(head("-", "", None), &format!("and so on, to step {count}"));
        }
        if let Some(failure) = &self.failure {
            add(String::new(), &format!("{label}{failure}"));
        }
        lines
    }
}

/// The test that a capture passes.
pub struct TestDraft {
    /// What its reader should know of how it was chosen, a sentence each.
    pub remarks: Vec<String>,
    /// Each name with its user.
    pub parties: Vec<(String, String)>,
    /// The rules of which the capture has warnings. Any other warning fails the test.
    pub tolerated: BTreeSet<String>,
    pub steps: Vec<String>,
    pub never: Vec<String>,
    pub findings: Vec<String>,
}

impl TestDraft {
    pub fn write(&self, out: &mut dyn Write, purpose: &str) -> io::Result<()> {
        for remark in &self.remarks {
            writeln!(out, "# {remark}.")?;
        }
        writeln!(out, "purpose = {}\nfail_on = \"warning\"", quoted(purpose))?;
        if !self.parties.is_empty() {
            writeln!(out, "\n[parties]")?;
        }
        for (name, user) in &self.parties {
            writeln!(out, "{name} = {}", quoted(user))?;
        }
        if !self.tolerated.is_empty() {
            writeln!(out, "\n# The capture has warnings of these rules.\n[rules]")?;
        }
        for rule in &self.tolerated {
            writeln!(out, "{rule} = \"note\"")?;
        }
        writeln!(out, "\n[expect]")?;
        for (key, items) in [("steps", &self.steps), ("never", &self.never), ("findings", &self.findings)] {
            if !items.is_empty() {
                writeln!(
                    out,
                    "{key} = [\n{}]",
                    String::from_iter(items.iter().map(|it| format!("  {},\n", quoted(it))))
                )?;
            }
        }
        Ok(())
    }
}

/// A TOML string that is safe to print on a terminal.
fn quoted(text: &str) -> String {
    let spell = |c: char| match c.to_string() {
        special if "\"\\".contains(c) => format!("\\{special}"),
        ordinary if plain(&ordinary) == ordinary => ordinary,
        _ => format!("\\u{:04x}", u32::from(c)),
    };
    format!("\"{}\"", String::from_iter(text.chars().map(spell)))
}
