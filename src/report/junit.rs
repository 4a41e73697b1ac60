//! JUnit XML as Jenkins and GitLab read it: a suite for each file. A test is one case. A capture without a test
//! file has a case for itself, and one for each rule that was reported.

use super::check::{CheckReport, FileReport, Finding, Verdict};
use super::parallel::write_each;
use super::test::TestResult;
use super::text::markup;
use std::collections::BTreeMap;
use std::io::{self, Write};

/// A case: its name, and its outcome's element, message and lines.
type JunitCase<'a> = (&'a str, &'static str, String, Vec<String>);

fn line(it: &Finding) -> String {
    format!("frame {}: {}: {} ({}) [{}]", it.frame, it.severity, it.message, it.attribution(), it.filter)
}

fn test_case<'a>(file: &FileReport, test: &'a TestResult) -> JunitCase<'a> {
    let summary = format!("{}: {}", file.verdict, file.summary());
    let remarks = file.remarks();
    let fails = |finding: &&Finding| finding.severity >= file.fail_on && !file.expects(&finding.rule);
    let first_fault = || file.findings.iter().find(fails).map(|it| format!("{}: {}", it.rule, it.message));
    let (outcome, message) = match file.verdict {
        Verdict::Pass => ("system-out", None),
        Verdict::Fail => ("failure", test.failure.clone().or_else(first_fault)),
        _ => ("error", file.error.clone().or(test.undecided.clone())),
    };
    let steps = file.test_lines().into_iter().map(|line| line.text);
    let findings =
        file.findings.iter().filter(|it| !it.is_failed_step()).map(|it| format!("{}, {}", it.rule, line(it)));
    let lines = [summary.clone()].into_iter().chain(steps).chain(findings).chain(remarks).collect();
    (test.title(), outcome, message.unwrap_or(summary), lines)
}

fn cases(file: &FileReport) -> Vec<JunitCase<'_>> {
    if let Some(test) = &file.test {
        return vec![test_case(file, test)];
    }
    // Inconclusive counts as an error, not as skipped: a gate never passes because it saw nothing.
    let outcome = if matches!(file.verdict, Verdict::Error | Verdict::Inconclusive) { "error" } else { "system-out" };
    let summary = format!("{}: {}", file.verdict, file.summary());
    let remarks = file.remarks();
    let message = remarks.first().filter(|_| file.messages == 0 || file.error.is_some()).unwrap_or(&summary).clone();
    let mut cases = vec![("capture", outcome, message, [vec![summary], remarks].concat())];
    let mut by_rule: BTreeMap<&str, Vec<&Finding>> = BTreeMap::new();
    for finding in file.findings.iter() {
        by_rule.entry(&finding.rule).or_default().push(finding);
    }
    for omitted in &file.omitted {
        by_rule.entry(&omitted.rule).or_default();
    }
    for (rule, findings) in by_rule {
        let failing = findings.iter().find(|finding| finding.severity >= file.fail_on);
        let fails = failing.is_some() || file.omitted.iter().any(|it| it.rule == rule && it.severity >= file.fail_on);
        let message = failing.map_or(rule, |finding| &finding.message).to_owned();
        cases.push((
            rule,
            if fails { "failure" } else { "system-out" },
            message,
            findings.into_iter().map(line).collect(),
        ));
    }
    cases
}

fn totals<'a>(cases: impl Iterator<Item = &'a JunitCase<'a>> + Clone) -> String {
    let count = |outcome| cases.clone().filter(|case| case.1 == outcome).count();
    format!(r#"tests="{}" failures="{}" errors="{}""#, cases.clone().count(), count("failure"), count("error"))
}

pub fn write(out: &mut dyn Write, report: &CheckReport) -> io::Result<()> {
    let suites: Vec<_> = report.files.iter().map(|file| (file, cases(file))).collect();
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<testsuites name="floorcheck" {}>"#, totals(suites.iter().flat_map(|(_, cases)| cases)))?;
    write_each(out, &suites, |out, (file, cases)| {
        let path = markup(&file.path);
        // Jenkins shows what is before the last dot as the package, and the rest as the class.
        let class = format!("floorcheck.{}", path.replace('.', "_"));
        writeln!(out, r#"  <testsuite name="{path}" {}>"#, totals(cases.iter()))?;
        for (name, outcome, message, lines) in cases {
            let attribute =
                if *outcome == "system-out" { String::new() } else { format!(r#" message="{}""#, markup(message)) };
            let body = lines.iter().map(|line| markup(line)).collect::<Vec<_>>().join("\n");
            writeln!(out, r#"    <testcase classname="{class}" name="{}" file="{path}">"#, markup(name))?;
            writeln!(out, "      <{outcome}{attribute}>{body}</{outcome}>\n    </testcase>")?;
        }
        writeln!(out, "  </testsuite>")
    })?;
    writeln!(out, "</testsuites>")
}
