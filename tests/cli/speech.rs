//! The figures on speech and on timers, in each format and under `[expect]`.

use crate::lab::{Lab, column};
use crate::page::Page;
use crate::script::{Script, clean, pcap};
use serde_json::{Value, json};

const MILLI: u64 = 1_000;

fn micros(record: &[u8]) -> u64 {
    let word = |at: usize| u64::from(u32::from_le_bytes(record[at..at + 4].try_into().unwrap()));
    word(0) * 1_000_000 + word(4)
}

fn moved(record: &[u8], at: u64, id: u16) -> Vec<u8> {
    let mut record = record.to_vec();
    record[..4].copy_from_slice(&((at / 1_000_000) as u32).to_le_bytes());
    record[4..8].copy_from_slice(&((at % 1_000_000) as u32).to_le_bytes());
    record[20..22].copy_from_slice(&id.to_be_bytes());
    record
}

/// The talker's packet with this number, between the hosts with these last octets.
fn rtp(at: u64, (from, to): (u8, u8), number: u16) -> Vec<u8> {
    let mut record: Vec<u8> = [0, 0, 60, 60].into_iter().flat_map(u32::to_le_bytes).collect();
    record.extend([0x4500, 60, 0, 0, 0x4011, 0].into_iter().flat_map(u16::to_be_bytes));
    record.extend([192, 0, 2, from, 192, 0, 2, to]);
    record.extend([4998, 4998, 40, 0, 0x8060, number].into_iter().flat_map(u16::to_be_bytes));
    record.extend([u32::from(number) * 320, 500_011].into_iter().flat_map(u32::to_be_bytes));
    record.extend([number as u8; 20]);
    moved(&record, at, 1_000 + number)
}

/// Five turns. 100 ms after each request the talker sends 40 packets, 20 ms apart, and the server forwards each after
/// 5 ms. The last turn loses its 20th packet before the server, and the server drops its first three and its 30th.
fn talk() -> Vec<u8> {
    let mut records = Script::new().turns([20 * MILLI; 5]).records().to_vec();
    let starts: Vec<_> = records.chunks(10).map(|turn| micros(&turn[0]) + 100 * MILLI).collect();
    for (turn, start) in (0..).zip(starts) {
        for index in (0..40).filter(|&index| (turn, index) != (4, 19)) {
            let at = start + u64::from(index) * 20 * MILLI;
            let number = turn * 40 + index;
            records.push(rtp(at, (11, 1), number));
            records.extend((turn < 4 || index >= 3 && index != 29).then(|| rtp(at + 5 * MILLI, (1, 12), number)));
        }
    }
    records.sort_by_key(|record| micros(record));
    pcap(&records)
}

/// The talker sends its third request three times, 1 s apart, before it is granted.
fn repeats() -> Vec<u8> {
    let mut records = Script::new().turns([20 * MILLI, 20 * MILLI, 2_020 * MILLI]).records().to_vec();
    let request = records[20].clone();
    records.splice(21..21, [1, 2].map(|n| moved(&request, micros(&request) + u64::from(n) * 1_000 * MILLI, 900 + n)));
    pcap(&records)
}

fn t101(figures: &Value) -> Value {
    let it = figures["timers"].as_array().unwrap().iter().find(|it| it["timer"] == "T101").unwrap();
    json!([it["party"], it["duration_ms"]["count"], it["duration_ms"]["p50"], it["sends"]])
}

#[test]
fn json_has_the_delay_the_clipping_and_the_loss() {
    let report = Lab::with("a.pcap", talk()).json("stats a.pcap");
    for figures in [&report["total"], &report["files"][0]["calls"][0]] {
        let range = |key: &str| json!([figures[key]["p50"], figures[key]["max"]]);
        assert_eq!(range("forwarding_delay_ms"), json!([5.0, 5.0]));
        assert_eq!(range("speech_clipped_ms"), json!([0.0, 60.0]));
        assert_eq!(range("request_to_speech_ms"), json!([105.0, 165.0]));
        assert_eq!(figures["uplink_loss"], json!({"received": 199, "lost": 1, "percent": 0.5}));
        assert_eq!(figures["downlink_loss"], json!({"received": 195, "lost": 2, "percent": 1.0153}));
    }
}

