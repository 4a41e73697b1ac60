//! The measures, and their four formats.

use crate::lab::Lab;
use crate::script::{Script, clean, faulty};
use serde_json::{Value, json};

fn statistics(measure: &Value) -> Value {
    ["count", "p50", "p95", "p99", "max"].map(|key| measure[key].clone()).into_iter().collect()
}

#[test]
fn percentiles_are_by_nearest_rank_per_call_file_and_total() {
    let lab = Lab::with("a.pcap", Script::new().turns((1..=100).rev().map(|millis| millis * 1_000)).pcap());
    let report = lab.json("stats a.pcap");
    for figures in [&report["total"], &report["files"][0], &report["files"][0]["calls"][0]] {
        assert_eq!(statistics(&figures["access_time_ms"]), json!([100, 50.0, 95.0, 99.0, 100.0]));
        assert_eq!(statistics(&figures["release_to_idle_ms"]), json!([100, 10.0, 10.0, 10.0, 10.0]));
        assert_eq!(statistics(&figures["talk_time_ms"]), json!([100, 1000.0, 1000.0, 1000.0, 1000.0]));
        assert_eq!(statistics(&figures["queue_wait_ms"]), json!([0, null, null, null, null]));
        assert_eq!(figures["messages"], 1_000);
        assert_eq!(figures["messages_by_type"]["Floor Request"], 200);
        assert_eq!(figures["denies_by_cause"], json!({"1": 100}));
    }
}

#[test]
fn a_percentile_is_rounded_up_to_four_digits_but_not_past_the_maximum() {
    let lab = Lab::with("a.pcap", Script::new().turns([123_401, 234_567]).pcap());
    let measure = &lab.json("stats a.pcap")["total"]["access_time_ms"];
    assert_eq!(statistics(measure), json!([2, 123.5, 234.567, 234.567, 234.567]));
}

#[test]
fn a_simulated_call_fills_all_six_measures() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--at client --delay 40ms --queueing --acks --duration 300s --packet-time 200ms");
    let total = &lab.json("stats a.pcap")["total"];
    for measure in ["access_time", "queue_wait", "ack_delay", "release_to_idle", "grant_to_first_rtp", "talk_time"] {
        assert!(total[format!("{measure}_ms")]["count"].as_u64() > Some(0), "{measure}");
    }
    let round_trip = total["access_time_ms"]["p50"].as_f64().unwrap();
    assert!((40.0..=81.0).contains(&round_trip), "{round_trip}");
}

#[test]
fn the_table_counts_and_says_what_a_capture_can_show() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.write("b.pcap", clean());
    let run =
        lab.run("stats a.pcap b.pcap --per-call").exits(0).fits_80_columns().prints("a.pcap, call 1: 40 messages");
    run.prints("Total: 60 messages").prints("denies: 6 × cause 1").prints("1 × missing-ack");
}

#[test]
fn csv_has_a_row_for_each_figure_and_no_formula() {
    let run = Lab::with("=1+1,a.pcap", faulty().pcap()).run("stats =1+1,a.pcap --format csv").exits(0);
    assert!(run.out.starts_with("scope,path,call,measure,label,count,p50,p95,p99,max\n"));
    run.prints("\ncall,\"'=1+1,a.pcap\",1,access_time_ms,,4,20,20,20,20\n")
        .prints("\ntotal,,,ack_delay_ms,,0,,,,\n")
        .prints("\ntotal,,,findings_by_rule,missing-ack,1,,,,\n");
}

#[test]
fn openmetrics_is_in_seconds_and_declares_each_family() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("stats a.pcap --format openmetrics --per-call").exits(0);
    let mut family = "";
    for line in run.out.lines() {
        match line.strip_prefix("# TYPE ") {
            Some(declaration) => family = declaration.split(' ').next().unwrap(),
            None => assert!(line.starts_with('#') || !family.is_empty() && line.starts_with(family), "{line}"),
        }
    }
    assert!(run.out.ends_with("\n# EOF\n"));
    run.prints("floorcheck_access_time_seconds{scope=\"total\",quantile=\"0.95\"} 0.02\n")
        .prints("floorcheck_access_time_seconds_sum{scope=\"file\",path=\"a.pcap\"} 0.08\n")
        .prints("floorcheck_denies{scope=\"call\",path=\"a.pcap\",call=\"1\",cause=\"1\"} 4\n");
}
