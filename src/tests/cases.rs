//! Plays the cases in `scripts`. A case passes only with exactly the findings that it marks.

use super::script::{Case, Script, cases};
use super::{analyse, errors, press_rows};
use crate::Severity;
use crate::capture::time::seconds;
use crate::outputs::{Options, Request};
use crate::rule::Rule;
use std::collections::BTreeMap;

/// The procedures of which specification text is available.
pub const EXCERPTED: [&str; 28] = [
    "6.2.4.1",
    "6.2.4.2.2",
    "6.2.4.2.3",
    "6.2.4.3.5",
    "6.2.4.4.8",
    "6.2.4.5.2",
    "6.2.4.5.3",
    "6.2.4.7.1",
    "6.2.4.8.2",
    "6.2.4.9.2",
    "6.2.4.9.4",
    "6.2.4.9.6",
    "6.2.4.9.8",
    "6.2.4.9.9",
    "6.2.4.9.11",
    "6.2.4.9.13",
    "6.3.6.3.6",
    "6.5.4.5",
    "6.5.4.9",
    "6.5.5.3.10",
    "7.2.3.2.2",
    "7.2.3.6.7",
    "7.2.3.8.6",
    "7.2.3.8.8",
    "10.2.3.2",
    "10.2.3.3",
    "6.2.4.4.1",
    "6.2.4.6.1",
];

/// Where the checker departs from what a case expects.
fn departures(case: &Case) -> Vec<String> {
    let script = Script::of(case);
    let options = Options::from_toml(&script.config).unwrap();
    let outcome = analyse(
        &script.capture(),
        &options,
        Request { recording: true, stats: true, presses: true, ..Request::default() },
    );
    let report = &outcome.report;
    let timeline = outcome.recording.timeline();
    let mut departures = Vec::new();

    let severity = |rule: &str, mark: Option<char>| match (Rule::named(rule).expect(rule).info().severity, mark) {
        (_, Some('!')) => Severity::Error,
        (level, Some(_)) => level.min(Severity::Warning),
        (level, None) => level,
    };
    let mut expected: Vec<_> =
        script.findings.iter().map(|(frame, rule, mark)| (*frame, &**rule, severity(rule, *mark))).collect();
    let mut found: Vec<_> = report.findings.iter().map(|it| (it.frame, &*it.rule, it.severity)).collect();
    expected.sort();
    found.sort();
    if found != expected {
        let texts: Vec<_> = report.findings.iter().map(|finding| &finding.message).collect();
        departures.push(format!("expected {expected:?}, found {found:?} {texts:?}"));
    }
    if report.messages == 0 && !script.values.iter().any(|(pointer, _)| pointer == "/report/messages") {
        departures.push("no message was read".to_owned());
    }
    if crate::check_reader(&script.capture()[..], &options).findings != report.findings {
        departures.push("asking for the timeline changes the findings".to_owned());
    }
    for wanted in &script.states {
        let latest = timeline.iter().rfind(|row| {
            row.machine == wanted.machine && row.address == wanted.address && row.time <= seconds(wanted.time)
        });
        let found = latest.map(|row| (row.clause, row.to));
        let expected = (&*wanted.clause, &*wanted.state);
        if found != Some(expected) {
            departures
                .push(format!("{} of {}: expected {expected:?}, found {found:?}", wanted.machine, wanted.address));
        }
    }
    let is_undecided = |rule: &str| {
        report.not_checked.iter().any(|entry| entry.what.starts_with("undecided-") && entry.message.contains(rule))
    };
    let undecided: BTreeMap<_, _> = Rule::ALL.iter().map(|rule| (rule.name(), is_undecided(rule.name()))).collect();
    let presses = press_rows(&outcome);
    let json =
        serde_json::json!({"report": report, "stats": outcome.stats, "presses": presses, "undecided": undecided});
    for (pointer, expected) in &script.values {
        let found = json.pointer(pointer).unwrap_or(&serde_json::Value::Null);
        departures.extend((found != expected).then(|| format!("{pointer}: expected {expected}, found {found}")));
    }
    if !departures.is_empty() {
        super::keep(
            &format!("case-{}", case.title.replace(|c: char| !c.is_alphanumeric(), "-")),
            &script.capture(),
            &script.config,
        );
    }
    departures.into_iter().map(|text| format!("[{}] {}: {text}", case.tags.join(" "), case.title)).collect()
}

fn play(wanted: impl Fn(&str) -> bool) {
    let chosen: Vec<_> = cases().into_iter().filter(|case| wanted(&case.tags[0])).collect();
    let departures: Vec<_> = chosen.iter().flat_map(departures).collect();
    assert!(!chosen.is_empty() && departures.is_empty(), "\n{}", departures.join("\n"));
}

#[test]
fn rules_fire_at_the_right_frame() {
    play(|tag| tag == "fires");
}

#[test]
fn rules_spare_legal_look_alikes() {
    play(|tag| tag == "spares");
}

#[test]
fn procedures_and_roles_are_followed() {
    play(|tag| tag != "fires" && tag != "spares");
}

#[test]
fn every_rule_has_a_case_of_each_kind() {
    let cases = cases();
    // A loss takes two captures, so its cases are in `points`.
    for rule in Rule::ALL.iter().filter(|&&rule| rule != Rule::LostInNetwork).map(|rule| rule.name()) {
        let scripts = |kind: &'static str| {
            cases.iter().filter(move |case| case.tags.starts_with(&[kind.into(), rule.into()])).map(Script::of)
        };
        let marks = |script: Script| script.findings.iter().any(|(_, marked, mark)| marked == rule && mark.is_none());
        assert!(scripts("fires").any(marks), "no case fires {rule}");
        assert!(scripts("spares").any(|script| script.findings.is_empty()), "no case spares {rule}");
    }
}

#[test]
fn every_excerpted_procedure_has_a_case() {
    let cases = cases();
    for clause in EXCERPTED {
        assert!(cases.iter().any(|case| case.tags.iter().any(|tag| tag == clause)), "no case for {clause}");
    }
}

#[test]
fn assuming_loss_leaves_only_errors_that_rest_on_presence() {
    let mut softened = 0;
    for case in cases().iter().filter(|case| case.tags[0] == "fires") {
        let script = Script::of(case);
        let check = |config: &str| crate::check_reader(&script.capture()[..], &Options::from_toml(config).unwrap());
        let plain = check(&script.config);
        let lenient = check(&format!("assume_loss = true\n{}", script.config));
        let certain: Vec<_> = errors(&plain).filter(|finding| finding.evidence == "presence").collect();
        assert_eq!(errors(&lenient).collect::<Vec<_>>(), certain, "{}", case.title);
        softened += errors(&plain).count() - certain.len();
    }
    assert!(softened > 0);
}

/// Writes the capture and the config of each case where `FLOORCHECK_KEEP` says, for `contrib/compare`.
#[test]
#[ignore = "writes files"]
fn keep_every_case() {
    assert!(std::env::var_os("FLOORCHECK_KEEP").is_some(), "FLOORCHECK_KEEP names no folder");
    for (index, case) in cases().iter().enumerate() {
        let script = Script::of(case);
        super::keep(&format!("{index:03}-{}", case.tags.join("-")), &script.capture(), &script.config);
    }
}