#[test]
fn every_format_has_the_new_figures_and_merges_them() {
    let lab = Lab::with("runs/a.pcap", talk());
    lab.write("runs/b.pcap", repeats());
    lab.write("runs/c.pcap", repeats());
    let report = lab.json("stats runs");
    assert_eq!(t101(&report["files"][1]), json!(["sip:talker@mcptt.example", 2, 1000.0, 3]));
    assert_eq!(t101(&report["total"]), json!(["sip:talker@mcptt.example", 4, 1000.0, 3]));
    for shard in 1..=2 {
        drop(lab.run(&format!("stats runs --shard {shard}/2 -o {shard}.json")).exits(0));
    }
    let expected: [(&str, &[&str]); 3] = [
        (
            "table",
            &["│ forwarding delay ", "uplink RTP: 1 of 200 packets lost (0.5%)", "T101 1.0 s, 3 sends: sip:talker@"],
        ),
        (
            "csv",
            &[
                "total,,,downlink_loss,lost,2,",
                "total,,,T101_ms,sip:talker@mcptt.example,4,1000,",
                "T101_sends,sip:talker@mcptt.example,3,",
            ],
        ),
        (
            "openmetrics",
            &[
                "floorcheck_speech_clipped_seconds{scope=\"total\",quantile=\"1\"} 0.06\n",
                "floorcheck_rtp_loss_ratio{scope=\"total\",direction=\"uplink\"} 0.005\n",
                "floorcheck_timer_sends{scope=\"total\",timer=\"T101\",party=\"sip:talker@mcptt.example\"} 3\n",
            ],
        ),
    ];
    for (format, texts) in expected {
        let run = lab.run(&format!("stats runs --format {format}")).exits(0);
        assert_eq!(lab.run(&format!("merge 1.json 2.json --format {format}")).out, run.out);
        texts.iter().fold(run, |run, text| run.prints(text));
    }
    lab.run("stats runs").fits_80_columns();
    lab.run("report runs -o -").prints("T101 1.0 s, 3 sends").prints("downlink RTP: 2 of 197 packets lost");
}

#[test]
fn the_totals_are_the_same_with_and_without_the_calls() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 3 --topology participating --at middle --packet-time 100ms");
    assert_eq!(lab.run("stats a.pcap").out, lab.run("stats a.pcap -o a.json").out);
    let report = lab.json("stats a.pcap");
    let calls = report["files"][0]["calls"].as_array().unwrap();
    let granted = calls.iter().map(|call| call["talk_time_ms"]["count"].as_u64().unwrap());
    assert_eq!(Some(granted.sum()).filter(|&sum: &u64| sum > 0), report["total"]["talk_time_ms"]["count"].as_u64());
}

fn unmet(capture: Vec<u8>, expectations: &str) -> Value {
    let lab = Lab::with("a.pcap", capture);
    lab.write("floorcheck.toml", format!("[expect]\n{expectations}"));
    column(&lab.json("check a.pcap")["files"][0]["findings"], "message")
}

#[test]
fn each_figure_can_be_expected_and_what_was_not_measured_misses() {
    let met = "forwarding_delay_ms.max = 5\nrequest_to_speech_ms.p50 = 105\nuplink_loss_percent = 0.5";
    assert_eq!(unmet(talk(), met), json!([]));
    assert_eq!(
        unmet(talk(), "speech_clipped_ms.max = 20\ndownlink_loss_percent = 1"),
        json!([
            "Expected speech clipped max of at most 20 ms, and found 60 ms",
            "Expected downlink RTP loss of at most 1%, and found 1.0153%"
        ])
    );
    assert_eq!(unmet(repeats(), "timers.T101 = { min = '900ms', max = 1100, max_sends = 3 }"), json!([]));
    assert_eq!(
        unmet(repeats(), "timers.T101 = { min = '2s', max = 500, max_sends = 2 }"),
        json!([
            "Expected T101 with at least 2000 ms, and found 1000 ms at sip:talker@mcptt.example",
            "Expected T101 with at most 500 ms, and found 1000 ms at sip:talker@mcptt.example",
            "Expected T101 with at most 2 sends, and found 3 at sip:talker@mcptt.example"
        ])
    );
    assert_eq!(
        unmet(clean(), "uplink_loss_percent = 100\ntimers.T101 = {}"),
        json!([
            "Expected uplink RTP loss of at most 100%, and found nothing to measure",
            "Expected to see T101 expire, and found nothing to measure"
        ])
    );
}

#[test]
fn the_page_says_who_heard_each_burst() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--fault speech-not-forwarded --participants 3");
    let finding = lab.json("check a.pcap")["files"][0]["findings"][0].clone();
    let chart = Page::of(&lab, &format!("a.pcap --call {}", finding["call"])).charts[0].clone();
    let missed = |speech: &Value| {
        speech["listeners"].as_array().unwrap().iter().filter(|it| it["missed"].as_f64() > Some(0.0)).count()
    };
    let (spoiled, intact): (Vec<_>, Vec<_>) =
        chart["speeches"].as_array().unwrap().iter().partition(|it| missed(it) > 0);
    assert_eq!((spoiled.len(), missed(spoiled[0]), &spoiled[0]["frame"]), (1, 1, &finding["frame"]));
    assert!(intact.iter().any(|it| column(&it["listeners"], "missed") == json!([0.0, 0.0])));
}
