//! The sentences around the findings of a capture: what was read, what was checked, and what was not.

use super::check::{FileReport, Finding, NotChecked, Verdict};
use super::text::some_of;
use crate::rule::Rule;
use crate::rules::{Severity, counted};
use std::collections::BTreeSet;

/// How much a report for people says beside its findings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    Brief,
    /// Also each rule that was applied, and each check that stayed undecided.
    Verbose,
}

/// How often a rule was decided, either way.
pub struct Check<'a> {
    pub rule: &'a str,
    /// Follows "whether".
    pub question: &'static str,
    pub count: u64,
}

impl std::fmt::Display for Check<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} × whether {} ({})", self.count, self.question, self.rule)
    }
}

impl Finding {
    /// "warning capture-truncated: The file ends inside a record".
    pub(crate) fn sentence(&self) -> String {
        format!("{} {}: {}", self.severity, self.rule, self.message)
    }
}

impl NotChecked {
    /// Whether this is about single checks that the capture cannot decide, and not about a part of the capture.
    fn is_undecided(&self) -> bool {
        self.what.starts_with(Self::UNDECIDED)
    }
}

impl FileReport {
    /// "210 frames, 43 messages, 1 call; 2 errors, 1 warning".
    pub(crate) fn summary(&self) -> String {
        let read =
            [counted(self.frames, "frame"), counted(self.messages, "message"), counted(self.calls.len(), "call")]
                .join(", ");
        match self.found() {
            found if found.is_empty() => read,
            found => format!("{read}; {found}"),
        }
    }

    /// "2 errors, 1 warning, 1 expected finding".
    fn found(&self) -> String {
        let by_severity = Severity::ALL.into_iter().rev().map(|it| (self.count(it), it.name()));
        let expected = self.findings.iter().filter(|it| self.expects(&it.rule)).count() as u64;
        let counts = by_severity.chain([(expected, "expected finding")]).filter(|&(count, _)| count > 0);
        counts.map(|(count, noun)| counted(count, noun)).collect::<Vec<_>>().join(", ")
    }

    /// The purpose of a test that has passed, and the findings that its capture has all the same.
    pub(crate) fn passed_test(&self) -> Option<String> {
        let test = self.test.as_ref().filter(|_| self.verdict == Verdict::Pass)?;
        let found = self.found();
        Some(if found.is_empty() { test.title().to_owned() } else { format!("{} ({found})", test.title()) })
    }

    /// All that there is to say in brief of a capture that passes with no finding and no part left out: "94 messages in
    /// 1 call checked, no findings".
    pub(crate) fn clean_pass(&self) -> Option<String> {
        let is_clean = self.verdict == Verdict::Pass && self.test.is_none() && self.found().is_empty();
        if !is_clean || !self.remarks_but_undecided().is_empty() {
            return None;
        }
        let read = format!("{} in {}", counted(self.messages, "message"), counted(self.calls.len(), "call"));
        Some(match self.undecided_count() {
            0 => format!("{read} checked, no findings"),
            count => format!("{read}, no findings; {} undecided (see --verbose)", counted(count, "check")),
        })
    }

    /// The rules that were decided at least once, in the order of the catalogue.
    pub(crate) fn checks(&self) -> Vec<Check<'_>> {
        let check = |rule: &Rule| {
            let (name, &count) = self.checked.get_key_value(rule.name())?;
            (count > 0).then(|| Check { rule: name, question: rule.info().question, count })
        };
        Rule::ALL.iter().filter_map(check).collect()
    }

    /// The other rules of the protocol: the capture has no case for them to judge, or they are turned off.
    pub(crate) fn unapplied_rules(&self) -> Vec<&'static str> {
        Rule::ALL.iter().map(|rule| rule.name()).filter(|&name| self.checked.get(name) == Some(&0)).collect()
    }

    /// The errors and warnings that are of no call, a sentence each.
    pub(crate) fn general_findings(&self) -> Vec<String> {
        let of_capture = self.findings.iter().filter(|it| it.call.is_none() && it.severity > Severity::Note);
        of_capture.map(Finding::sentence).collect()
    }

    /// What else a reader of the findings should know, a sentence each.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let mut remarks = self.remarks_but_undecided();
        remarks.extend(self.undecided().map(|it| format!("Not checked: {}", it.message)));
        remarks
    }

    /// As `remarks`, but in brief the undecided checks share one sentence.
    pub(crate) fn remarks_in(&self, detail: Detail) -> Vec<String> {
        let count = self.undecided_count();
        if detail == Detail::Verbose || count == 0 {
            return self.remarks();
        }
        let frames: BTreeSet<_> = self.undecided().filter_map(|it| it.frame).collect();
        let place = if frames.is_empty() { String::new() } else { format!("frame {} and ", some_of(frames)) };
        let faults = counted(count, "possible fault");
        let mut remarks = self.remarks_but_undecided();
        remarks.push(format!("Not checked: {faults} that the capture cannot decide; see {place}--verbose"));
        remarks
    }

    fn remarks_but_undecided(&self) -> Vec<String> {
        let extent = if self.frames > 0 { " to its end" } else { "" };
        let error = self.error.iter().map(|error| format!("Could not be read{extent}: {error}"));
        let empty = (self.messages == 0 && self.error.is_none()).then(|| "No floor control was found".to_owned());
        let expected = self.test.iter().flat_map(|test| &test.findings);
        let expected = expected.filter(|&rule| self.findings.iter().any(|finding| finding.rule == *rule));
        let expected = expected.map(|rule| format!("The test expects {rule}, which therefore fails nothing"));
        let omitted = self
            .omitted
            .iter()
            .map(|it| format!("Not listed: {}", counted(it.count, &format!("more {} {}", it.rule, it.severity))));
        let silenced = self
            .silenced
            .iter()
            .map(|it| format!("Silenced: {} ({})", counted(it.count, &format!("{} finding", it.rule)), it.reason));
        let parts = self.not_checked.iter().filter(|it| !it.is_undecided());
        let parts = parts.map(|it| format!("Not checked: {}", it.message));
        error.chain(empty).chain(expected).chain(omitted).chain(silenced).chain(parts).collect()
    }

    fn undecided(&self) -> impl Iterator<Item = &NotChecked> {
        self.not_checked.iter().filter(|it| it.is_undecided())
    }

    fn undecided_count(&self) -> u64 {
        self.undecided().map(|it| it.count).fold(0, u64::saturating_add)
    }
}
