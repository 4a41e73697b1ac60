//! A summary for a CI job, in GitHub's and GitLab's Markdown.

use super::check::{CheckReport, FileReport, Verdict};
use super::conclusion;
use super::groups::NumberedFinding;
use super::summary::Detail;
use super::text::{escaped, plain, some_of};
use crate::rules::counted;
use std::io::{self, Write};

/// Files and findings listed. GitHub drops a summary of more than 1 MiB.
const MAX_FILES: usize = 100;
const MAX_GROUPS: usize = 20;
const MAX_PASSED_TESTS: usize = 1_000;

/// Also keeps addresses and identities from becoming links, mentions or emoji. GitHub looks for e-mail addresses and
/// mentions after it has read the escapes, so only a code span keeps it from a word with `@`.
pub fn text(text: &str) -> String {
    let is_in_word = |c: char| c.is_alphanumeric() || "@.:+-_/".contains(c);
    let characters: Vec<char> = plain(text).chars().collect();
    let pieces = characters.chunk_by(|&a, &b| is_in_word(a) == is_in_word(b)).map(String::from_iter);
    let render = |piece: String| match piece.contains('@') {
        true => format!("`{piece}`"),
        false => escaped(&piece, "\\`*_[]<>|&~#!:$", |c| format!("\\{c}")).replace("www.", "www\\."),
    };
    pieces.map(render).collect()
}

pub fn write(out: &mut dyn Write, report: &CheckReport, detail: Detail) -> io::Result<()> {
    let passed = report.files.iter().filter(|file| file.verdict == Verdict::Pass).count();
    writeln!(out, "## floorcheck: {}\n\n{passed} of {} passed.", report.verdict, counted(report.files.len(), "file"))?;
    let mut files: Vec<_> =
        report.files.iter().filter(|file| detail == Detail::Verbose || file.passed_test().is_none()).collect();
    files.sort_by_key(|file| std::cmp::Reverse((file.verdict, file.findings.len().min(1))));
    for file in files.iter().take(MAX_FILES) {
        writeln!(out, "\n### {}: {}\n\n{}.", text(&file.path), file.verdict, file.summary())?;
        if let Some(test) = &file.test {
            writeln!(out, "\nTest: {}\n", text(test.title()))?;
        }
        // No text can end a code block that is made by indenting.
        for line in file.test_lines() {
            writeln!(out, "    {}", line.text)?;
        }
        findings(out, file)?;
        let checks = if detail == Detail::Verbose { file.checks() } else { Vec::new() };
        for remark in checks
            .iter()
            .map(|check| format!("Checked: {check}"))
            .chain(file.remarks_in(detail))
            .chain(conclusion::lines(file))
        {
            writeln!(out, "\n- {}", text(&remark))?;
        }
    }
    if files.len() > MAX_FILES {
        writeln!(out, "\nThe other {} are in the JSON report.", counted(files.len() - MAX_FILES, "file"))?;
    }
    passed_tests(out, report)
}

/// The most serious findings, in the order of their numbers.
fn findings(out: &mut dyn Write, file: &FileReport) -> io::Result<()> {
    let mut groups = file.groups();
    groups.sort_by_key(|group| std::cmp::Reverse(group.shown.finding.severity));
    let unlisted = groups.split_off(groups.len().min(MAX_GROUPS));
    groups.sort_by_key(|group| group.shown.number);
    if !groups.is_empty() {
        writeln!(out, "\n| Finding | Severity | Rule | Frames | What happened | Who |\n|--:|---|---|---|---|---|")?;
    }
    for group in &groups {
        let NumberedFinding { number, finding } = group.shown;
        let what = Vec::from_iter([finding.message.clone()].into_iter().chain(group.variants()));
        let who = Vec::from_iter([finding.attribution()].into_iter().chain(group.other_culprits()));
        let frames = [finding.frame].into_iter().chain(group.frames().into_iter().filter(|&it| it != finding.frame));
        let cells = [finding.rule.clone(), some_of(frames), what.join("; "), who.join("; ")].map(|cell| text(&cell));
        writeln!(out, "| {number} | {} | {} |", finding.severity, cells.join(" | "))?;
    }
    if !unlisted.is_empty() {
        writeln!(out, "\n- The JSON report has {} of finding", counted(unlisted.len(), "more kind"))?;
    }
    Ok(())
}

fn passed_tests(out: &mut dyn Write, report: &CheckReport) -> io::Result<()> {
    let passed: Vec<_> = report.files.iter().filter_map(|file| Some((&file.path, file.passed_test()?))).collect();
    if !passed.is_empty() {
        writeln!(out, "\n### Tests that pass\n\n| Capture | Purpose |\n|---|---|")?;
    }
    for (path, purpose) in passed.iter().take(MAX_PASSED_TESTS) {
        writeln!(out, "| {} | {} |", text(path), text(purpose))?;
    }
    if passed.len() > MAX_PASSED_TESTS {
        writeln!(out, "\nThe other {} are in the JSON report.", counted(passed.len() - MAX_PASSED_TESTS, "test"))?;
    }
    Ok(())
}
