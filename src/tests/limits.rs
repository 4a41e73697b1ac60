//! Reaching a limit of the replay or the rules is reported. Those of the reader are tested in `capture`.

use super::script::Script;
use crate::{FileReport, Options, Verdict, check_reader};

fn check(lines: impl Iterator<Item = String>) -> FileReport {
    let mut script = Script::default();
    for line in lines {
        script.line(&line);
    }
    check_reader(&script.capture()[..], &Options::default())
}

fn limits_reached(report: &FileReport) -> Vec<&str> {
    report.findings.iter().filter(|it| it.rule == "capture-limit").map(|it| &*it.subject).collect()
}

#[test]
fn findings_past_the_cap_are_counted() {
    let report = check((0..1_200).map(|_| "S>A idle seq=-".to_owned()));
    assert_eq!((report.verdict, report.findings.len()), (Verdict::Fail, 1_000));
    assert_eq!(report.omitted.iter().map(|it| (&*it.rule, it.count)).collect::<Vec<_>>(), [("missing-field", 200)]);
}

#[test]
fn legs_dialogs_streams_and_subchannels_are_limited() {
    type LimitStep = fn(u16) -> String;
    let limits: [(&str, u16, LimitStep); 4] = [
        ("live legs", 5_000, |port| format!("A:{port}>S request")),
        ("live SIP dialogs", 5_000, |call| format!("A>S invite call={call}")),
        ("live RTP streams", 10_000, |port| format!("A:{port}>S rtp 100ms\nwait -100ms")),
        ("MBMS subchannels", 1_310, |port| format!("S>M:{port} idle")),
    ];
    for (what, limit, step) in limits {
        let reached = |count: u16| {
            let steps: Vec<_> = (10_000..10_000 + count).map(step).collect();
            limits_reached(&check(steps.iter().flat_map(|it| it.lines()).map(str::to_owned))).join(", ")
        };
        assert_eq!([reached(limit), reached(limit + 1)], ["", what]);
    }
}

#[test]
fn the_members_of_a_group_are_limited() {
    let group = |members: u16| check((0..members).map(|index| format!("A:{}>G release user=A", 10_000 + index)));
    assert!(limits_reached(&group(512)).is_empty());
    assert_eq!(limits_reached(&group(513)), ["members of an off-network group"]);
}

#[test]
fn live_groups_are_limited() {
    let groups = |count: u16| check((0..count).map(|index| format!("A>G:{} release user=A", 10_000 + index)));
    assert!(limits_reached(&groups(327)).is_empty());
    assert_eq!(limits_reached(&groups(328)), ["live off-network groups"]);
}

/// The listeners are ports of B, which the same Floor Taken proves to be in A's call.
fn large_call(legs: u16, end: &[&str]) -> FileReport {
    let all = (1..legs).map(|index| format!("B:{}", 10_000 + index)).collect::<Vec<_>>().join(",");
    let turn = ["A>S request", "S>A granted", "S>* taken who=A", "A>S rtp 1s"];
    let lines = [&turn[..], &["A>S release", "S>A,* idle", "wait 1s"], &turn, end].concat();
    check(lines.into_iter().map(|line| line.replace('*', &all)))
}

#[test]
fn every_leg_of_a_large_call_is_compared() {
    assert!(large_call(3_000, &[]).findings.is_empty());
    let report = large_call(3_000, &["B:12999>S request", "S>B:12999 granted", "A>S rtp 1s"]);
    assert!(report.findings.iter().any(|it| it.rule == "double-grant"));
}

#[test]
fn the_talkers_of_a_call_are_limited() {
    let talkers = |count: u16| large_call(count, &["S>* granted flags=8080"]);
    assert!(limits_reached(&talkers(64)).is_empty());
    assert_eq!(limits_reached(&talkers(65)), ["talkers in a call"]);
}

#[test]
fn a_limit_that_leaves_messages_unchecked_is_no_pass() {
    let owed = |count: u16| check((0..count).map(|_| "S>A idle!".to_owned()).chain(["A>S ack type=5".to_owned()]));
    assert!(limits_reached(&owed(256)).is_empty());
    assert_eq!(limits_reached(&owed(257)), ["open duties of a leg"]);
    let legs = check((10_000..15_001).flat_map(|port| [format!("S>A:{port} idle"), "wait -10ms".to_owned()]));
    assert_eq!((limits_reached(&legs), legs.verdict), (vec!["live legs"], Verdict::Inconclusive));
}

#[test]
fn the_queue_is_limited_to_those_who_still_wait() {
    let queue = ["S>* position"];
    assert!(limits_reached(&large_call(257, &queue)).is_empty());
    assert_eq!(limits_reached(&large_call(258, &queue)), ["queued requests in a call"]);
    let one_leaves = ["S>* position", "B:10001>S release", "S>B:10001 taken who=A", "S>C,B:10002 taken who=A"];
    assert!(limits_reached(&large_call(257, &[&one_leaves[..], &["S>C position"]].concat())).is_empty());
    let none_leaves = ["S>* position", "S>C,B:10002 taken who=A", "S>C position"];
    assert_eq!(limits_reached(&large_call(257, &none_leaves)), ["queued requests in a call"]);
}
