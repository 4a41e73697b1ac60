//! A test that recorded nothing useful fails.

use crate::lab::{Lab, column};
use crate::script::{Script, clean, empty};
use serde_json::{Value, json};

fn unmet(capture: Vec<u8>, expectations: &str) -> Value {
    let lab = Lab::with("a.pcap", capture);
    lab.write("floorcheck.toml", format!("[expect]\n{expectations}"));
    let report = lab.json("check a.pcap --allow-empty");
    let messages = column(&report["files"][0]["findings"], "message");
    assert_eq!(report["verdict"], if messages == json!([]) { "pass" } else { "fail" });
    messages
}

#[test]
fn calls_and_messages() {
    assert_eq!(unmet(clean(), "min_calls = 1\nmessages = ['Floor Deny', 'floor granted']"), json!([]));
    assert_eq!(
        unmet(clean(), "min_calls = 2\nmessages = ['Floor Revoke']"),
        json!(["Expected at least 2 calls, and found 1", "Expected Floor Revoke, and found none"])
    );
    assert_eq!(unmet(empty(), "min_calls = 1"), json!(["Expected at least 1 call, and found 0"]));
}

#[test]
fn a_bound_is_milliseconds_or_a_time() {
    for bound in ["20", "20.0", "'20ms'"] {
        assert_eq!(unmet(clean(), &format!("access_time_ms.p95 = {bound}")), json!([]));
    }
    let failure = json!(["Expected access time p95 of at most 19 ms, and found 20 ms"]);
    assert_eq!(unmet(clean(), "access_time_ms = { p95 = '19ms' }"), failure);
}

#[test]
fn rounding_never_lets_a_bound_pass() {
    let failure = json!(["Expected access time p95 of at most 300 ms, and found 300.04 ms"]);
    assert_eq!(unmet(Script::new().turns([300_040]).pcap(), "access_time_ms.p95 = 300"), failure);
}

#[test]
fn a_bound_on_what_was_not_measured_fails() {
    let failure = json!(["Expected ack delay max of at most 50 ms, and found nothing to measure"]);
    assert_eq!(unmet(clean(), "ack_delay_ms.max = 50"), failure);
}

#[test]
fn no_baseline_is_written_for_an_unmet_expectation() {
    let lab = Lab::with("a.pcap", clean());
    lab.write("floorcheck.toml", "expect.min_calls = 2");
    lab.run("check a.pcap --write-baseline b.json").exits(1);
    lab.run("check a.pcap --baseline b.json").exits(1);
}
